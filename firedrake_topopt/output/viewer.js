// The report's part: deformed, coloured by stress, or cut open.
function view(data) {
  const stage = scene(data, draw), colours = bytes(data.colours), steel = [143, 169, 196];
  const cases = data.cases.map((one) => ({ ...withArrows(one), motion: floats(one.motion) }));

  function draw() {
    const shown = cases[control("case").selectedIndex], byStress = control("by-stress").checked;
    const bend = shown ? Number(control("deform").value) : 0;
    control("magnified").textContent = bend && shown.magnified ? `${(bend * shown.magnified).toPrecision(3)} times` : "";
    stage.render(
      (i, k) => stage.points[3 * i + k] + (bend ? bend * shown.motion[3 * i + k] : 0),
      (_, a, b, c) => (k, p, q, r) =>
        byStress ? p * colours[3 * a + k] + q * colours[3 * b + k] + r * colours[3 * c + k] : steel[k],
      control("section").value,
      Number(control("section-at").value),
    );
    stage.context.putImageData(stage.image, 0, 0);
    if (control("conditions").checked) stage.drawConditions(shown);
  }

  for (const one of cases) control("case").add(new Option(one.name));
  control("case").parentNode.hidden = cases.length < 2;
  control("section").parentNode.hidden = control("turning").hidden = data.flat;
  // A mode is nothing but its shape.
  control("case").oninput = () => {
    if (!cases[control("case").selectedIndex].magnified && !Number(control("deform").value)) control("deform").value = 0.6;
  };
  control("controls").oninput = draw;
  draw();
}
