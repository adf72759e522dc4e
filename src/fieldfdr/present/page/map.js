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
  canvas.style.height = `${Math.round(Math.min(Math.max((canvas.clientWidth * tall) / wide + 50, 260), 540))}px`;
  const { pen, width, height, density } = surface(canvas);
  const scale = map.zoom * Math.min((width - 40) / wide, (height - 40) / tall), site = cells.site[state.chosen];
  if (map.zoom === 1 || !map.centre) {
    map.centre = map.zoom > 1 ? [cells.east[site], cells.north[site]] : null;
  }
  const [cx, cy] = map.centre || [(west + east) / 2, (south + north) / 2];
  map.project = (x, y) => [width / 2 + (x - cx) * scale, height / 2 - (y - cy) * scale * aspect];
  map.shown = cellsAtTime(state.time).filter(inLayer);
  if (data.depth) map.shown.sort((a, b) => verdict(a) - verdict(b));  // a layer may hold several depths
  map.density = density;

  const byEstimate = state.colouring === "estimate";
  const fill = (cell) => (byEstimate ? shade(cells.estimate[cell]) : data.marks[verdict(cell)].fill);
  const radius = Math.min(6, 0.3 * scale * Math.sqrt((wide * tall) / map.shown.length) + 0.3);
  const drawBorders = () => {
    pen.strokeStyle = pixel ? "#56617099" : "#b4bcc6";
    pen.lineWidth = 0.9;
    pen.stroke(tracePath(borders));
  };
  if (!pixel) drawBorders();
  if (shapes) {
    map.paths = shapes.map(tracePath);
    pen.strokeStyle = "#fff";
    pen.lineWidth = shapes.length > 1000 ? 0.2 : 0.8;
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
  } else {
    data.marks.forEach((mark, kind) => {
      for (const cell of map.shown) {
        if (verdict(cell) === kind) drawMark(pen, mark, ...mapPlace(cell), radius, byEstimate ? fill(cell) : mark.colour);
      }
    });
  }
  for (const cell of map.shown) if (cells.limit?.[cell]) drawLimit(pen, ...mapPlace(cell), radius);
  pen.strokeStyle = INK;
  pen.lineWidth = 2;
  if (shapes) pen.stroke(map.paths[site]);
  else drawRing(pen, ...mapPlace(state.chosen), Math.max(radius, 3) + 5);
}

function cellOnMap(event) {
  if (!data.map.shapes) return nearest(map.shown, mapPlace, event);
  const pen = $("map").getContext("2d"), x = event.offsetX * map.density, y = event.offsetY * map.density;
  return map.shown.find((cell) => pen.isPointInPath(map.paths[cells.site[cell]], x, y)) ?? -1;
}

// Above the time slider: how many discoveries each time has.
function drawStrip(counts) {
  const { pen, width, height } = surface($("strip"));
  const top = counts.reduce((a, b) => Math.max(a, b), 1), step = (width - 16) / (timeCount - 1);
  const bar = Math.max(Math.min(step - 2, 14), 1);
  counts.forEach((count, time) => {
    pen.fillStyle = time === state.time ? data.marks[DISCOVERY].colour : "#c9a9a6";
    const tall = Math.max((count / top) * height, 1);
    pen.fillRect(8 + time * step - bar / 2, height - tall, bar, tall);
  });
}
