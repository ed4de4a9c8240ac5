// The samples: how they compare, what the sheet explains of that, and their sizes and distributions.
import { Chart } from "./chart.js";
import { colouring, GREY, INK, SHARE_SCALE, signedScale } from "./colours.js";
import { gridScene, sortedBy } from "./maps.js";
import { amount, byId, digits, element, offer, onChoice, percent, range } from "./page.js";
import { extent } from "./pen.js";
import { state, study, watch } from "./state.js";
import { describeSample, dotRadius } from "./strip.js";

// With more samples than this, only those that stand out are named until the reader asks.
const MOST_NAMED = 30;
const HEIGHT = 400;

export function startSamples() {
  const ids = ["pca", "followed", "correlations", "shares", "distributions"];
  const charts = Object.fromEntries(ids.map((id) => [id, new Chart(id)]));
  const measureCharts = [];
  const choices = {};
  let chosenColumn;
  const draw = () => {
    const { samples } = state;
    const column = samples.columns[choices.colour];
    const colourBy = (name) => {
      chosenColumn = name;
      choices.colour = samples.columns.findIndex((each) => each.name === name);
      byId("colour").value = choices.colour;
      draw();
    };
    const canCompare = Boolean(samples.components);
    const explains = canCompare && samples.followed.names.length > 0;
    charts.pca.show(canCompare && pcaScene(samples, column, choices));
    charts.followed.show(explains && followedScene(samples, colourBy));
    charts.correlations.show(canCompare && correlationScene(samples, column));
    charts.shares.show(samples.shares?.names.length && sharesScene(samples.shares));
    charts.distributions.show(distributionScene(samples, column));
    while (measureCharts.length < samples.measures.length) {
      const figure = element("figure", { className: "chart" }, element("figcaption"));
      charts.distributions.figure.parentNode.append(figure);
      measureCharts.push(new Chart(figure));
    }
    measureCharts.forEach((chart, place) => {
      chart.show(samples.measures[place] && measureScene(samples, column, samples.measures[place]));
      chart.caption = samples.measures[place]?.caption ?? "";
    });
  };
  for (const name of ["colour", "across", "upward"]) {
    onChoice(name, (value) => {
      choices[name] = value;
      if (name === "colour") chosenColumn = state.samples.columns[value]?.name;
      draw();
    });
  }
  byId("named").addEventListener("change", draw);

  watch(["samples"], () => {
    const { samples } = state;
    byId("sample-plots").hidden = !samples;
    if (!samples) return;
    const components = range(samples.components?.shares.length ?? 0).map((number) => [number, `PC${number + 1}`]);
    // Another cell type has its own samples, and keeps the column that the reader chose.
    const same = samples.columns.findIndex((column) => column.name === chosenColumn);
    Object.assign(choices, {
      colour: same < 0 ? samples.colour : same,
      across: 0,
      upward: Math.min(1, components.length - 1),
    });
    offer("colour", [["", "nothing"], ...samples.columns.map((column, place) => [place, column.name])], choices.colour);
    offer("across", components, choices.across);
    offer("upward", components, choices.upward);
    byId("named").checked = samples.names.length <= MOST_NAMED;
    byId("sample-note").textContent = samples.note;
    charts.shares.caption = samples.shares?.caption ?? "";
    draw();
  });
}

/** The cell type or other level that the samples are of, if any. */
const subtitle = () => study.entries[state.entryNumber]?.levelName;

function pcaScene(samples, column, { across, upward }) {
  const { scores, shares } = samples.components;
  const colours = colouring(column);
  const ids = range(samples.names.length);
  const at = (sample) => [scores[across][sample], scores[upward][sample]];
  const axisOf = (number) => ({
    label: `PC${number + 1}, ${percent(shares[number])} of the variance`,
    range: extent(scores[number], 0.1),
  });
  const odd = ids.filter((sample) => samples.reasons[sample]);
  const named = new Set([...odd, ...(byId("named").checked ? ids : [])]);
  return {
    title: "Principal components",
    subtitle: subtitle(),
    height: HEIGHT,
    legend: colours.legend,
    x: axisOf(across),
    y: axisOf(upward),
    draw(pen) {
      for (const sample of ids) pen.dot(...at(sample), colours.of(sample), 1 + dotRadius(ids.length));
      for (const sample of odd) pen.ring(...at(sample), 8);
      pen.name([...named].map((sample) => [...at(sample), samples.names[sample]]));
    },
    points: {
      ids,
      at,
      describe: (sample) => describeSample(samples, sample, [column, samples.columns[samples.colour]]),
    },
  };
}

