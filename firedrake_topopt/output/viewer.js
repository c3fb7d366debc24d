// A depth-buffered triangle renderer on a plain canvas, so the report needs no WebGL and no network.
function view(data) {
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const points = new Float32Array(bytes(data.points).buffer);
  const triangles = new Uint32Array(bytes(data.triangles).buffer);
  const colours = bytes(data.colours);
  const canvas = document.getElementById("viewer");
  const byStress = document.getElementById("by-stress");
  const { width, height } = canvas;
  const context = canvas.getContext("2d");
  const image = context.createImageData(width, height);
  const depth = new Float32Array(width * height);
  const [X, Y, Z] = [0, 1, 2].map(() => new Float32Array(points.length / 3));
  let azimuth = 0.52, elevation = 0.38, zoom = 0.55 * height, pending = false;

  function fill(a, b, c, area, colour) {
    const left = Math.max(0, Math.ceil(Math.min(X[a], X[b], X[c])));
    const right = Math.min(width - 1, Math.max(X[a], X[b], X[c]));
    const top = Math.max(0, Math.ceil(Math.min(Y[a], Y[b], Y[c])));
    const bottom = Math.min(height - 1, Math.max(Y[a], Y[b], Y[c]));
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const p = ((X[b] - x) * (Y[c] - y) - (X[c] - x) * (Y[b] - y)) / area;
        const q = ((X[c] - x) * (Y[a] - y) - (X[a] - x) * (Y[c] - y)) / area;
        const z = p * Z[a] + q * Z[b] + (1 - p - q) * Z[c], pixel = y * width + x;
        if (Math.min(p, q, 1 - p - q) > -1e-4 && z > depth[pixel]) {
          depth[pixel] = z;
          image.data.set(colour, 4 * pixel);
        }
      }
    }
  }

  function draw() {
    pending = false;
    for (let i = 0; i < X.length; i++) {
      const x = points[3 * i], y = points[3 * i + 1], z = points[3 * i + 2];
      const away = y * Math.cos(azimuth) - x * Math.sin(azimuth);
      X[i] = width / 2 + zoom * (x * Math.cos(azimuth) + y * Math.sin(azimuth));
      Y[i] = height / 2 - zoom * (away * Math.sin(elevation) + z * Math.cos(elevation));
      Z[i] = zoom * (z * Math.sin(elevation) - away * Math.cos(elevation));
    }
    image.data.fill(255);
    depth.fill(-Infinity);
    for (let t = 0; t < triangles.length; t += 3) {
      const a = triangles[t], b = triangles[t + 1], c = triangles[t + 2];
      const ux = X[b] - X[a], uy = Y[b] - Y[a], uz = Z[b] - Z[a];
      const vx = X[c] - X[a], vy = Y[c] - Y[a], vz = Z[c] - Z[a];
      const nx = uy * vz - uz * vy, ny = uz * vx - ux * vz, nz = ux * vy - uy * vx;
      if (nz >= 0) continue;
      const light = 0.45 + 0.55 * Math.max(0, (0.35 * nx + 0.6 * ny - 0.72 * nz) / Math.hypot(nx, ny, nz));
      const base = byStress.checked ? colours.subarray(3 * a, 3 * a + 3) : [143, 169, 196];
      fill(a, b, c, nz, [base[0] * light, base[1] * light, base[2] * light]);
    }
    context.putImageData(image, 0, 0);
  }

  function redraw() {
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }
  canvas.onpointermove = (event) => {
    if (!event.buttons) return;
    azimuth -= event.movementX / 150;
    elevation += event.movementY / 150;
    redraw();
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    zoom *= Math.exp(-event.deltaY / 600);
    redraw();
  };
  byStress.onchange = redraw;
  draw();
}
