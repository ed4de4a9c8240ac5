// Small helpers for the document. A user's text only ever becomes a text node, so it is never read as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A button that looks like a link. */
export function link(text, onClick) {
  const button = element("button", { type: "button", className: "link" }, text);
  button.addEventListener("click", (event) => {
    event.stopPropagation();
    onClick();
  });
  return button;
}

/** Give a select its options, as pairs of a value and a label. One with nothing to choose between is hidden. */
export function offer(id, options, chosen) {
  const select = byId(id);
  if (!select) return;
  const wanted = JSON.stringify(options);
  // New options would close a list that the keyboard has open.
  if (select.offered !== wanted) select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  select.offered = wanted;
  select.value = chosen ?? "";
  select.closest("label").hidden = options.length < 2;
}

/** Call back with a select's new value: a number, or null for the blank option. */
export function onChoice(id, callback) {
  byId(id)?.addEventListener("change", ({ target }) => callback(target.value === "" ? null : Number(target.value)));
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name.replace(/[^\p{L}\p{N}.+-]+/gu, "_").slice(-120) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export const range = (count) => Array.from({ length: count }, (_, index) => index);

export const grouped = (count) => count.toLocaleString("en");

export const percent = (share) => `${Math.round(100 * share)}%`;

/** Three significant digits, or all that stand before the point. A missing number is blank. */
export function digits(value) {
  if (value === null || Number.isNaN(value)) return "";
  const size = Math.abs(value);
  if (size >= 1e9 || (size > 0 && size < 1e-3)) return value.toExponential(2);
  return size === 0 || size >= 999.5 ? grouped(Math.round(value)) : value.toPrecision(3);
}

/** A number that may well be a count. */
export const amount = (value) => (Number.isInteger(value) ? grouped(value) : digits(value));

/** A table's cell as text. */
export function cellText(column, row) {
  const value = column.value(row);
  return column.cell?.(row) ?? (column.isText ? value : (column.isWhole ? amount : digits)(value));
}

/** The first of a protein group's many IDs. */
export const short = (name) => name.split(";")[0] || name;
