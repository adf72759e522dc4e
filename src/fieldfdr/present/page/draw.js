// Drawing that the map, the series and the legend share.
const INK = "#1c2430", SOFT = "#566170", ACCENT = "#1f4e79";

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

const RAMP = Array.from({ length: 65 }, (_, step) => {
  const stops = data.ramp.colours.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const at = (step / 64) * (stops.length - 1), [from, to = from] = stops.slice(Math.floor(at));
  return `rgb(${from.map((part, i) => Math.round(part + (to[i] - part) * (at % 1))).join(",")})`;
});
const shade = (cell) => RAMP[Math.round(64 * cells.shade[cell])] ?? data.marks[UNTESTED].fill;

function drawMark(pen, mark, x, y, radius, colour) {
  const r = radius * Math.sqrt(mark.size);
  pen.fillStyle = colour ?? (radius < 2.5 ? mark.speck : mark.colour);
  if (radius < 1.5) return pen.fillRect(x - r, y - r, 2 * r, 2 * r);
  pen.beginPath();
  if (mark.marker === "x") {
    for (const side of [-r, r]) { pen.moveTo(x - r, y - side); pen.lineTo(x + r, y + side); }
    pen.strokeStyle = mark.colour;
    pen.lineWidth = 1;
    return pen.stroke();
  }
  const corners = { "^": [[0, -1.15], [1.05, 0.75], [-1.05, 0.75]], v: [[0, 1.15], [1.05, -0.75], [-1.05, -0.75]], D: [[0, -1.2], [1.2, 0], [0, 1.2], [-1.2, 0]] };
  if (mark.marker === "o") pen.arc(x, y, r, 0, 2 * Math.PI);
  else for (const [dx, dy] of corners[mark.marker]) pen.lineTo(x + dx * r, y + dy * r);
  pen.closePath();
  pen.fill();
  if (radius < 2.5) return;
  pen.strokeStyle = colour ? SOFT : mark.edge;
  pen.lineWidth = 0.8;
  pen.stroke();
}

// A reading that is only a limit.
function drawLimit(pen, x, y, radius) {
  pen.beginPath();
  for (const [dx, dy] of [[0, 2.2], [1.9, -1.1], [-1.9, -1.1]]) pen.lineTo(x + dx * radius, y + dy * radius);
  pen.closePath();
  pen.strokeStyle = SOFT;
  pen.lineWidth = 0.8;
  pen.stroke();
}

function drawSample(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: INK, strokeStyle: "#fff", lineWidth: 0.8 });
  pen.fill();
  pen.stroke();
}

// A white edge keeps a line or a name legible on any colour.
function drawContour(pen, path, edged = true) {
  if (edged) Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3 }).stroke(path);
  Object.assign(pen, { strokeStyle: INK, lineWidth: 1 }).stroke(path);
}

function drawLabel(pen, text, x, y, right, up) {
  Object.assign(pen, { textAlign: ["right", "center", "left"][right + 1], textBaseline: ["top", "middle", "bottom"][up + 1] });
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3, fillStyle: INK });
  for (const write of ["strokeText", "fillText"]) pen[write](text, x + 10 * right, y - 9 * up);
}

function drawRing(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.strokeStyle = INK;
  pen.lineWidth = 2;
  pen.stroke();
}

function ticks(low, high, about) {
  if (!(low < high)) return [];
  const rough = (high - low) / about, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(Number((n * step).toPrecision(12)));
  return found;
}

function logTicks(low, high, about) {
  if (high <= 10 * low) return ticks(low, high, about);
  const decades = Math.log10(high / low), step = Math.ceil(decades / about), found = [];
  const factors = decades <= about / 3 ? [1, 2, 5] : decades <= about / 2 ? [1, 3] : [1];
  for (let power = step * Math.floor(Math.log10(low) / step); 10 ** power <= high; power += step) found.push(...factors.map((factor) => factor * 10 ** power));
  return found.filter((tick) => low <= tick && tick <= high);
}

// Draws the lines and numbers of an upright axis. Gives its right edge, and a value's height on it.
function drawLevels(pen, [low, high], { start, end, top, bottom }, log = false) {
  const marks = (log ? logTicks : ticks)(low, high, Math.min(7, (bottom - top) / 28)), scaled = log ? Math.log : Number;
  const left = start + 8 + Math.max(0, ...marks.map((tick) => pen.measureText(significant(tick, 10)).width));
  const y = (value) => bottom - ((bottom - top) * (scaled(Math.min(Math.max(value, low), high)) - scaled(low))) / (scaled(high) - scaled(low));
  Object.assign(pen, { textBaseline: "middle", textAlign: "right" });
  for (const tick of marks) {
    pen.fillStyle = "#e9ecf0";
    pen.fillRect(left, y(tick), end - left, 1);
    pen.fillStyle = SOFT;
    pen.fillText(significant(tick + 0, 10), left - 6, y(tick));
  }
  return { left, y };
}

function nearest(shown, place, event) {
  let best = -1, least = 30 ** 2;
  for (const cell of shown) {
    const [x, y] = place(cell), distance = (x - event.offsetX) ** 2 + (y - event.offsetY) ** 2;
    if (distance < least) [best, least] = [cell, distance];
  }
  return best;
}
