// The sliders, and what happens when they are used.
const hasSeries = !data.map || timeCount > 1;
let countsByTime = [];

function redraw() {
  if (data.layers) $("layer").value = cells.layer[state.chosen];
  if (data.map) drawMap();
  if (data.map && timeCount > 1) {
    const name = data.times[state.time], latest = state.time === data.opening;
    $("time").value = state.time;
    $("time-shown").textContent = name;
    $("moment").textContent = !byTime ? `The verdicts at ${data.depth} ${name}` : data.ragged ? `Each place's latest verdict, to ${name}` : `The ${latest ? "latest verdicts:" : "verdicts at"} ${name}`;
    drawStrip(countsByTime);
  }
  if (hasSeries) {
    const site = timeCount > 1 && $("site").hidden ? seriesName(state.chosen) : "";
    const order = timeCount > 1 || cells.east ? "" : ", in order of the estimates";
    const levels = [...new Set(Object.values(data.thresholds))].filter((level) => level !== null).map((level) => significant(level, 8));
    const dashed = sides.length ? ` Dashed: the threshold${levels.length ? `, ${levels.join(" and ")}` : ""}.` : "";
    $("series-title").textContent = `${data.value}${site && ` at ${site}`}: ${cells.reading ? "readings, " : ""}estimate and 90% interval${order}${data.log ? ", on a log scale" : ""}.${dashed}`;
    drawSeries();
  }
  showLegend();
  showReadout();
  drawListing();
}

function tally() {
  state.level = Number($("level").value);
  countsByTime = Array.from({ length: timeCount }, () => data.marks.map(() => 0));
  for (const cell of everyCell) countsByTime[timeOf(cell)][verdict(cell)]++;
  listing.found = everyCell.filter(isDiscovery);
  $("level-shown").textContent = `${Number((100 * state.level).toPrecision(3))}%`;
  $("count").textContent = whole(listing.found.length);
  $("fragile").textContent = whole(everyCell.filter(isFragile).length);
  const expected = listing.found.reduce((sum, cell) => sum + cells.nullProb[cell], 0);
  $("bound").textContent = expected < 0.1 ? "less than" : "at most";
  $("expected").textContent = whole(Number(Math.max(expected, 0.1).toFixed(1)));
  $("reset-level").hidden = state.level === Number($("level").defaultValue);
}

// The printed page is at the level that its text reports, with the best model's parameters.
function setPrinting(printing) {
  state.printing = printing;
  if (printing) $("level").value = $("level").defaultValue;
  for (const details of document.querySelectorAll("details.printed")) details.open = printing;
  tally();
  redraw();
  drawCharts();
}

function choose(cell) {
  if (cell < 0) return;
  Object.assign(state, { chosen: cell, time: data.ragged && map.shown.includes(cell) ? state.time : timeOf(cell) });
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
  [$("time-first").textContent, $("time-last").textContent] = [data.times?.[0], data.times?.at(-1)];
  if (data.map) $("listing").after($("series-view"));  // The table matters more than one place's series.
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
  window.onresize = () => { redraw(); drawCharts(); };
  window.onbeforeprint = () => setPrinting(true);
  window.onafterprint = () => setPrinting(false);
  matchMedia("print").onchange = (media) => setPrinting(media.matches);
  tally();
  setUpListing();

  // Open on the latest time, at the cell that is furthest past its threshold.
  state.time = data.opening ?? 0;
  const now = cellsAtTime(state.time), found = now.filter(isDiscovery);
  const tested = now.filter((cell) => verdict(cell) !== UNTESTED);
  state.chosen = (found.length ? found : tested).sort(compare)[0] ?? 0;
  $("site").value = cells.site[state.chosen];
  redraw();
  drawCharts();
}

start();
