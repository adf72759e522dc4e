// The data, and what is true of it at the chosen level. A user's text only ever goes in textContent.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);

function unpack({ kind, bytes }) {
  const text = atob(bytes), buffer = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) buffer[i] = text.charCodeAt(i);
  return new { f8: Float64Array, f4: Float32Array, i4: Int32Array }[kind](buffer.buffer);
}

const cells = Object.fromEntries(Object.entries(data.arrays).map(([name, packed]) => [name, unpack(packed)]));
const models = data.models.map(([name, packed]) => [name, unpack(packed)]);
const everyCell = Int32Array.from(cells.site.keys());
const [UNTESTED, PLAIN, FRAGILE, DISCOVERY] = [0, 1, 2, 3];
const timeCount = data.times ? data.times.length : 1;
const state = { level: 0, time: 0, chosen: 0, pointed: -1, colouring: "verdict" };

const timeOf = (cell) => (cells.time ? cells.time[cell] : 0);
const cellsAtTime = (time) => everyCell.filter((cell) => timeOf(cell) === time);
const inLayer = (cell) => !data.layers || cells.layer[cell] === cells.layer[state.chosen];
const timeName = (cell) => (data.depth && !data.layers ? "" : data.times?.[timeOf(cell)]);
const cellsAtSite = (site) => everyCell.filter((cell) => cells.site[cell] === site);

function verdict(cell) {
  if (Number.isNaN(cells.level[cell])) return UNTESTED;
  if (cells.level[cell] <= state.level) return DISCOVERY;
  return cells.loosest[cell] <= state.level ? FRAGILE : PLAIN;
}

function extent(indices, ...arrays) {
  let low = Infinity, high = -Infinity;
  for (const array of arrays.filter(Boolean)) {
    for (const index of indices) {
      if (!Number.isFinite(array[index])) continue;
      low = Math.min(low, array[index]);
      high = Math.max(high, array[index]);
    }
  }
  return low < high ? [low, high] : low === high ? [low - 1, low + 1] : [0, 1];
}

const valueRange = extent(everyCell, cells.estimate);
const decimals = Math.min(20, Math.max(0, 2 - Math.floor(Math.log10(valueRange[1] - valueRange[0]))));
const whole = (number) => number.toLocaleString("en-US");
const amount = (number) => (Number.isFinite(number) ? number.toFixed(decimals) : "–");
const reading = (cell) => (cells.limit?.[cell] ? `${cells.limit[cell] < 0 ? "<" : ">"} ${Number(cells.reading[cell].toPrecision(6))}` : amount(cells.reading[cell]));
const chance = (p) => (Number.isNaN(p) ? "–" : p < 0.001 ? "< 0.001" : p.toFixed(3));
const coordinate = (number) => String(Number(number.toPrecision(8)));

function siteName(site) {
  if (data.names) return data.names[site];
  return [cells.east, cells.north].filter(Boolean).map((axis) => coordinate(axis[site])).join(", ");
}

const depthName = (cell) => data.depth && `${data.depth} ${coordinate(cells.depth[cell])}`;
const seriesName = (cell) => [siteName(cells.site[cell]), data.layers && depthName(cell)].filter(Boolean).join(", ");

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}
