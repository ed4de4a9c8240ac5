// Colours that stay distinct to colour-blind readers.
import { amount, range } from "./page.js";
import { study } from "./state.js";

export const INK = "#1f2328";
export const QUIET = "#59636e";
export const GREY = "#aab1b9";
export const PALE = "#e3e6ea";
export const CALL_COLOURS = { up: "#d55e00", down: "#0072b2", called: "#d55e00" };

const MOST_IN_LEGEND = 12;
// The angle between the hues of two levels in turn, which keeps any few of them far apart.
const GOLDEN_ANGLE = 137.5;

/** A function from [0, 1] to a colour between some evenly spaced ones. */
function ramp(...stops) {
  const parts = stops.map((hex) => [1, 3, 5].map((start) => Number.parseInt(hex.slice(start, start + 2), 16)));
  return (share) => {
    if (share === null || Number.isNaN(share)) return GREY;
    const place = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
    const low = Math.min(Math.floor(place), stops.length - 2);
    const mixed = parts[low].map((value, channel) => value + (place - low) * (parts[low + 1][channel] - value));
    return `rgb(${mixed.map(Math.round)})`;
  };
}

const ordered = ramp("#3b1a6b", "#2f6c9c", "#2ba88a", "#d8c72e");
const signed = ramp("#1a5c9e", "#8dbbdb", "#fafafa", "#f0a67f", "#b3301a");
const amounts = ramp("#fafcff", "#8dbbdb", "#14508c");

/** The colours of a heat map from -reach to reach. */
export const signedScale = (reach) => ({
  colour: (value) => signed(0.5 + value / (2 * reach)),
  marks: [-reach, -reach / 2, 0, reach / 2, reach],
});

export const SHARE_SCALE = { colour: amounts, marks: [0, 0.5, 1] };

/** A sample's value in a column of the sheet, as text. */
export function valueText(column, sample) {
  const value = column.values[sample];
  return value === null ? "missing" : column.levels ? column.levels[value] : String(Number(value.toPrecision(10)));
}

/** The colour of each sample by a column of the sheet, which may be none, and the legend. */
export function colouring(column) {
  if (!column) return { of: () => study.palette[0], legend: [] };
  const { levels, values } = column;
  const distinct = [...new Set(values)].filter((value) => value !== null).sort((a, b) => a - b);
  const isFew = distinct.length <= MOST_IN_LEGEND;
  const [low, high] = [distinct[0], distinct.at(-1)];
  const colourOf = (value) => {
    if (value === null) return GREY;
    // Doses and times are often bunched at one end, so a few go by rank.
    if (!levels)
      return ordered(isFew ? distinct.indexOf(value) / (distinct.length - 1 || 1) : (value - low) / (high - low));
    if (levels.length <= study.palette.length) return study.palette[value];
    return `hsl(${(205 + GOLDEN_ANGLE * value) % 360} 62% ${value % 2 ? 38 : 55}%)`;
  };
  const shown = isFew ? distinct : levels ? [] : range(3).map((step) => low + (step * (high - low)) / 2);
  const legend = [
    { text: shown.length ? `${column.name}:` : `${column.name}: ${distinct.length} levels` },
    ...shown.map((value) => ({ colour: colourOf(value), text: levels ? levels[value] : amount(value) })),
    ...(values.includes(null) ? [{ colour: GREY, text: "missing" }] : []),
  ];
  return { of: (sample) => colourOf(values[sample]), legend };
}
