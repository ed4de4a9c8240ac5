// The table of features, and the volcano and MA plots that are linked to it.
import { describeFeature, pickFeature } from "./card.js";
import { Chart } from "./chart.js";
import { CALL_COLOURS, GREY, INK, PALE } from "./colours.js";
import { asText, resultColumns } from "./columns.js";
import { valueMap } from "./maps.js";
import { byId, grouped, offer, onChoice, range, save } from "./page.js";
import { extent } from "./pen.js";
import {
  callOf,
  effectName,
  isFiltered,
  labelOf,
  ranking,
  settingWords,
  showOptions,
  state,
  study,
  update,
  watch,
} from "./state.js";
import { Table } from "./table.js";

const PAGE_ROWS = 20;
const MOST_NAMED = 10;
const SMALLEST_P = 1e-300;

export function startFeatures() {
  const [volcano, ma, heatmap, histogram] = ["volcano", "ma", "heatmap", "p-values"].map((id) => new Chart(id));
  const clouds = [volcano, ma];
  const table = new Table("table", PAGE_ROWS, {
    pick: pickFeature,
    point: (row) => clouds.map((chart) => chart.point(row)),
    page: (rows) => heatmap.show(valueMap(rows)),
  });
  byId("search").addEventListener("input", ({ target }) => update({ query: target.value, picked: null }));
  byId("show").addEventListener("change", ({ target }) => update({ show: target.value, picked: null }));
  onChoice("effect", (value) => update({ isObserved: value === 1 }));
  byId("download").addEventListener("click", () => {
    const name = `${state.entry.title} ${settingWords()}.tsv`;
    // Without the mark, Excel reads the text in a local code page.
    const text = asText(table.rows);
    save(new Blob([/[^\0-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/tab-separated-values" }), name);
  });

  watch(["rows"], () => {
    const columns = resultColumns().filter((column) => column.heading && !column.isSpare);
    offer("show", showOptions(state), state.show);
    table.show(columns, state.rows, (row) => callOf(row));
    byId("not-found").textContent = state.notFound.length ? `Not found: ${state.notFound.join(", ")}` : "";
    byId("table-note").textContent = tableNote();
  });
  watch(["rows", "isObserved"], () => {
    const hasChoice = state.details.hasObserved && state.details.adjusts;
    offer(
      "effect",
      hasChoice
        ? [
            [1, "as observed"],
            [0, "after correction"],
          ]
        : [],
      Number(state.isObserved),
    );
    cloudScenes().forEach((scene, place) => {
      clouds[place].show(scene);
    });
  });
  watch(["setting"], () => histogram.show(histogramScene()));
  watch(["picked"], () => table.reveal(state.picked));
  watch(["feature", "rows"], () => {
    table.mark(state.feature);
    for (const chart of clouds) chart.drawMarks();
  });
}

function tableNote() {
  const { details, entry } = state;
  const order =
    entry.leading === "cautious" && details.limits ? "the confounding that they survive" : "p-value, as it was run";
  const calls = details.hasFdr ? "Calls have a coloured edge and come first, and rows are ranked" : "Rows are ranked";
  return `${calls} by ${order}.`;
}

/** The volcano and the MA plot. A test with no direction gets one plot, of its evidence against the mean. */
function cloudScenes() {
  const { entry, details, setting, observed } = state;
  const isObserved = state.isObserved && details.hasObserved;
  const count = study.features.names.length;
  const axisOf = (label, value) => ({ label, values: Float64Array.from({ length: count }, (_, row) => value(row)) });
  const evidence = axisOf("−log₁₀ p", (row) => -Math.log10(Math.max(setting.p.at(row), SMALLEST_P)));
  const mean = axisOf(`Mean ${details.valueLabel.toLowerCase()}`, (row) =>
    Number.isNaN(evidence.values[row]) ? Number.NaN : details.mean.at(row),
  );
  if (!entry.sides) return [cloud("Evidence against the mean", mean, evidence, []), null];
  const stage = !details.adjusts ? "" : isObserved ? ", as observed" : ", after correction";
  const effect = axisOf(effectName(entry) + stage, (row) => (isObserved ? observed : setting.effect).at(row));
  const limits = details.threshold ? [-details.threshold, details.threshold] : [0];
  return [
    cloud(
      "Volcano plot",
      effect,
      evidence,
      limits.map((x) => ({ x })),
    ),
    cloud(
      "MA plot",
      mean,
      effect,
      limits.map((y) => ({ y })),
    ),
  ];
}

function cloud(title, x, y, rules) {
  const { entry, details, setting, level } = state;
  const isDrawn = (row) => Number.isFinite(x.values[row]) && Number.isFinite(y.values[row]);
  const at = (row) => [x.values[row], y.values[row]];
  const all = ranking().filter(isDrawn);
  // A search or a set brings its features to the front, and the rest fade.
  const front = isFiltered() ? state.rows.filter(isDrawn) : all;
  const byCall = { none: [], down: [], up: [], called: [] };
  for (const row of front) byCall[callOf(row) ?? "none"].push(row);
  const radius = Math.min(Math.max(170 / Math.sqrt(front.length + 1), 1.6), 4);
  const sides = entry.sides
    ? [
        ["down", entry.sides[1]],
        ["up", entry.sides[0]],
      ]
    : [["called", "called"]];
  const legend = details.hasFdr
    ? sides.map(([call, side]) => ({ colour: CALL_COLOURS[call], text: `${grouped(byCall[call].length)} ${side}` }))
    : [];
  if (isFiltered())
    legend.push({
      colour: INK,
      text: `${grouped(byCall.none.length)} ${details.hasFdr ? "not called" : "in the table"}`,
    });
  const named = front.filter((row) => isFiltered() || callOf(row) || !setting.counts[level][0]).slice(0, MOST_NAMED);
  return {
    title,
    subtitle: [entry.heading, settingWords(), details.sets?.names[state.setNumber]].filter(Boolean).join(" · "),
    legend,
    height: 370,
    x: { label: x.label, range: extent(x.values) },
    y: { label: y.label, range: extent(y.values) },
    draw(pen) {
      if (isFiltered()) pen.cloud(all, x.values, y.values, PALE, 1.8);
      for (const [call, rows] of Object.entries(byCall)) {
        pen.cloud(rows, x.values, y.values, CALL_COLOURS[call] ?? (isFiltered() ? INK : GREY), radius);
      }
      for (const rule of rules) pen.rule(rule);
    },
    marks(pen) {
      const chosen = [state.feature].filter(isDrawn);
      for (const row of chosen) pen.ring(...at(row));
      pen.name([...new Set([...chosen, ...named])].map((row) => [...at(row), labelOf(row)]));
    },
    points: { ids: front, at, describe: describeFeature, pick: pickFeature },
  };
}

function histogramScene() {
  const { details, setting, entry } = state;
  const ordinary = details.ordinaryBins;
  const width = 1 / ordinary.length;
  const bins = ordinary.map(() => 0);
  for (let row = 0; row < setting.p.length; row++) {
    const p = setting.p.at(row);
    if (!Number.isNaN(p)) bins[Math.min(Math.floor(p / width), bins.length - 1)]++;
  }
  const steps = ordinary.flatMap((count, bin) => [
    [bin * width, count],
    [(bin + 1) * width, count],
  ]);
  const legend = [
    { colour: GREY, text: setting.clause || "as tested" },
    { colour: INK, text: "ordinary test" },
  ];
  return {
    title: "P-values",
    subtitle: entry.heading,
    legend: details.adjusts ? legend : [],
    x: { label: "p-value", range: [0, 1] },
    y: { label: "Count", range: [0, 1.05 * Math.max(...bins, ...ordinary, 1)] },
    draw(pen) {
      for (const [bin, count] of bins.entries()) pen.box((bin + 0.04) * width, 0, (bin + 0.96) * width, count, GREY);
      if (details.adjusts) pen.line(steps, INK, 1.4);
    },
    points: {
      ids: range(bins.length),
      isColumn: true,
      at: (bin) => [(bin + 0.5) * width, bins[bin]],
      describe: (bin) => `${grouped(bins[bin])} from ${(bin * width).toFixed(2)} to ${((bin + 1) * width).toFixed(2)}`,
    },
  };
}
