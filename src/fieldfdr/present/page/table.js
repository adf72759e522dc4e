// The discoveries at the chosen level, to sort and to download.
const listing = { rows: [], column: null, descending: false, limit: 15 };
const columns = [
  data.names && { name: "site", text: true, value: (cell) => data.names[cells.site[cell]] },
  ...data.axes.map((name, i) => ({ name, value: (cell) => [cells.east, cells.north][i][cells.site[cell]], show: coordinate })),
  data.depth && { name: data.depth, value: (cell) => cells.depth[cell], show: coordinate },
  data.times && data.clock !== data.depth && { name: data.clock, text: true, value: (cell) => data.times[cells.time[cell]], key: timeOf },
  { name: "row", value: (cell) => cells.row[cell] },
  cells.reading && { name: "reading", value: (cell) => (cells.limit?.[cell] ? reading(cell) : cells.reading[cell]), key: (cell) => cells.reading[cell], show: (_, cell) => reading(cell) },
  ...["estimate", "lower", "upper"].map((name) => ({ name, value: (cell) => cells[name][cell], show: amount })),
  { name: "null_prob", value: (cell) => cells.nullProb[cell], show: chance },
  { name: "q_value", value: (cell) => cells.level[cell], show: chance },
].filter(Boolean);

function sortListing() {
  const key = listing.column.key || listing.column.value, sign = listing.descending ? -1 : 1;
  listing.rows.sort((a, b) => {
    const [first, second] = [key(a), key(b)];
    if (Number.isNaN(first) || Number.isNaN(second)) return Number.isNaN(first) - Number.isNaN(second);
    return sign * ((first > second) - (first < second));
  });
  const direction = listing.descending ? "descending" : "ascending";
  for (const column of columns) column.header.setAttribute("aria-sort", column === listing.column ? direction : "none");
  drawListing();
}

function drawListing() {
  const rows = Array.from(listing.rows.slice(0, listing.limit), (cell) => {
    const row = element("tr");
    row.append(...columns.map((column) => element("td", (column.show || String)(column.value(cell), cell), column.text ? "text" : "")));
    return row;
  });
  $("discoveries").tBodies[0].replaceChildren(...rows);
  $("listed").textContent = `Showing ${whole(rows.length)} of ${whole(listing.rows.length)}, at the level set above.`;
  $("more").hidden = rows.length === listing.rows.length;
}

function csvCell(value) {
  if (typeof value === "number") return Number.isNaN(value) ? "" : String(Math.fround(value) === value && value % 1 ? Number(value.toPrecision(7)) : value);
  const formula = /^\s*[-+=@]|^[\t\r]/.test(value) && !Number.isFinite(Number(value));
  return `"${formula ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

function download() {
  const lines = [columns.map((column) => column.name), ...Array.from(listing.rows, (cell) => columns.map((column) => column.value(cell)))];
  const file = new Blob([lines.map((line) => line.map(csvCell).join(",") + "\n").join("")], { type: "text/csv" });
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: "discoveries.csv" }).click();
}

function setUpListing() {
  const row = $("discoveries").tHead.insertRow();
  for (const column of columns) {
    column.header = row.appendChild(element("th", "", column.text ? "text" : ""));
    column.header.append(element("button", column.name));
    column.header.onclick = () => {
      Object.assign(listing, { descending: listing.column === column && !listing.descending, column });
      sortListing();
    };
  }
  listing.column = columns.at(-2);
  $("more").onclick = () => { listing.limit *= 4; drawListing(); };
  $("download").onclick = download;
}
