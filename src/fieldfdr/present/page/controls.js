// The sliders, the legend and the readout, and what happens when they are used.
const hasSeries = !data.map || timeCount > 1;
let foundByTime = [];

function showReadout() {
  const cell = state.pointed >= 0 ? state.pointed : state.chosen, list = element("dl");
  const add = (name, value, kind = "") => list.appendChild(element("div", "", kind)).append(element("dt", name), element("dd", value));
  if (cells.reading) add("Reading", reading(cell));
  add("Estimate", amount(cells.estimate[cell]));
  add("90% interval", `${amount(cells.lower[cell])} to ${amount(cells.upper[cell])}`);
  add("Chance that it is not past the threshold", chance(cells.nullProb[cell]));
  for (const [name, own] of models) add(name, chance(own[cell]), "model");
  const [title, ...rest] = [siteName(cells.site[cell]), depthName(cell), timeName(cell)].filter(Boolean);
  const about = [...rest, data.marks[verdict(cell)].label].join(" · ");
  $("readout").replaceChildren(element("h3", title || `Row ${cells.row[cell]}`), element("p", about), list);
}

function showLegend(counts) {
  const filled = data.map && (data.map.shapes || data.map.pixel), byEstimate = state.colouring === "estimate";
  const items = data.marks.map((mark, kind) => {
    const item = element("li", `${mark.label} (${whole(counts[kind])})`), key = element("canvas");
    const { pen } = surface(key, 20, 16);
    pen.fillStyle = mark.fill;
    if (filled) pen.fillRect(3, 1, 14, 14);
    else drawMark(pen, mark, 10, 8, 5.5, byEstimate ? "#7d7c78" : mark.colour);
    item.prepend(key);
    item.hidden = (filled && byEstimate) || (kind === UNTESTED && !counts[kind]);
    return item;
  });
  $("legend").replaceChildren(...items.reverse());
  if (cells.limit) {
    const key = element("canvas");
    drawLimit(surface(key, 20, 16).pen, 10, 7, 4.5);
    $("legend").appendChild(element("li", "only a limit")).prepend(key);
  }
  if (!byEstimate) return;
  const ramp = element("canvas", "", "ramp"), ends = element("li", "", "ends"), { pen } = surface(ramp, 64, 4);
  RAMP.forEach((colour, x) => { pen.fillStyle = colour; pen.fillRect(x, 0, 1, 4); });
  ends.append(...[amount(valueRange[0]), data.value, amount(valueRange[1])].map((text) => element("span", text)));
  $("legend").append(element("li"), ends);
  ends.previousSibling.append(ramp);
}

function redraw() {
  if (data.layers) $("layer").value = cells.layer[state.chosen];
  if (data.map) drawMap();
  if (data.map && timeCount > 1) {
    $("time").value = state.time;
    $("time-shown").textContent = `${data.times[state.time]} · ${whole(foundByTime[state.time])} discovered${data.layers ? " in all layers" : ""}`;
    drawStrip(foundByTime);
  }
  if (hasSeries) {
    const site = timeCount > 1 && $("site").hidden ? seriesName(state.chosen) : "";
    const order = timeCount > 1 || cells.east ? "" : ", in order of the estimates";
    $("series-title").textContent = `${data.value}${site && ` at ${site}`}: ${cells.reading ? "readings, " : ""}estimate and 90% interval${order}`;
    drawSeries();
  }
  showReadout();
}

function tally() {
  state.level = Number($("level").value);
  const counts = [0, 0, 0, 0];
  foundByTime = new Array(timeCount).fill(0);
  listing.rows = everyCell.filter((cell) => { counts[verdict(cell)]++; return verdict(cell) === DISCOVERY; });
  for (const cell of listing.rows) foundByTime[timeOf(cell)]++;
  $("level-shown").textContent = `${Number((100 * state.level).toPrecision(3))}%`;
  $("count").textContent = whole(counts[DISCOVERY]);
  $("fragile").textContent = whole(counts[FRAGILE]);
  $("expected").textContent = whole(Number(listing.rows.reduce((sum, cell) => sum + cells.nullProb[cell], 0).toFixed(1)));
  $("reset-level").hidden = state.level === Number($("level").defaultValue);
  showLegend(counts);
  sortListing();
}

function choose(cell) {
  if (cell < 0) return;
  Object.assign(state, { chosen: cell, time: timeOf(cell) });
  redraw();
}

function follow(canvas, locate) {
  const point = (cell) => { state.pointed = cell; showReadout(); };
  canvas.onpointermove = (event) => point(locate(event));
  canvas.onpointerleave = () => point(-1);
  canvas.onclick = (event) => choose(locate(event));
}

function start() {
  const update = () => { tally(); redraw(); };
  const zoom = (factor) => { Object.assign(map, { zoom: Math.max(1, map.zoom * factor), centre: null }); drawMap(); };
  $("map-view").hidden = $("tools").hidden = !data.map;
  $("time-control").hidden = timeCount < 2;
  $("series-view").hidden = !hasSeries;
  $("series").classList.toggle("alone", !data.map);
  $("time").max = timeCount - 1;
  const sites = data.map || timeCount < 2 ? [] : [...new Set(cells.site)];
  $("site").hidden = sites.length < 2;
  for (const site of sites) $("site").add(new Option(seriesName(cells.site.indexOf(site)), site));
  if (data.depth === data.clock) $("time-name").textContent = data.depth;
  $("layer").hidden = !data.layers;
  data.layers?.forEach((name, layer) => $("layer").add(new Option(`${data.depth} ${name}`, layer)));

  $("level").oninput = update;
  $("reset-level").onclick = () => { $("level").value = $("level").defaultValue; update(); };
  $("colouring").onchange = () => { state.colouring = $("colouring").value; update(); };
  $("site").onchange = () => choose(cellsAtSite(Number($("site").value))[0]);
  $("layer").onchange = () => {
    const layer = everyCell.filter((cell) => cells.layer[cell] === Number($("layer").value));
    const now = layer.filter((cell) => timeOf(cell) === state.time);
    const below = (cell) => [cells.east, cells.north].every((axis) => axis[cells.site[cell]] === axis[cells.site[state.chosen]]);
    choose(now.find(below) ?? now[0] ?? layer[0]);
  };
  $("time").oninput = () => {
    state.time = Number($("time").value);
    state.chosen = cellsAtSite(cells.site[state.chosen]).find((cell) => timeOf(cell) === state.time) ?? state.chosen;
    redraw();
  };
  $("zoom-in").onclick = () => zoom(2);
  $("zoom-out").onclick = () => zoom(0.5);
  follow($("map"), cellOnMap);
  follow($("series"), (event) => nearest(series.shown, series.place, event));
  window.onresize = redraw;
  setUpListing();
  tally();

  // Open on the time that is most evenly split, at a middling discovery.
  const sizes = new Array(timeCount).fill(0);
  for (const cell of everyCell) sizes[timeOf(cell)]++;
  const split = (time) => Math.min(foundByTime[time], sizes[time] - foundByTime[time]);
  const time = sizes.reduce((best, _, each) => (split(each) > split(best) ? each : best), 0);
  const found = listing.rows.filter((each) => timeOf(each) === time || !data.map), cell = found[found.length >> 1] ?? 0;
  $("site").value = cells.site[cell];
  choose(cell);
}

start();
