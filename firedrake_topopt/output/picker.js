// A solid whose faces can be pointed at and chosen. They count from 1; 0 is none.
function pick(data) {
  const stage = scene(data, draw), { canvas, image, shows } = stage;
  const faceOf = wholes(data.faceOf), kindOf = bytes(data.kindOf), cases = data.cases.map(withArrows);
  const palette = data.palette.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const yellow = [255, 200, 40], sky = [110, 190, 255], chosen = new Set();
  const faceAt = (pixel) => (shows[pixel] >= 0 ? faceOf[shows[pixel]] : shows[pixel]);
  const told = (face) => [data.faces[face - 1].words, ...data.faces[face - 1].uses].join("; ");
  let pointed = 0, dragged = 0;

  function draw() {
    stage.render(
      (i, k) => stage.points[3 * i + k],
      (t) => {
        const face = faceOf[t];
        const colour = face && face == pointed ? sky : chosen.has(face) ? yellow : palette[kindOf[t]];
        return (k) => colour[k];
      },
    );
    for (let pixel = canvas.width; pixel < shows.length; pixel++) {
      if (faceAt(pixel) != faceAt(pixel - 1) || faceAt(pixel) != faceAt(pixel - canvas.width)) {
        image.data.fill(60, 4 * pixel, 4 * pixel + 3);
      }
    }
    stage.context.putImageData(image, 0, 0);
    if (control("conditions").checked) stage.drawConditions(cases[control("case").selectedIndex]);
    drawAxes();
  }

  function drawAxes() {
    const { context } = stage, [x, y] = stage.project(0, 0, 0), corner = [45, canvas.height - 45];
    context.fillStyle = context.strokeStyle = "#1c2733";
    context.lineWidth = 1;
    context.font = "14px sans-serif";
    for (const [axis, name] of [...(data.flat ? "xy" : "xyz")].entries()) {
      const [u, v, w] = stage.project(...[0, 1, 2].map((k) => Number(k == axis)));
      const along = [u - x, v - y].map((step) => (28 * step) / Math.hypot(u - x, v - y, w));
      context.stroke(new Path2D(`M ${corner} l ${along}`));
      context.fillText(name, corner[0] + 1.3 * along[0] - 4, corner[1] + 1.3 * along[1] + 4);
    }
  }

  function point(face) {
    if (face == pointed) return;
    pointed = face;
    control("pointed").textContent = face ? `Face ${face}: ${told(face)}` : "\u00a0";
    stage.redraw();
  }

  function choose(face, alone) {
    const adding = !chosen.has(face);
    for (const one of alone ? [face] : [face, ...data.faces[face - 1].wall]) {
      adding ? chosen.add(one) : chosen.delete(one);
    }
    showChoice();
  }

  function showChoice() {
    const faces = [...chosen].sort((a, b) => a - b), list = faces.join(", ");
    control("where").value = list && `where = { face = ${faces.length > 1 ? `[${list}]` : list} }`;
    [...control("faces").rows].forEach((row, k) => row.classList.toggle("chosen", chosen.has(k + 1)));
    pointed = 0;
    draw();
  }

  function under(event) {
    const { left, top, width, height } = canvas.getBoundingClientRect();
    const x = Math.floor(((event.clientX - left) * canvas.width) / width);
    const y = Math.floor(((event.clientY - top) * canvas.height) / height);
    return Math.max(faceAt(y * canvas.width + x) ?? 0, 0);
  }

  canvas.addEventListener("pointerdown", () => (dragged = 0));
  canvas.addEventListener("pointermove", (event) => {
    if (event.buttons) dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
    else point(under(event));
  });
  canvas.onclick = (event) => dragged < 4 && under(event) && choose(under(event), event.shiftKey);
  data.faces.forEach((_, index) => {
    const row = control("faces").insertRow();
    for (const text of [index + 1, told(index + 1)]) row.insertCell().textContent = text;
    row.onpointerenter = () => point(index + 1);
    row.onclick = (event) => choose(index + 1, event.shiftKey);
  });
  control("copy").onclick = () => {
    control("where").select();
    // The clipboard's own interface may be missing, or refused to a local file.
    if (!document.execCommand("copy")) navigator.clipboard?.writeText(control("where").value);
  };
  control("clear").onclick = () => (chosen.clear(), showChoice());
  for (const one of cases) control("case").add(new Option(one.name));
  control("case").parentNode.hidden = cases.length < 2;
  control("conditions").parentNode.hidden = !cases.length;
  control("turning").hidden = data.flat;
  control("controls").oninput = draw;
  draw();
}
