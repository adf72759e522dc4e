// The discoveries at the chosen level, to sort and to download.
const listing = { found: [], rows: [], column: null, descending: false, limit: 10 };
const PRINTED_ROWS = 100;
const byTime = Boolean(data.map) && timeCount > 1 && data.clock !== data.depth;
const sides = Object.keys(data.thresholds);
// A column is in the file under its name, and on the page under its title unless that is null.
const columns = [
  data.names && { name: "site", title: "place", text: true, value: siteName },
  ...data.axes.map((name, i) => ({ name, title: data.names && !data.map?.pixel ? null : name, value: (cell) => [cells.east, cells.north][i][cells.site[cell]], show: (at) => Number(at.toFixed(placeDecimals)) })),
  data.depth && { name: data.depth, value: (cell) => cells.depth[cell], show: coordinate },
  data.times && data.clock !== data.depth && { name: data.clock, text: true, value: (cell) => data.times[cells.time[cell]], key: timeOf },
  { name: "row", title: data.names || data.map || data.times ? null : "row", value: (cell) => cells.row[cell] },
  cells.reading?.some(Number.isFinite) && { name: "reading", value: (cell) => (cells.limit?.[cell] ? reading(cell) : cells.reading[cell]), key: (cell) => cells.reading[cell], show: (_, cell) => reading(cell) },
  { name: "estimate", value: (cell) => cells.estimate[cell], show: amount },
  { name: "lower", title: "90% interval", value: (cell) => cells.lower[cell], show: (_, cell) => interval(cell) },
  { name: "upper", title: null, value: (cell) => cells.upper[cell] },
  { name: "null_prob", title: cells.sign ? "chance it is false" : "chance it is not past", value: (cell) => cells.nullProb[cell], show: chance },
  { name: "q_value", title: null, value: (cell) => cells.level[cell] },
  ...sides.filter((side) => data.thresholds[side] === null).map((side) => ({ name: sides.length > 1 ? side : "threshold", value: (cell) => cells[side][cell], show: amount })),
].filter(Boolean);
const verdictColumn = { name: "verdict", text: true, value: (cell) => data.marks[verdict(cell)].label };
const onPage = [...columns.filter((column) => column.title !== null), ...(cells.sign ? [] : [verdictColumn])];

// How far the estimate is past its threshold.
const excess = (cell) => Math.max(...sides.map((side) => (side === "above" ? 1 : -1) * (cells.estimate[cell] - cells[side][cell])));

// Until a column is chosen, the discoveries come first: the latest, and then the furthest past.
function compare(a, b) {
  if (!listing.column) return isDiscovery(b) - isDiscovery(a) || (data.clock !== data.depth && timeOf(b) - timeOf(a)) || excess(b) - excess(a) || cells.nullProb[a] - cells.nullProb[b];
  const [first, second] = [a, b].map(listing.column.key || listing.column.value);
  if (Number.isNaN(first) || Number.isNaN(second)) return Number.isNaN(first) - Number.isNaN(second);
  return (listing.descending ? -1 : 1) * ((first > second) - (first < second));
}

function drawListing() {
  const wanted = (cell) => isDiscovery(cell) || ($("undecided").checked && verdict(cell) === UNDECIDED);
  const now = byTime && $("scope").value === "shown" ? cellsAtTime(state.time).filter(wanted) : null;
  listing.rows = (now?.length ? now : everyCell.filter(wanted)).sort(compare);
  // Print has room for one map's places or a series' times, but not for a raster or for every time.
  const inFull = data.map?.labels.length && !data.map.pixel && (now?.length || timeCount < 2) ? Infinity : state.printing && !data.map?.pixel && now?.length !== 0 ? PRINTED_ROWS : 0;
  const limit = Math.max(listing.limit, inFull), total = listing.rows.length;
  const rows = Array.from(listing.rows.slice(0, limit), (cell) => {
    const row = element("tr");
    row.append(...onPage.map((column) => element("td", (column.show || String)(column.value(cell), cell), column.text ? "text" : "")));
    row.onclick = () => choose(cell);
    return row;
  });
  $("discoveries").tBodies[0].replaceChildren(...rows);
  const direction = listing.descending ? "descending" : "ascending";
  for (const column of onPage) column.header.setAttribute("aria-sort", column === listing.column ? direction : "none");
  const when = `${data.ragged ? "among each place's latest to" : "at"} ${data.times?.[state.time]}`;
  const found = listing.rows.filter(isDiscovery).length, where = now?.length ? ` ${when}` : byTime ? " at all times" : "";
  const counts = data.partial ? "Those in the overview" : `${found ? whole(found) : "None"} found${total > found ? ` and ${whole(total - found)} undecided` : ""}`;
  const listed = `${counts}${where}${rows.length < total ? `; here are the first ${whole(rows.length)}` : ""}. The figures are of ${data.value}.`;
  $("listed").textContent = !total ? `None was found${data.partial ? " in the overview" : ""}.` : now?.length === 0 ? `None ${when}. ${listed}` : listed;
  $("discoveries").hidden = !total;
  $("download").hidden = !listing.found.length;
  $("scope").hidden = !byTime || !total;
  $("more").hidden = rows.length === total;
}

function csvCell(value) {
  if (typeof value === "number") return Number.isNaN(value) ? "" : String(Math.fround(value) === value && value % 1 ? Number(value.toPrecision(7)) : value);
  const formula = /^\s*[-+=@]|^[\t\r]/.test(value) && !Number.isFinite(Number(value));
  return `"${formula ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

function download() {
  const lines = [columns.map((column) => column.name), ...Array.from(listing.found.sort(compare), (cell) => columns.map((column) => column.value(cell)))];
  const file = new Blob([lines.map((line) => line.map(csvCell).join(",") + "\n").join("")], { type: "text/csv" });
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: "discoveries.csv" }).click();
}

function setUpListing() {
  const row = $("discoveries").tHead.insertRow();
  for (const column of onPage) {
    column.header = row.appendChild(element("th", "", column.text ? "text" : ""));
    column.header.append(element("button", column.title ?? column.name));
    column.header.onclick = () => {
      Object.assign(listing, { descending: listing.column === column && !listing.descending, column });
      drawListing();
    };
  }
  // The undecided are listed too where they are few and named, or where nothing else would be.
  $("more-verdicts").hidden = Boolean(cells.sign);
  $("undecided").checked = !cells.sign && !data.map?.pixel && (!listing.found.length || data.map?.labels.length > 0);
  $("scope").onchange = $("undecided").onchange = drawListing;
  $("more").onclick = () => { listing.limit *= 4; drawListing(); };
  $("download").onclick = download;
}
