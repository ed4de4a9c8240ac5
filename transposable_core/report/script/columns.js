// The columns of the results at the current setting: for the table, the card of one feature, and the download.
import { short } from "./page.js";
import { effectName, isCalled, labelOf, state, study } from "./state.js";

// The card and the download have all the columns of further steps, and the table has room for this many.
const MOST_EXTRAS = 3;
// What a spreadsheet would run, and what it would turn into a date or a number: SEPT2, 1-Mar, 007 or 2310009E13.
const FORMULA = /^\s*[=+\-@].*[\p{L}\p{N}_]/su;
const MONTH = "(jan|feb|mar|march|apr|april|may|jun|june|jul|july|aug|sep|sept|oct|nov|dec)";
const CONVERTED = new RegExp(`^(${MONTH}-?\\d{1,2}|\\d{1,2}-${MONTH}|0\\d+|\\d+e\\d+|\\d{12,})$`, "i");

/** Each has the `name` of the results' own column, and a `heading` if the table shows it. */
export function resultColumns() {
  const { names, symbols, descriptions } = study.features;
  const { entry, details, setting, observed, level } = state;
  const of = (values) => (row) => values.at(row);
  const limits = details.limits?.[level];
  const hasDirection = entry.sides !== null;
  const columns = [
    {
      name: "feature",
      heading: "Name",
      isText: true,
      isLabel: true,
      className: "clipped",
      value: (row) => symbols?.values[row] || names[row],
      cell: labelOf,
    },
    symbols && {
      heading: "ID",
      isText: true,
      isLabel: true,
      className: "clipped wide",
      value: of(names),
      cell: (row) => short(names[row]),
    },
    !symbols &&
      descriptions && {
        heading: descriptions.name,
        isText: true,
        isLabel: true,
        className: "clipped wide",
        value: of(descriptions.values),
      },
    hasDirection && {
      name: "observed_log_fc",
      heading: details.adjusts ? `Observed ${effectName(entry).toLowerCase()}` : effectName(entry),
      help: "The effect under the design, with nothing hidden removed",
      value: of(observed),
    },
    hasDirection && {
      name: "log_fc",
      heading: details.adjusts ? "After correction" : null,
      help: "The effect that was tested, with hidden patterns removed as far as the control says",
      className: "wide",
      value: of(setting.effect),
    },
    { name: "mean_expression", heading: "Mean", className: "wide", value: of(details.mean) },
    { name: "p_value", heading: "p\u2011value", className: details.hasFdr ? "wide" : "", value: of(setting.p) },
    details.hasFdr && {
      name: "adj_p_value",
      heading: "FDR",
      help: "The adjusted p-value",
      value: of(setting.adjusted),
    },
    limits && {
      name: "robust_to",
      heading: details.hasLimits ? "Survives batch split" : null,
      help: "The most lopsided hidden batch under which it is still called. Blank if it is not called under “None”.",
      value: (row) => limits.at(row) / 100 || Number.NaN,
      cell: (row) => ({ 0: "", 100: "any" })[limits.at(row)] ?? `${limits.at(row)}:${100 - limits.at(row)}`,
    },
    ...details.extras.map(({ name, label, isText, isWhole, values }, place) => ({
      name,
      heading: label,
      isText,
      isWhole,
      isSpare: place >= MOST_EXTRAS,
      help: "As it was run. It does not follow the controls.",
      className: "widest",
      value: of(values),
    })),
    { name: "status", isText: true, value: (row) => details.statuses[details.status.at(row)] },
    details.hasFdr && { name: "is_called", isText: true, value: (row) => (isCalled(row) ? "yes" : "no") },
  ];
  return columns.filter(Boolean);
}

/** Some rows as tab-separated text, with the names of the results' own columns. */
export function asText(rows) {
  const { names, symbols, descriptions } = study.features;
  const texts = [{ name: "feature", values: names }, symbols, descriptions].filter(Boolean);
  const columns = [
    ...texts.map(({ name, values }) => ({ name, isText: true, value: (row) => values[row] })),
    ...resultColumns().filter((column) => !column.isLabel),
  ];
  const cellOf = (column, row) => (column.isText ? inert(column.value(row)) : plainNumber(column.value(row)));
  const lines = rows.map((row) => columns.map((column) => cellOf(column, row)).join("\t"));
  return `${[columns.map((column) => inert(column.name)).join("\t"), ...lines].join("\n")}\n`;
}

const plainNumber = (value) => (Number.isNaN(value) ? "" : String(Number(value.toPrecision(4))));

/** Text that a spreadsheet would not leave alone gets an apostrophe, and text that would break a line, quotes. */
function inert(text) {
  const isAtRisk = CONVERTED.test(text) || (FORMULA.test(text) && Number.isNaN(Number(text)));
  const safe = (isAtRisk ? `'${text}` : text).replaceAll("\r", "\n");
  return /[\t\n"]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}
