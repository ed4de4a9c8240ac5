// Search, sort and page the results. Only one page of rows is ever in the document.
const [table, search, calledOnly, count, previous, next] =
  ["table", "search", "called", "count", "previous", "next"].map((id) => document.getElementById(id));
const headings = [...table.tHead.rows[0].cells];
const numeric = headings.map((heading) => heading.classList.contains("number"));
const pageRows = table.tBodies[0].rows.length;

const { cells, called } = await unpack(table.dataset.rows);
const ranked = called.map((_, row) => row);
const texts = cells.filter((_, column) => !numeric[column]);
const searchable = ranked.map((row) => texts.map((values) => values[row]).join("\n").toLowerCase());
let sorted = ranked;
let matching = ranked;
let start = 0;

function unpack(base64) {
  const binary = atob(base64);
  const bytes = new Uint8Array(binary.length).map((_, index) => binary.charCodeAt(index));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

function sortBy(column) {
  const sign = headings[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const heading of headings) heading.removeAttribute("aria-sort");
  headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const values = cells[column];
  const keys = numeric[column] ? values.map((text) => Number(text.replace("inf", "Infinity"))) : values;
  const compare = numeric[column] ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
  // Empty cells go last either way, and ties keep the order of the unrounded p-values.
  const filled = ranked.filter((row) => values[row] !== "");
  filled.sort((a, b) => sign * (compare(keys[a], keys[b]) || a - b));
  sorted = filled.concat(ranked.filter((row) => values[row] === ""));
  filter();
}

function filter() {
  const wanted = search.value.trim().toLowerCase();
  matching = sorted.filter((row) => searchable[row].includes(wanted) && (called[row] || !calledOnly.checked));
  show(0);
}

function show(first) {
  start = first;
  const page = matching.slice(start, start + pageRows);
  table.tBodies[0].replaceChildren();
  for (const row of page) {
    const line = table.tBodies[0].insertRow();
    line.classList.toggle("called", called[row] === 1);
    cells.forEach((values, column) => {
      const cell = line.insertCell();
      cell.textContent = values[row];
      cell.classList.toggle("number", numeric[column]);
    });
  }
  const [from, to, total] = [start + 1, start + page.length, matching.length].map((n) => n.toLocaleString("en"));
  count.textContent = page.length ? `${from}–${to} of ${total}` : "No feature matches";
  previous.disabled = start === 0;
  next.disabled = start + pageRows >= matching.length;
}

headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(column)));
search.addEventListener("input", filter);
calledOnly.addEventListener("change", filter);
previous.addEventListener("click", () => show(start - pageRows));
next.addEventListener("click", () => show(start + pageRows));
filter();
document.getElementById("controls").hidden = false;
document.getElementById("static").hidden = true;
