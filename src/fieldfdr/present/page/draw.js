// Drawing that the map, the series and the legend share.
const INK = "#1c2430", SOFT = "#566170", ACCENT = "#1f4e79";
const CIVIDIS = [[0, 34, 78], [67, 78, 108], [125, 124, 120], [188, 174, 108], [254, 232, 56]];

function surface(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  const density = Math.max(window.devicePixelRatio, 2);
  canvas.width = width * density;
  canvas.height = height * density;
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  pen.font = "12px system-ui, sans-serif";
  pen.lineJoin = "round";
  return { pen, width, height, density };
}

const RAMP = Array.from({ length: 64 }, (_, step) => {
  const at = (step / 64) * 4, [from, to] = CIVIDIS.slice(Math.floor(at));
  return `rgb(${from.map((part, i) => Math.round(part + (to[i] - part) * (at % 1))).join(",")})`;
});

function shade(value) {
  if (!Number.isFinite(value)) return data.marks[UNTESTED].fill;
  return RAMP[Math.round((63 * (value - valueRange[0])) / (valueRange[1] - valueRange[0]))];
}

function drawMark(pen, mark, x, y, radius, colour = mark.colour) {
  const r = radius * Math.sqrt(mark.size);
  pen.fillStyle = colour;
  if (radius < 1.5) return pen.fillRect(x - r, y - r, 2 * r, 2 * r);
  pen.beginPath();
  if (mark.marker === "x") {
    for (const side of [-r, r]) { pen.moveTo(x - r, y - side); pen.lineTo(x + r, y + side); }
    pen.strokeStyle = mark.colour;
    pen.lineWidth = 1;
    return pen.stroke();
  }
  const corners = { "^": [[0, -1.15], [1.05, 0.75], [-1.05, 0.75]], D: [[0, -1.2], [1.2, 0], [0, 1.2], [-1.2, 0]] };
  if (mark.marker === "o") pen.arc(x, y, r, 0, 2 * Math.PI);
  else for (const [dx, dy] of corners[mark.marker]) pen.lineTo(x + dx * r, y + dy * r);
  pen.closePath();
  pen.fill();
  if (radius < 2.5) return;
  pen.strokeStyle = mark.edge !== "none" ? mark.edge : mark.marker === "o" ? "#7f9db8" : "#fff";
  pen.lineWidth = 0.8;
  pen.stroke();
}

// A reading that is only a limit.
function drawLimit(pen, x, y, radius) {
  pen.beginPath();
  for (const [dx, dy] of [[0, 1.7], [1.55, -1.1], [-1.55, -1.1]]) pen.lineTo(x + dx * radius, y + dy * radius);
  pen.closePath();
  pen.strokeStyle = SOFT;
  pen.lineWidth = 0.8;
  pen.stroke();
}

function drawRing(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.strokeStyle = INK;
  pen.lineWidth = 2;
  pen.stroke();
}

function ticks(low, high, about) {
  const rough = (high - low) / about, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(Number((n * step).toPrecision(12)));
  return found;
}

function nearest(shown, place, event) {
  let best = -1, least = 30 ** 2;
  for (const cell of shown) {
    const [x, y] = place(cell), distance = (x - event.offsetX) ** 2 + (y - event.offsetY) ** 2;
    if (distance < least) [best, least] = [cell, distance];
  }
  return best;
}
