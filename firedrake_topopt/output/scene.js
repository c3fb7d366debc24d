// A depth-buffered triangle renderer on a plain canvas, so a page needs no WebGL and no network.
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const floats = (text) => new Float32Array(bytes(text).buffer);
const wholes = (text) => new Uint32Array(bytes(text).buffer);
const control = (name) => document.getElementById(name);

// `draw` is called whenever the view has changed.
function scene(data, draw) {
  const points = floats(data.points), held = floats(data.held), triangles = wholes(data.triangles);
  const canvas = control("viewer"), { width, height } = canvas;
  const context = canvas.getContext("2d");
  const image = context.createImageData(width, height);
  const depth = new Float32Array(width * height);
  const shows = new Int32Array(width * height); // which triangle, or -1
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

  function fill(triangle, a, b, c, area, paint) {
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
        if (kept && Math.min(p, q, r) > -1e-4 && z > depth[pixel] + 1e-3) {
          depth[pixel] = z;
          shows[pixel] = triangle;
          for (let k = 0; k < 3; k++) image.data[4 * pixel + k] = paint(k, p, q, r);
        }
      }
    }
  }

  // `place(point, axis)` gives a coordinate, and `colour(triangle, a, b, c)` a painter for `fill`.
  function render(place, colour, axis = "", at = 0) {
    image.data.fill(255);
    depth.fill(-Infinity);
    shows.fill(-1);
    // The half towards the viewer goes.
    const side = project(...[0, 1, 2].map((k) => Number(String(k) === axis)))[2] > 0 ? 1 : -1;
    for (let i = 0; i < X.length; i++) {
      [X[i], Y[i], Z[i]] = project(place(i, 0), place(i, 1), place(i, 2));
      beyond[i] = axis === "" ? 0 : side * (points[3 * i + Number(axis)] - reach[axis] * at);
    }
    const ochre = [222, 160, 70];
    for (let t = 0; 3 * t < triangles.length; t++) {
      const a = triangles[3 * t], b = triangles[3 * t + 1], c = triangles[3 * t + 2];
      const ux = X[b] - X[a], uy = Y[b] - Y[a], uz = Z[b] - Z[a];
      const vx = X[c] - X[a], vy = Y[c] - Y[a], vz = Z[c] - Z[a];
      const nx = uy * vz - uz * vy, ny = uz * vx - ux * vz, nz = ux * vy - uy * vx;
      if (nz >= 0) {
        // A face that is seen from behind lies inside the cut.
        if (axis !== "" && nz > 0) fill(t, a, b, c, nz, (k) => ochre[k]);
        continue;
      }
      const lit = (0.35 * nx + 0.6 * ny - 0.72 * nz) / Math.hypot(nx, ny, nz);
      const light = data.flat ? 1 : 0.45 + 0.55 * Math.max(0, lit);
      const paint = colour(t, a, b, c);
      fill(t, a, b, c, nz, (k, p, q, r) => light * paint(k, p, q, r));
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

  function redraw() {
    if (!pending) requestAnimationFrame(() => ((pending = false), draw()));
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
  return { canvas, context, image, shows, points, project, render, drawConditions, redraw };
}

const withArrows = (one) => ({ ...one, loaded: floats(one.loaded), forces: floats(one.forces) });
