// Heat maps: of the table's features in every sample, of their effects in every comparison, and of any small grid.
import { valuesOf } from "./blocks.js";
import { pickFeature } from "./card.js";
import { Chart } from "./chart.js";
import { colouring, INK, SHARE_SCALE, signedScale } from "./colours.js";
import { digits, range } from "./page.js";
import { everySettingWords, isCalled, labelOf, rowName, state, study, update, watch } from "./state.js";
import { describeSample } from "./strip.js";

const Z_REACH = 2.5;
const MOST_WITH_NUMBERS = 12;
const ROWS_PER_BAR = 30;
const HEIGHT = 470;

/**
 * A grid of `value(row, column)`, under names for its `rows` and `columns`.
 * It may have a `bar` of colours over the columns, numbers in its cells, and a dot where `isMarked`.
 */
export function gridScene({ rows, columns, value, scale, unit, bar, hasNumbers, isMarked, describe, pick, ...rest }) {
  // The bar takes several rows where one would be too thin to see.
  const first = bar ? Math.ceil(rows.length / ROWS_PER_BAR) : 0;
  const cellOf = (id) => [Math.floor(id / columns.length), id % columns.length];
  const ids = range(rows.length * columns.length);
  const marks = scale.marks.map((mark) => ({ colour: scale.colour(mark), text: String(mark) }));
  return {
    ...rest,
    legend: [{ text: `${unit}:` }, ...marks, ...(bar?.legend ?? [])],
    x: { names: columns },
    y: { names: [...range(first).map((place) => (place ? "" : bar.name)), ...rows] },
    draw(pen) {
      for (const column of bar ? columns.keys() : [])
        pen.box(column - 0.5, -0.5, column + 0.5, first - 0.5, bar.of(column));
      for (const [row, column] of ids.map(cellOf)) {
        const [number, y] = [value(row, column), row + first];
        pen.box(column - 0.5, y - 0.5, column + 0.5, y + 0.5, scale.colour(number));
        if (isMarked?.(row, column)) pen.dot(column, y, INK, 3);
        if (hasNumbers && Number.isFinite(number)) {
          pen.write(number.toFixed(2), pen.x(column), pen.y(y), {
            align: "center",
            colour: number > 0.65 ? "white" : INK,
          });
        }
      }
    },
    points: {
      ids,
      reach: Infinity,
      at: (id) => [cellOf(id)[1], cellOf(id)[0] + first],
      describe: (id) => describe(...cellOf(id)),
      pick: (id) => pick?.(...cellOf(id)),
    },
  };
}

/** Some samples in the order of a column's values, and the bar that shows them. */
export function sortedBy(some, column, next = () => 0) {
  const keyOf = (sample) => (column?.time ?? column)?.values[sample] ?? Number.MAX_VALUE;
  const order = [...some].sort((a, b) => keyOf(a) - keyOf(b) || next(a) - next(b));
  const { of, legend } = colouring(column);
  return { order, bar: column && { name: column.name, legend, of: (place) => of(order[place]) } };
}

function standardised(values) {
  const present = values.filter(Number.isFinite);
  const mean = present.reduce((sum, value) => sum + value, 0) / present.length;
  const spread = Math.hypot(...present.map((value) => value - mean)) / Math.sqrt(present.length);
  return values.map((value) => (value - mean) / (spread || 1));
}

/** Some features' values, each standardised. */
export function valueMap(wanted) {
  const { samples, details, entry } = state;
  const found = wanted.map((row) => valuesOf(samples, row));
  const rows = wanted.filter((_, place) => found[place]);
  if (!rows.length) return null;
  const values = found.filter(Boolean);
  const scores = values.map(standardised);
  const [along, series] = [details.layout.along, details.layout.series].map((place) => samples.columns[place]);
  const { order, bar } = sortedBy(
    samples.names.keys(),
    series ?? along,
    (sample) => (along?.time ?? along)?.values[sample] ?? 0,
  );
  return gridScene({
    title: `These ${study.noun}s in each sample`,
    subtitle: entry.heading,
    height: Math.min(HEIGHT, 170 + 22 * rows.length),
    rows: rows.map(labelOf),
    columns: order.map((sample) => samples.names[sample]),
    value: (row, column) => scores[row][order[column]],
    scale: signedScale(Z_REACH),
    unit: "z-score",
    bar,
    describe: (row, column) =>
      describeSample(
        samples,
        order[column],
        [along, series],
        `${labelOf(rows[row])}: ${digits(values[row][order[column]]) || "no value"}`,
      ),
    pick: (row) => pickFeature(rows[row]),
  });
}

export function startMaps() {
  const effects = new Chart("effects");
  watch(["setting", "settingKey", "level"], () => effects.show(effectMap()));
  new Chart("similarity").show(study.similarity && similarityMap(study.similarity));
}

/** The observed effects of the top features, for which the entries take turns. */
function effectMap() {
  const signed = study.entries
    .map((entry, number) => ({ entry, number, ...state.everyEntry[number] }))
    .filter(({ entry }) => entry.sides);
  const features = [...study.mapped];
  if (signed.length < 2 || !features.length) return null;
  const effectsOf = (feature) => signed.map(({ observed }) => observed.at(feature) || 0);
  const total = (feature) => effectsOf(feature).reduce((sum, effect) => sum + effect);
  features.sort((a, b) => total(b) - total(a));
  const value = (row, column) => signed[row].observed.at(features[column]);
  const sizes = features
    .flatMap(effectsOf)
    .map(Math.abs)
    .sort((a, b) => a - b);
  const height = 130 + signed.length * (signed.length > 12 ? 13 : 28);
  return gridScene({
    title: `The top ${study.noun}s in each ${study.entryNoun}`,
    subtitle: `Dots are calls at ${everySettingWords()}`,
    height,
    leastHeight: height + 50,
    rows: signed.map(({ entry }) => rowName(entry)),
    columns: features.map(labelOf),
    value,
    scale: signedScale(Number(sizes[Math.floor(0.95 * sizes.length)].toPrecision(2)) || 1),
    unit: signed[0].entry.effectLabel,
    isMarked: (row, column) => isCalled(features[column], signed[row].setting),
    describe: (row, column) =>
      `${labelOf(features[column])}\n${signed[row].entry.title}: ${digits(value(row, column)) || "not tested"}`,
    pick(row, column) {
      update({ entryNumber: signed[row].number });
      pickFeature(features[column]);
    },
  });
}

function similarityMap({ labels, shares, alpha }) {
  const names = labels.map((label) => study.entries.find((entry) => entry.label === label).title);
  const value = (row, column) => shares[row][column];
  return gridScene({
    title: "How alike the responses are",
    subtitle: `Effects called in either, at a local false sign rate of ${alpha}`,
    height: Math.max(340, 150 + 12 * names.length),
    leastHeight: 200 + 12 * names.length,
    rows: names,
    columns: names,
    value,
    scale: SHARE_SCALE,
    unit: "Share alike",
    hasNumbers: names.length <= MOST_WITH_NUMBERS,
    describe: (row, column) =>
      `${names[row]} and ${names[column]}\n${digits(value(row, column)) || "nothing to compare"}`,
  });
}
