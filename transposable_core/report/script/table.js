// A table that sorts, and keeps only one page of its rows in the document.
//
// A column has a `heading` and `value(row)`, and may have `isText` or `isWhole`, `cell(row)` and a `className`.
import { CALL_COLOURS } from "./colours.js";
import { byId, cellText, element, grouped, link } from "./page.js";

const collator = new Intl.Collator("en", { numeric: true });

export class Table {
  /** `on` has `pick(row)`, and may have `point(row)` and `page(rows)`. */
  constructor(id, pageRows, on) {
    Object.assign(this, { pageRows, on, sort: null, start: 0, chosen: null });
    this.table = element("table", { className: "paged" }, element("thead"), element("tbody"));
    this.count = element("output");
    this.turns = [
      ["Previous", -1],
      ["Next", 1],
    ].map(([text, step]) =>
      element("button", { type: "button", onclick: () => this.showPage(this.start + step * pageRows) }, text),
    );
    const holder = byId(id);
    this.pager = element("div", { className: "pager" }, this.count, ...holder.children, ...this.turns);
    holder.append(this.table, this.pager);
    for (const event of ["pointerleave", "focusout"]) this.table.tBodies[0].addEventListener(event, () => on.point?.());
  }

  /** `callOf(row)` says which rows are marked as calls. */
  show(columns, rows, callOf = () => null) {
    Object.assign(this, { columns, given: rows, callOf });
    this.headings = columns.map((column) => {
      const button = element("button", { type: "button", onclick: () => this.sortBy(column) }, column.heading);
      return element("th", { scope: "col", className: classOf(column), title: column.help ?? "" }, button);
    });
    this.table.tHead.replaceChildren(element("tr", {}, ...this.headings));
    this.arrange();
  }

  /** A heading sorts up, then down, and then gives the first order back. */
  sortBy({ heading }) {
    const sign = this.sort?.heading !== heading ? 1 : this.sort.sign > 0 ? -1 : 0;
    this.sort = sign ? { heading, sign } : null;
    this.arrange();
  }

  arrange() {
    const column = this.columns.find((each) => each.heading === this.sort?.heading);
    this.headings.forEach((heading, place) => {
      heading.ariaSort = this.columns[place] !== column ? null : this.sort.sign > 0 ? "ascending" : "descending";
    });
    this.rows = this.given;
    if (column) {
      // Blank cells go last either way, and ties keep their order.
      const keyed = this.given.map((row) => ({ row, key: column.value(row) }));
      const isBlank = ({ key }) => key === "" || Number.isNaN(key);
      const compare = column.isText ? collator.compare : (a, b) => (a > b) - (a < b);
      const filled = keyed.filter((each) => !isBlank(each)).sort((a, b) => this.sort.sign * compare(a.key, b.key));
      this.rows = filled.concat(keyed.filter(isBlank)).map(({ row }) => row);
    }
    this.showPage(0);
  }

  showPage(start) {
    this.start = start;
    this.page = this.rows.slice(start, start + this.pageRows);
    this.table.tBodies[0].replaceChildren(...this.page.map((row) => this.lineOf(row)));
    const [from, to, total] = [start + 1, start + this.page.length, this.rows.length].map(grouped);
    this.count.value = this.page.length ? `${from}–${to} of ${total}` : "Nothing matches";
    this.turns[0].disabled = start === 0;
    this.turns[1].disabled = start + this.pageRows >= this.rows.length;
    for (const button of this.turns) button.hidden = this.rows.length <= this.pageRows;
    this.mark(this.chosen);
    this.on.page?.(this.page);
  }

  lineOf(row) {
    const pick = () => this.on.pick(row);
    const point = () => this.on.point?.(row);
    const cells = this.columns.map((column, place) => {
      const content = cellText(column, row);
      const title = column.className?.includes("clipped") ? column.value(row) : "";
      return element(
        "td",
        { className: classOf(column), title },
        ...(place ? [content].flat() : [link(content, pick)]),
      );
    });
    const line = element("tr", { onclick: pick, onpointerenter: point }, ...cells);
    line.addEventListener("focusin", point);
    const call = this.callOf(row);
    if (call) {
      line.dataset.call = call;
      line.style.setProperty("--call", CALL_COLOURS[call]);
    }
    return line;
  }

  mark(row) {
    this.chosen = row;
    this.page.forEach((each, place) => {
      this.table.tBodies[0].rows[place].ariaCurrent = each === row ? "true" : null;
    });
  }

  /** Turn to the page that has a row, if any does. */
  reveal(row) {
    const place = this.rows.indexOf(row);
    if (place >= 0 && !this.page.includes(row)) this.showPage(place - (place % this.pageRows));
  }
}

const classOf = (column) => `${column.isText ? "" : "number"} ${column.className ?? ""}`;
