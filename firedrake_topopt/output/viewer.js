// A depth-buffered triangle renderer on a plain canvas, so the report needs no WebGL and no network.
function view(data) {
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const floats = (text) => new Float32Array(bytes(text).buffer);
  const control = (name) => document.getElementById(name);
  const points = floats(data.points), held = floats(data.held), colours = bytes(data.colours);
  const triangles = new Uint32Array(bytes(data.triangles).buffer);
  const cases = data.cases.map((one) => ({
    ...one, motion: floats(one.motion), loaded: floats(one.loaded), forces: floats(one.forces),
  }));
  const canvas = control("viewer"), { width, height } = canvas;
  const context = canvas.getContext("2d");
  const image = context.createImageData(width, height);
  const depth = new Float32Array(width * height);
  // On the screen; and beyond the section plane, where positive.
  const [X, Y, Z, beyond] = [0, 1, 2, 3].map(() => new Float32Array(points.length / 3));
  const reach = [0, 0, 0];
  points.forEach((value, i) => (reach[i % 3] = Math.max(reach[i % 3], Math.abs(value))));
  let azimuth = data.flat ? 0 : 0.52, elevation = data.flat ? Math.PI / 2 : 0.38, pending = false;
  let zoom = data.flat ? 0.5 * Math.min(width / (reach[0] + 0.2), height / (reach[1] + 0.2)) : 0.5 * height;

  function project(x, y, z) {
    const away = y * Math.cos(azimuth) - x * Math.sin(azimuth);
    return [
      width / 2 + zoom * (x * Math.cos(azimuth) + y * Math.sin(azimuth)),
      height / 2 - zoom * (away * Math.sin(elevation) + z * Math.cos(elevation)),
      zoom * (z * Math.sin(elevation) - away * Math.cos(elevation)),
    ];
  }

  function fill(a, b, c, area, paint) {
    const left = Math.max(0, Math.ceil(Math.min(X[a], X[b], X[c])));
    const right = Math.min(width - 1, Math.max(X[a], X[b], X[c]));
    const top = Math.max(0, Math.ceil(Math.min(Y[a], Y[b], Y[c])));
    const bottom = Math.min(height - 1, Math.max(Y[a], Y[b], Y[c]));
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const p = ((X[b] - x) * (Y[c] - y) - (X[c] - x) * (Y[b] - y)) / area;
        const q = ((X[c] - x) * (Y[a] - y) - (X[a] - x) * (Y[c] - y)) / area;
        const r = 1 - p - q, z = p * Z[a] + q * Z[b] + r * Z[c], pixel = y * width + x;
        const kept = p * beyond[a] + q * beyond[b] + r * beyond[c] <= 0;
        if (kept && Math.min(p, q, r) > -1e-4 && z > depth[pixel]) {
          depth[pixel] = z;
          for (let k = 0; k < 3; k++) image.data[4 * pixel + k] = paint(k, p, q, r);
        }
      }
    }
  }

  function drawPart(shown) {
    const bend = shown ? Number(control("deform").value) : 0, axis = control("section").value;
    const cut = axis === "" ? 0 : reach[axis] * Number(control("section-at").value);
    // The half towards the viewer goes.
    const side = project(...[0, 1, 2].map((k) => Number(String(k) === axis)))[2] > 0 ? 1 : -1;
    for (let i = 0; i < X.length; i++) {
      const at = (k) => points[3 * i + k] + (bend ? bend * shown.motion[3 * i + k] : 0);
      [X[i], Y[i], Z[i]] = project(at(0), at(1), at(2));
      beyond[i] = axis === "" ? 0 : side * (points[3 * i + Number(axis)] - cut);
    }
    control("magnified").textContent = bend ? `${(bend * shown.magnified).toPrecision(3)} times` : "";
    const byStress = control("by-stress").checked, steel = [143, 169, 196], ochre = [222, 160, 70];
    for (let t = 0; t < triangles.length; t += 3) {
      const a = triangles[t], b = triangles[t + 1], c = triangles[t + 2];
      const ux = X[b] - X[a], uy = Y[b] - Y[a], uz = Z[b] - Z[a];
      const vx = X[c] - X[a], vy = Y[c] - Y[a], vz = Z[c] - Z[a];
      const nx = uy * vz - uz * vy, ny = uz * vx - ux * vz, nz = ux * vy - uy * vx;
      if (nz >= 0) {
        // A face that is seen from behind lies inside the cut.
        if (axis !== "" && nz > 0) fill(a, b, c, nz, (k) => ochre[k]);
        continue;
      }
      const lit = (0.35 * nx + 0.6 * ny - 0.72 * nz) / Math.hypot(nx, ny, nz);
      const light = data.flat ? 1 : 0.45 + 0.55 * Math.max(0, lit);
      const stress = (k, p, q, r) => p * colours[3 * a + k] + q * colours[3 * b + k] + r * colours[3 * c + k];
      fill(a, b, c, nz, (k, p, q, r) => light * (byStress ? stress(k, p, q, r) : steel[k]));
    }
  }

  function drawConditions(shown) {
    context.fillStyle = "#1b7f3b";
    for (let i = 0; i < held.length; i += 3) {
      const [x, y] = project(...held.subarray(i, i + 3));
      context.fill(new Path2D(`M ${x} ${y} l -5 9 h 10 z`));
    }
    context.strokeStyle = "#d1123a";
    context.lineWidth = 2;
    for (let i = 0; shown && i < shown.loaded.length; i += 3) {
      const start = shown.loaded.subarray(i, i + 3), [x, y] = project(...start);
      const [u, v] = project(...start.map((value, k) => value + 0.17 * shown.forces[i + k]));
      const barb = (turn) => `M ${u} ${v} l ${(x - u) / 4 + turn * (y - v)} ${(y - v) / 4 - turn * (x - u)}`;
      context.stroke(new Path2D(`M ${x} ${y} L ${u} ${v} ${barb(0.12)} ${barb(-0.12)}`));
    }
  }

  function draw() {
    pending = false;
    const shown = cases[control("case").selectedIndex];
    image.data.fill(255);
    depth.fill(-Infinity);
    drawPart(shown);
    context.putImageData(image, 0, 0);
    if (control("conditions").checked) drawConditions(shown);
  }

  function redraw() {
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }
  canvas.onpointermove = (event) => {
    if (!event.buttons || data.flat) return;
    azimuth -= event.movementX / 150;
    elevation += event.movementY / 150;
    redraw();
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    zoom *= Math.exp(-event.deltaY / 600);
    redraw();
  };
  for (const one of cases) control("case").add(new Option(one.name));
  control("case").parentNode.hidden = cases.length < 2;
  control("section").parentNode.hidden = control("turning").hidden = data.flat;
  control("controls").oninput = draw;
  draw();
}
