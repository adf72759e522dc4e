// The key to the map, and the figures of one cell.
function showReadout() {
  const cell = state.pointed >= 0 ? state.pointed : state.chosen, list = element("dl");
  const add = (name, value, kind = "") => list.appendChild(element("div", "", kind)).append(element("dt", name), element("dd", value));
  if (cells.reading && !Number.isNaN(cells.reading[cell])) add("Reading", reading(cell));
  add("Estimate", amount(cells.estimate[cell]));
  add("90% interval", interval(cell));
  for (const side of sides) if (data.thresholds[side] === null) add("Threshold", amount(cells[side][cell]));
  add(cells.sign ? "Chance that it is false" : "Chance it is not past", chance(cells.nullProb[cell]));
  // Of many models, only the two that are furthest apart.
  const ranked = models.slice().sort(([, a], [, b]) => b[cell] - a[cell]);
  for (const [name, nullProb] of ranked.length > 3 ? [ranked[0], ranked.at(-1)] : ranked) add(name, chance(nullProb[cell]), "model");
  const [title, ...rest] = [siteName(cell), depthName(cell), timeName(cell)].filter(Boolean);
  const about = [...rest, data.marks[verdict(cell)].label + (isFragile(cell) ? ", fragile" : "")].join(" · ");
  $("readout").replaceChildren(element("h3", title || `Row ${cells.row[cell]}`), element("p", about), list);
}

function addKey(label, draw) {
  const key = element("canvas");
  draw(surface(key, 20, 16).pen);
  $("legend").appendChild(element("li", label)).prepend(key);
}

// Its counts are of the map that is shown. Those of an overview are not the answer's, so it has none.
function showLegend() {
  const filled = data.map?.shapes || data.map?.pixel, byEstimate = state.colouring === "estimate";
  const counts = countVerdicts(data.map ? map.shown : everyCell);
  $("legend").replaceChildren();
  for (let kind = PAST; kind >= UNTESTED && !(filled && byEstimate); kind--) {
    const mark = data.marks[kind], possible = kind !== UNTESTED && (kind !== CLEAR || cells.pastProb);
    if (!counts[kind] && !possible) continue;
    addKey(mark.label + (data.partial ? "" : ` (${whole(counts[kind])})`), (pen) => {
      if (!filled) return drawMark(pen, mark, 10, 8, 5.5, byEstimate ? RAMP[32] : undefined);
      Object.assign(pen, { fillStyle: mark.fill, strokeStyle: SOFT, lineWidth: 0.6 }).fillRect(3, 1, 14, 14);
      pen.strokeRect(3, 1, 14, 14);
    });
  }
  const samples = data.map?.samples;
  if (data.map && contoursShown().length) addKey("estimate = threshold", (pen) => drawContour(pen, new Path2D("M1 8H19")));
  if (samples) addKey("sample", (pen) => drawSample(pen, 10, 8, 3));
  if (cells.limit || samples?.some(([, , limit]) => limit)) addKey("reading is only a limit", (pen) => drawLimit(pen, 10, 6, 4));
  if (byEstimate) drawRamp($("legend").appendChild(element("li", data.ramp.name + (data.log ? ", log scale" : ""))));
}

function drawRamp(item) {
  const { pen, width } = surface(item.appendChild(element("canvas", "", "ramp")));
  RAMP.forEach((fillStyle, step) => Object.assign(pen, { fillStyle }).fillRect((step * width) / RAMP.length, 2, width / RAMP.length + 1, 12));
  const taken = [];
  for (const [at, text, marked] of data.ramp.ticks.slice().sort((a, b) => b[2] - a[2])) {
    pen.font = `${marked ? "bold " : ""}11px system-ui, sans-serif`;
    const half = pen.measureText(text).width / 2, x = Math.min(Math.max(at * width, half), width - half);
    if (taken.some(([other, room]) => Math.abs(x - other) < half + room + 6)) continue;
    taken.push([x, half]);
    drawContour(pen, new Path2D(`M${at * width} ${marked ? 0 : 14}V18`));
    drawLabel(pen, text, x, 27, 0, 0);
  }
}
