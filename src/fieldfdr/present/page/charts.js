// The charts of the fit: dots and lines between two axes.
const NAMED_LINES = [["#0072b2", []], ["#d55e00", [6, 3]], ["#009e73", [7, 3, 2, 3]], ["#7b4f9e", [2, 3]], ["#555555", []]];

function chartRange(chart, axis) {
  const values = [...chart.dots, ...chart.lines.flatMap((line) => line.points)].map((point) => point[axis]);
  const [low, high] = chart.top ? [0, axis ? chart.top : Math.max(...values)] : [Math.min(...values), Math.max(...values)];
  const margin = 0.03 * (high - low) || 1;
  return [chart.top ? 0 : low - margin, high + margin];
}

function drawChart(canvas, chart) {
  const { pen, width, height } = surface(canvas), bottom = height - 40, [low, high] = chartRange(chart, 0);
  const { left, y } = drawLevels(pen, chartRange(chart, 1), { start: 0, end: width, top: 26, bottom });
  const x = (value) => left + ((width - left) * (value - low)) / (high - low);
  Object.assign(pen, { fillStyle: SOFT, textAlign: "left" }).fillText(chart.y, 0, 8);
  pen.textAlign = "center";
  pen.fillText(chart.x, (left + width) / 2, height - 8);
  pen.fillRect(left, bottom, width - left, 0.6);
  for (const tick of ticks(low, high, (width - left) / 70)) {
    const text = significant(tick + 0, 10);
    pen.fillRect(x(tick), bottom, 0.6, 4);
    if (x(tick) + pen.measureText(text).width / 2 < width) pen.fillText(text, x(tick), bottom + 13);
  }
  pen.fillStyle = chart.dots.length > 300 ? `${ACCENT}66` : ACCENT;
  for (const [across, up] of chart.dots) {
    pen.beginPath();
    pen.arc(x(across), y(up), chart.dots.length > 30 ? 1.7 : 3, 0, 2 * Math.PI);
    pen.fill();
  }
  chart.lines.forEach(({ name, points }, index) => {
    const [strokeStyle, dash] = name ? NAMED_LINES[index % NAMED_LINES.length] : [INK, [5, 4]], row = 34 + 15 * index;
    const path = new Path2D(name ? `M${left + 6} ${row}h24` : "");
    points.forEach(([across, up], i) => path[i ? "lineTo" : "moveTo"](x(across), y(up)));
    pen.setLineDash(dash);
    Object.assign(pen, { strokeStyle, lineWidth: name ? 1.6 : 1 }).stroke(path);
    pen.setLineDash([]);
    if (name) drawLabel(pen, name, left + 26, row, 1, 0);
  });
}

const drawCharts = () => document.querySelectorAll(".chart").forEach((canvas, index) => drawChart(canvas, data.charts[index]));
