// What was removed: a row for each hidden pattern, and the samples' places on the chosen one.
import { featureLink } from "./card.js";
import { Chart } from "./chart.js";
import { byId, percent, range } from "./page.js";
import { labelOf, state, study, watch } from "./state.js";
import { stripScene } from "./strip.js";
import { Table } from "./table.js";

const PAGE_ROWS = 8;

export function startPatterns() {
  const chart = new Chart("pattern");
  const pick = (number) => {
    table.mark(number);
    chart.show(patternScene(number));
  };
  const table = new Table("pattern-table", PAGE_ROWS, { pick });
  watch(["entry"], () => {
    const { patterns = [], noPatterns = "The samples' values are no longer in the object." } = state.details;
    byId("patterns").hidden = !patterns.length;
    byId("no-patterns").textContent = patterns.length ? "" : noPatterns;
    if (!patterns.length) return;
    table.show(columns(patterns), range(patterns.length));
    pick(0);
  });
}

function columns(patterns) {
  const followers = (number) =>
    patterns[number].columns
      .map(([place, share]) => `${state.samples.columns[place].name} (${percent(share)})`)
      .join(", ");
  const links = (number) => patterns[number].features.map(featureLink);
  return [
    { heading: "Pattern", isWhole: true, value: (number) => number + 1 },
    {
      heading: "Share of variance",
      help: "Of the variation that the design leaves",
      className: "wide",
      value: (number) => patterns[number].share,
      cell: (number) => percent(patterns[number].share),
    },
    {
      heading: "Split between the groups",
      help: "50:50 is unrelated to the comparison, and 100:0 is the comparison itself",
      value: (number) => patterns[number].split,
      cell: (number) => `${patterns[number].split}:${100 - patterns[number].split}`,
    },
    {
      heading: "Follows, in the sheet",
      help: "The share of it that a column explains",
      isText: true,
      value: (number) => followers(number) || "no column",
    },
    {
      heading: `Top ${study.noun}s`,
      isText: true,
      value: (number) => labelOf(patterns[number].features[0]),
      className: "names",
      cell: links,
    },
  ];
}

function patternScene(number) {
  const { samples, details, entry } = state;
  const pattern = details.patterns[number];
  const along = samples.columns[details.layout.along];
  const series = samples.columns[pattern.columns[0]?.[0] ?? details.layout.series];
  const scene = stripScene(samples, pattern.scores, { along, series, compared: details.compared });
  return {
    ...scene,
    title: `Hidden pattern ${number + 1}`,
    subtitle: entry.heading,
    y: { ...scene.y, label: "Score" },
  };
}
