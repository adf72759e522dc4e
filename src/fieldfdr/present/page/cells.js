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
const [UNTESTED, CLEAR, UNDECIDED, PAST] = [0, 1, 2, 3];
const [NO_TREND, DOWNWARDS] = [1, 2];
const timeCount = data.times ? data.times.length : 1;
const state = { level: 0, time: 0, chosen: 0, pointed: -1, colouring: "verdict", printing: false };

const timeOf = (cell) => (cells.time ? cells.time[cell] : 0);
const isDiscovery = (cell) => cells.level[cell] <= state.level;
const inLayer = (cell) => !data.layers || cells.layer[cell] === cells.layer[state.chosen];
const timeName = (cell) => (data.depth && !data.layers ? "" : data.times?.[timeOf(cell)]);
const cellsAtSite = (site) => everyCell.filter((cell) => cells.site[cell] === site);

function verdict(cell) {
  if (Number.isNaN(cells.level[cell])) return UNTESTED;
  if (cells.sign) return !isDiscovery(cell) ? NO_TREND : cells.sign[cell] > 0 ? PAST : DOWNWARDS;
  return isDiscovery(cell) ? PAST : cells.pastProb?.[cell] <= state.level ? CLEAR : UNDECIDED;
}

const isFragile = (cell) => cells.loosest[cell] <= state.level && !isDiscovery(cell);

// Where places are read on different days, a map has each one's latest cell up to the time.
function cellsAtTime(time) {
  if (!data.ragged) return everyCell.filter((cell) => timeOf(cell) === time);
  const latest = new Map();
  for (const cell of everyCell) {
    const place = `${cells.site[cell]} ${cells.name?.[cell]}`, later = timeOf(cell) >= (cells.time[latest.get(place)] ?? 0);
    if (timeOf(cell) <= time && later && verdict(cell) !== UNTESTED) latest.set(place, cell);
  }
  return Int32Array.from(latest.values());
}

function countVerdicts(some) {
  const counts = data.marks.map(() => 0);
  for (const cell of some) counts[verdict(cell)]++;
  return counts;
}

function extent(indices, ...arrays) {
  let low = Infinity, high = -Infinity;
  for (const array of arrays.filter(Boolean)) {
    for (const index of indices) {
      if (!Number.isFinite(array[index]) || (data.log && array[index] <= 0)) continue;
      low = Math.min(low, array[index]);
      high = Math.max(high, array[index]);
    }
  }
  return low < high ? [low, high] : low !== high ? [1, 2] : data.log ? [low / 2, low * 2] : [low - 1, low + 1];
}

const valueRange = extent(everyCell, cells.estimate);
const decimals = Math.min(20, Math.max(0, 2 - Math.floor(Math.log10(valueRange[1] - valueRange[0]))));
const whole = (number) => number.toLocaleString("en-US");
const significant = (number, digits) => number.toLocaleString("en-US", { maximumSignificantDigits: digits });
// Values that span decades need significant digits, and not a fixed number of decimals.
const inDecades = (number) => (number >= 100 ? whole(Math.round(number)) : number < 1e-6 && number ? number.toExponential(2) : number.toPrecision(3));
const amount = (number) => (!Number.isFinite(number) ? "–" : data.log ? inDecades(number) : number.toFixed(decimals));
const reading = (cell) => (cells.limit?.[cell] ? `${cells.limit[cell] < 0 ? "<" : ">"} ${Number(cells.reading[cell].toPrecision(6))}` : data.log && Number.isInteger(cells.reading[cell]) ? whole(cells.reading[cell]) : amount(cells.reading[cell]));
const interval = (cell) => `${amount(cells.lower[cell])} to ${amount(cells.upper[cell])}`;
const chance = (p) => (Number.isNaN(p) ? "–" : p < 0.001 ? "< 0.1%" : p > 0.999 ? "> 99.9%" : `${(100 * p).toFixed(1)}%`);
const coordinate = (number) => String(Number(number.toPrecision(8)));
const mapWidth = data.map ? data.map.bounds[2] - data.map.bounds[0] : 0;
const placeDecimals = mapWidth ? Math.min(12, Math.max(0, 4 - Math.floor(Math.log10(mapWidth)))) : 6;

function siteName(cell) {
  if (data.names) return data.names[cells.name[cell]];
  const site = cells.site[cell];
  return [cells.east, cells.north].filter(Boolean).map((axis) => Number(axis[site].toFixed(placeDecimals))).join(", ");
}

const depthName = (cell) => data.depth && `${data.depth} ${coordinate(cells.depth[cell])}`;
const seriesName = (cell) => [siteName(cell), data.layers && depthName(cell)].filter(Boolean).join(", ");

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}
