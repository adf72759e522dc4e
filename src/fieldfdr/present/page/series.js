// One site through time. With no time: along the transect, or all cells in order of their estimates.
const series = { shown: [], place: null };

function seriesAxis() {
  if (data.depth && !data.layers) {
    const shown = cellsAtSite(cells.site[state.chosen]).sort((a, b) => cells.depth[a] - cells.depth[b]);
    return { shown, at: (i) => cells.depth[shown[i]], label: (i) => coordinate(cells.depth[shown[i]]) };
  }
  if (timeCount > 1) {
    const shown = cellsAtSite(cells.site[state.chosen]).sort((a, b) => cells.time[a] - cells.time[b]);
    return { shown, at: (i) => cells.moment[cells.time[shown[i]]], label: (i) => data.times[cells.time[shown[i]]] };
  }
  if (cells.east) {
    const along = (cell) => cells.east[cells.site[cell]], shown = everyCell.filter(inLayer).sort((a, b) => along(a) - along(b));
    return { shown, at: (i) => along(shown[i]), label: (i) => coordinate(along(shown[i])) };
  }
  const shown = everyCell.filter((cell) => verdict(cell) !== UNTESTED).sort((a, b) => cells.estimate[a] - cells.estimate[b]);
  return { shown, at: (i) => i, label: (i) => whole(i + 1) };
}

function drawSeries() {
  const { pen, width, height } = surface($("series")), { shown, at, label } = seriesAxis();
  const range = extent(shown, cells.reading, cells.lower, cells.upper, cells.below, cells.above), bottom = height - 30;
  const { left, y } = drawLevels(pen, range, { start: 0, end: width, top: 10, bottom }, data.log);
  const first = at(0), span = at(shown.length - 1) - first || 1;
  const xs = new Map(Array.from(shown, (cell, i) => [cell, left + 8 + ((width - left - 20) * (at(i) - first)) / span]));
  const markHeight = (cell) => [cells.reading?.[cell], cells.estimate[cell], range[0]].find(Number.isFinite);
  Object.assign(series, { shown, place: (cell) => [xs.get(cell), y(markHeight(cell))] });

  pen.fillStyle = SOFT;
  pen.textAlign = "center";
  const room = pen.measureText(label(shown.length - 1)).width + 36;
  let free = left - 14;
  // Years and steps are labelled at round numbers, if the cells have a few of those.
  const round = new Set(ticks(Number(label(0)), Number(label(shown.length - 1)), width / room / 1.5));
  const rounded = shown.filter((_, i) => round.has(Number(label(i)))).length > 2;
  shown.forEach((cell, i) => {
    const x = xs.get(cell), half = room / 2 - 18;
    if ((rounded && !round.has(Number(label(i)))) || x - half < free || x + half > width) return;
    pen.fillRect(x, bottom + 5, 1, 4);
    pen.fillText(label(i), x, height - 10);
    free = x + half + 36;
  });

  const known = shown.filter((cell) => Number.isFinite(cells.estimate[cell]));
  const trace = (order, values) => order.forEach((cell) => pen.lineTo(xs.get(cell), y(values[cell])));
  pen.fillStyle = "#c9d1dc";
  if (known.length > 2 * width) {  // filling one outline this intricate would take minutes
    const spans = new Map();
    for (const cell of known) {
      const x = Math.round(xs.get(cell)), [from, to] = spans.get(x) || [Infinity, -Infinity];
      spans.set(x, [Math.min(from, cells.lower[cell]), Math.max(to, cells.upper[cell])]);
    }
    spans.forEach(([from, to], x) => pen.fillRect(x, y(to), 1, y(from) - y(to)));
  } else {
    pen.beginPath();
    trace(known, cells.upper);
    trace(known.slice().reverse(), cells.lower);
    pen.fill();
  }
  const radius = Math.max(0.7, Math.min(4.5, (0.7 * width) / shown.length + 1.6 * (shown.length < 3000)));
  const sparse = known.filter((_, i) => i % Math.ceil(known.length / (4 * width)) === 0);
  pen.lineWidth = 1;
  for (const [values, colour, dash] of [[cells.estimate, ACCENT, []], [cells.below, INK, [5, 4]], [cells.above, INK, [5, 4]]]) {
    if (!values || (values === cells.estimate && sparse.length < known.length)) continue;
    pen.beginPath();
    trace(sparse, values);
    pen.strokeStyle = colour;
    pen.setLineDash(dash);
    pen.stroke();
  }
  pen.setLineDash([]);
  data.marks.forEach((mark, kind) => {
    for (const cell of shown) if (verdict(cell) === kind) drawMark(pen, mark, ...series.place(cell), radius);
  });
  for (const cell of shown) if (cells.limit?.[cell]) drawLimit(pen, ...series.place(cell), radius);
  if (xs.has(state.chosen) && !state.printing) drawRing(pen, ...series.place(state.chosen), radius + 4);
}
