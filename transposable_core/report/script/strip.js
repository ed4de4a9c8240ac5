// A number for each sample: by group with the groups' means, or against time, with any pairs joined.
import { colouring, GREY, INK, QUIET, valueText } from "./colours.js";
import { digits, range } from "./page.js";
import { extent } from "./pen.js";

// The part of the axis that one group's points take, where groups lie one apart.
const GROUP_WIDTH = 0.6;
const MOST_SERIES = 6;
const MOST_TICKS = 8;
// Multiples of this cover [0, 1) evenly, and so stand in for random jitter.
const GOLDEN_RATIO = 0.618034;

/** A sample's name, its values in some columns, and why it stands out if it does. */
export function describeSample(samples, sample, columns, ...more) {
  const values = [...new Set(columns)].filter(Boolean).map((column) => `${column.name}: ${valueText(column, sample)}`);
  return [samples.names[sample], ...more, ...values, samples.reasons[sample]].filter(Boolean).join("\n");
}

export const dotRadius = (count) => Math.min(Math.max(45 / Math.sqrt(count), 2), 4.5);

function groupsOf(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return [...groups.values()];
}

/** `along`, `series` and `pairs` are columns of the sheet, or nothing. Samples that are not `compared` are pale. */
export function stripScene(samples, values, { along, series, pairs, compared }) {
  const axis = along?.time ?? along ?? { levels: [""], values: values.map(() => 0) };
  const colours = colouring(series ?? (axis.levels && along));
  // A few series stand side by side within a group, unless they are the groups or the pairs themselves.
  const isApart = series?.levels?.length <= MOST_SERIES && series !== along && series !== pairs;
  const seriesOf = (sample) => (isApart ? (series.values[sample] ?? 0) : 0);
  const nSeries = isApart ? series.levels.length : 1;
  const width = axis.levels ? GROUP_WIDTH / nSeries : 0;
  const centreOf = (sample) => axis.values[sample] + width * (seriesOf(sample) - (nSeries - 1) / 2);
  // A pair's samples move alike, so that the slope of its line is true.
  const jitterOf = (sample) => (((pairs?.values[sample] ?? sample) * GOLDEN_RATIO) % 1) - 0.5;
  const xOf = (sample) => centreOf(sample) + 0.7 * width * jitterOf(sample);

  const placed = range(values.length).filter((sample) => axis.values[sample] !== null);
  const present = placed.filter((sample) => !Number.isNaN(values[sample]));
  const [low, high] = extent(values, 0.08);
  const floor = present.length < placed.length ? low - 0.1 * (high - low) : low;
  const at = (sample) => [xOf(sample), Number.isNaN(values[sample]) ? (low + floor) / 2 : values[sample]];
  /** The mean of some samples at each of their places, from left to right. */
  const means = (some, placeOf) =>
    groupsOf(some, placeOf)
      .map((alike) => [placeOf(alike[0]), alike.reduce((sum, sample) => sum + values[sample], 0) / alike.length])
      .sort(([a], [b]) => a - b);
  const places = [...new Set(placed.map((sample) => axis.values[sample]))].sort((a, b) => a - b);
  const areSpaced = places.slice(1).every((place, step) => place - places[step] > 0.06 * (places.at(-1) - places[0]));
  const ticks = places.length <= MOST_TICKS && areSpaced ? places : undefined;

  return {
    legend: series ? colours.legend : [],
    x: axis.levels ? { label: axis.name, names: axis.levels } : { label: axis.name, range: extent(places), ticks },
    y: { range: [floor, high] },
    draw(pen) {
      // Missing values lie below a line, or they would seem to be low ones.
      if (floor < low) pen.rule({ y: low });
      const joined = pairs ? present.filter((sample) => pairs.values[sample] !== null) : [];
      for (const line of groupsOf(joined, (sample) => `${pairs.values[sample]} ${seriesOf(sample)}`))
        pen.line(means(line, xOf), GREY, 0.8);
      // Times that the samples share get a line through the means of each series.
      if (along?.time && places.length <= Math.max(MOST_TICKS, present.length / 2)) {
        for (const course of groupsOf(present, seriesOf))
          pen.line(means(course, centreOf), isApart ? colours.of(course[0]) : INK, 1.8);
      }
      for (const sample of placed) {
        const [x, y] = at(sample);
        pen.context.globalAlpha = compared?.[sample] === false ? 0.35 : 1;
        if (Number.isNaN(values[sample])) pen.write("×", pen.x(x), pen.y(y), { align: "center", colour: QUIET });
        else pen.dot(x, y, colours.of(sample), dotRadius(values.length));
        if (samples.reasons[sample]) pen.ring(x, y);
      }
      pen.context.globalAlpha = 1;
      for (const [x, y] of axis.levels ? means(present, centreOf) : [])
        pen.line(
          [
            [x - width / 2, y],
            [x + width / 2, y],
          ],
          INK,
          1.6,
        );
    },
    points: {
      ids: placed,
      at,
      describe: (sample) =>
        describeSample(samples, sample, [along, series, pairs], digits(values[sample]) || "no value"),
    },
  };
}