function followedScene({ followed, components }, colourBy) {
  const value = (row, column) => followed.shares[row][column];
  return gridScene({
    title: "What the components follow",
    subtitle: subtitle(),
    height: Math.min(HEIGHT, 80 + 44 * followed.names.length),
    rows: followed.names,
    columns: components.shares.map((_, number) => `PC${number + 1}`),
    value,
    scale: SHARE_SCALE,
    unit: "Adjusted R²",
    hasNumbers: true,
    describe: (row, column) =>
      `${followed.names[row]}\nexplains ${percent(value(row, column))} of PC${column + 1}. Click to colour by it.`,
    pick: (row) => colourBy(followed.names[row]),
  });
}

function correlationScene(samples, column) {
  const { samples: mapped, values } = samples.correlations;
  const { order, bar } = sortedBy(mapped, column, (sample) => samples.components.scores[0][sample]);
  const places = order.map((sample) => mapped.indexOf(sample));
  const value = (row, other) => values.at(places[row] * mapped.length + places[other]);
  const names = order.map((sample) => samples.names[sample]);
  const sizes = values
    .toArray()
    .filter((_, place) => place % (mapped.length + 1))
    .map(Math.abs)
    .sort((a, b) => a - b);
  return gridScene({
    title: `Correlation between samples${mapped.length < samples.names.length ? `, ${mapped.length} of them` : ""}`,
    subtitle: subtitle(),
    height: HEIGHT + 60,
    rows: names,
    columns: names,
    value,
    scale: signedScale(Math.max(1, Math.ceil(10 * sizes[Math.floor(0.99 * sizes.length)])) / 10),
    unit: "r",
    bar,
    describe: (row, other) => `${names[row]} and ${names[other]}\nr = ${value(row, other).toFixed(2)}`,
  });
}

function sharesScene({ names, boxes }) {
  return {
    title: "Shares of the variance",
    subtitle: subtitle(),
    height: Math.min(HEIGHT + 60, 80 + 44 * names.length),
    x: { label: "Share of a feature's variance", range: [-0.01, 1.01], format: percent },
    y: { names },
    draw(pen) {
      boxes.forEach(([low, first, median, third, high], place) => {
        pen.line(
          [
            [low, place],
            [high, place],
          ],
          GREY,
          1.5,
        );
        pen.box(first, place - 0.28, third, place + 0.28, "#8dbbdb");
        pen.line(
          [
            [median, place - 0.34],
            [median, place + 0.34],
          ],
          INK,
          2,
        );
      });
    },
    points: {
      ids: range(names.length),
      reach: Infinity,
      at: (place) => [boxes[place][2], place],
      describe: (place) =>
        `${names[place]}\nmedian ${percent(boxes[place][2])}, quartiles ${percent(boxes[place][1])} and ${percent(boxes[place][3])}`,
    },
  };
}

/** A scene with the samples side by side. `topOf` gives the height at which each is ringed and described. */
function sideBySide(samples, column, { title, y, drawOne, topOf, describe }) {
  const { order } = sortedBy(samples.names.keys(), column);
  const colours = colouring(column);
  const ids = range(order.length).filter((place) => topOf(order[place]) !== null);
  const at = (place) => [place, topOf(order[place])];
  return {
    title,
    subtitle: subtitle(),
    height: 300,
    legend: colours.legend,
    x: { names: order.map((sample) => samples.names[sample]) },
    y,
    draw(pen) {
      for (const place of ids) drawOne(pen, place, order[place], colours.of(order[place]));
      const odd = ids.filter((place) => samples.reasons[order[place]]);
      for (const place of odd) pen.ring(...at(place), 5);
      pen.name(odd.map((place) => [...at(place), samples.names[order[place]]]));
    },
    points: {
      ids,
      at,
      isColumn: true,
      reach: Infinity,
      describe: (place) => describeSample(samples, order[place], [column], describe(order[place])),
    },
  };
}

function distributionScene(samples, column) {
  const boxes = samples.distributions;
  return sideBySide(samples, column, {
    title: "Distribution of the values",
    y: { label: samples.valueLabel, range: extent(boxes.flat()) },
    topOf: (sample) => boxes[sample][2],
    describe: (sample) => `median ${digits(boxes[sample][2])}`,
    drawOne(pen, x, sample, colour) {
      const [low, first, median, third, high] = boxes[sample];
      pen.line(
        [
          [x, low],
          [x, high],
        ],
        colour,
      );
      pen.box(x - 0.35, first, x + 0.35, third, colour);
      pen.line(
        [
          [x - 0.35, median],
          [x + 0.35, median],
        ],
        "white",
        2,
      );
    },
  });
}

function measureScene(samples, column, { title, values }) {
  return sideBySide(samples, column, {
    title,
    y: { range: [0, 1.1 * Math.max(...values) || 1] },
    topOf: (sample) => values[sample],
    describe: (sample) => `${title}: ${amount(values[sample])}`,
    drawOne: (pen, x, sample, colour) => pen.box(x - 0.4, 0, x + 0.4, values[sample], colour),
  });
}
