// The map: points, pixels or polygons at one time, over borders.
const map = { zoom: 1, shown: [], paths: [], project: null };
const mapPlace = (cell) => map.project(cells.east[cells.site[cell]], cells.north[cells.site[cell]]);

function tracePath(lines) {
  const path = new Path2D();
  for (const line of lines) {
    for (let i = 0; i < line.length; i += 2) path[i ? "lineTo" : "moveTo"](...map.project(line[i], line[i + 1]));
  }
  return path;
}

function drawMap() {
  const { bounds: [west, south, east, north], aspect, shapes, pixel, borders } = data.map;
  const canvas = $("map"), wide = east - west || 1e-9, tall = (north - south) * aspect || 1e-9;
  canvas.style.height = `${Math.round(Math.min(Math.max((canvas.clientWidth * tall) / wide + 60, 260), state.printing ? 400 : 480))}px`;
  const { pen, width, height, density } = surface(canvas);
  const scale = map.zoom * Math.min((width - 60) / wide, (height - 60) / tall), site = cells.site[state.chosen];
  if (map.zoom === 1 || !map.centre) {
    map.centre = map.zoom > 1 ? [cells.east[site], cells.north[site]] : null;
  }
  const [cx, cy] = map.centre || [(west + east) / 2, (south + north) / 2];
  map.project = (x, y) => [width / 2 + (x - cx) * scale, height / 2 - 10 - (y - cy) * scale * aspect];
  map.shown = cellsAtTime(state.time).filter(inLayer);
  if (data.depth) map.shown.sort((a, b) => verdict(a) - verdict(b));  // a layer may hold several depths
  map.density = density;

  const byEstimate = state.colouring === "estimate";
  const fill = (cell) => (byEstimate ? shade(cell) : data.marks[verdict(cell)].fill);
  const radius = Math.min(6, 0.3 * scale * Math.sqrt((wide * tall) / map.shown.length) + 0.3);
  const drawBorders = () => {
    pen.strokeStyle = pixel ? "#56617099" : "#b4bcc6";
    pen.lineWidth = 0.9;
    pen.stroke(tracePath(borders));
  };
  if (!pixel) drawBorders();
  if (shapes) {
    map.paths = shapes.map(tracePath);
    pen.strokeStyle = `${SOFT}99`;
    pen.lineWidth = Math.min(0.8, 0.1 + 80 / shapes.length);
    for (const cell of map.shown) {
      pen.fillStyle = fill(cell);
      pen.fill(map.paths[cells.site[cell]]);
      pen.stroke(map.paths[cells.site[cell]]);
    }
  } else if (pixel) {
    const across = (pixel[0] * scale) / 2, down = (pixel[1] * scale * aspect) / 2;
    const snap = (at) => Math.round(at * density) / density;  // or seams would show
    for (const cell of map.shown) {
      const [x, y] = mapPlace(cell), left = snap(x - across), top = snap(y - down);
      pen.fillStyle = fill(cell);
      pen.fillRect(left, top, snap(x + across) - left + 0.5, snap(y + down) - top + 0.5);
    }
    drawBorders();
    drawContour(pen, tracePath(contoursShown()), byEstimate);  // An edge would hide a thin undecided band.
  } else {
    data.marks.forEach((mark, kind) => {
      for (const cell of map.shown) {
        if (verdict(cell) === kind) drawMark(pen, mark, ...mapPlace(cell), radius, byEstimate ? fill(cell) : undefined);
      }
    });
  }
  for (const cell of map.shown) if (cells.limit?.[cell]) drawLimit(pen, ...mapPlace(cell), radius);
  drawGuides(pen, scale, width, height);
  if (state.printing) return;
  pen.strokeStyle = INK;
  pen.lineWidth = 2;
  if (shapes) pen.stroke(map.paths[site]);
  else drawRing(pen, ...mapPlace(state.chosen), Math.max(radius, 3) + 5);
}

const contoursShown = () => data.map.contours?.[`${state.time} ${cells.layer?.[state.chosen] ?? 0}`] ?? [];

// The samples, the names and the scale bar, on a map of so many pixels to a unit.
function drawGuides(pen, scale, width, height) {
  const { samples = [], labels, bar } = data.map, radius = Math.max(1.8, Math.min(3, (0.07 * scale * mapWidth) / Math.sqrt(samples.length)));
  for (const [east, north, limit] of samples) {
    drawSample(pen, ...map.project(east, north), radius);
    if (limit) drawLimit(pen, ...map.project(east, north), radius);
  }
  pen.font = `${width < 500 ? 9 : 12}px system-ui, sans-serif`;
  for (const [text, east, north, right, up] of labels) drawLabel(pen, text, ...map.project(east, north), right, up);
  if (!bar) return;
  const [amount, ...unit] = bar[1].split(" "), length = (bar[0] * scale) / map.zoom, y = height - 16, path = new Path2D();
  for (const [x, rise] of [[0, 5], [0, 0], [length, 0], [length, 5]]) path.lineTo(16 + x, y - rise);
  drawContour(pen, path);
  drawLabel(pen, [significant(amount.replaceAll(",", "") / map.zoom, 4), ...unit].join(" "), 13 + length, y - 2, 1, 0);
}

function cellOnMap(event) {
  if (!data.map.shapes) return nearest(map.shown, mapPlace, event);
  const pen = $("map").getContext("2d"), x = event.offsetX * map.density, y = event.offsetY * map.density;
  return map.shown.find((cell) => pen.isPointInPath(map.paths[cells.site[cell]], x, y)) ?? -1;
}

// Above the time slider: the verdicts of each time, with the discoveries at the foot.
function drawStrip(countsByTime) {
  const { pen, width, height } = surface($("strip")), step = (width - 16) / (timeCount - 1);
  const top = countsByTime.reduce((most, [, ...tested]) => Math.max(most, tested.reduce((a, b) => a + b)), 1);
  const bar = step < 4 ? step + 0.5 : Math.min(step - 1, 16);
  countsByTime.forEach((counts, time) => {
    let foot = height;
    for (let kind = PAST; kind > UNTESTED; kind--) {
      const tall = (counts[kind] / top) * (height - 8);
      pen.fillStyle = data.marks[kind].fill;
      pen.fillRect(8 + time * step - bar / 2, (foot -= tall), bar, tall);
    }
  });
  drawMark(pen, { marker: "v", size: 1, edge: INK }, 8 + state.time * step, 3, 3.5, INK);
}
