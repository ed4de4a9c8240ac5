// One feature: its value in every sample, its effect in every comparison, and its numbers.
import { valuesOf } from "./blocks.js";
import { Chart } from "./chart.js";
import { CALL_COLOURS, QUIET } from "./colours.js";
import { resultColumns } from "./columns.js";
import { byId, cellText, digits, element, link, offer, onChoice } from "./page.js";
import { extent } from "./pen.js";
import { callOf, effectName, everySettingWords, labelOf, rowName, state, study, update, watch } from "./state.js";
import { stripScene } from "./strip.js";

const ROW_HEIGHT = 20;
const ROLES = ["along", "series", "pairs"];

/** Choose a feature, and bring its card into view. */
export async function pickFeature(row) {
  await update({ picked: row });
  for (const id of ["values", "card-name"]) byId(id).scrollIntoView({ block: "nearest" });
}

export const featureLink = (row) => link(labelOf(row), () => pickFeature(row));

const fdrText = (before, adjusted) => (Number.isNaN(adjusted) ? "" : `${before}FDR ${digits(adjusted)}`);

export function describeFeature(row) {
  const { entry, observed, setting } = state;
  const name = study.features.names[row];
  const lines = [
    labelOf(row) === name ? name : `${labelOf(row)} (${name.slice(0, 24)}${name.length > 24 ? "…" : ""})`,
    entry.sides && `${effectName(entry)} ${digits(observed.at(row))}`,
    `p ${digits(setting.p.at(row))}${fdrText(", ", setting.adjusted.at(row))}`,
  ];
  return lines.filter(Boolean).join("\n");
}

export function startCard() {
  const [values, elsewhere] = [new Chart("values"), new Chart("elsewhere")];
  let layout = {};
  const drawValues = () => {
    const own = valuesOf(state.samples, state.feature);
    values.show(valuesScene(own, layout));
    values.caption = valuesCaption(own);
  };
  for (const role of ROLES) {
    onChoice(role, (place) => {
      layout[role] = place;
      drawValues();
    });
  }
  watch(["entry"], () => {
    layout = { ...state.details.layout };
    const columns = (state.samples?.columns ?? []).map((column, place) => [place, column.name]);
    for (const role of ROLES) offer(role, [["", "nothing"], ...columns], layout[role]);
  });
  watch(["entry", "feature"], drawValues);
  watch(["setting", "settingKey", "level", "feature"], () => {
    showNumbers();
    elsewhere.show(effectsScene());
  });
}

function valuesScene(values, layout) {
  const { samples, details, feature, entry } = state;
  const title = `${labelOf(feature)} in each sample`;
  if (!values) return { title, height: 80, message: "Its values are not in this page." };
  const [along, series, pairs] = ROLES.map((role) => samples.columns[layout[role]]);
  const scene = stripScene(samples, values, { along, series, pairs, compared: details.compared });
  return { ...scene, title, subtitle: entry.heading, height: 270, y: { ...scene.y, label: samples.valueLabel } };
}

function valuesCaption(values) {
  const { samples, details } = state;
  if (!values) return samples ? study.valuesNote : "";
  const parts = [
    "Before any correction for batches.",
    details.compared?.includes(false) && "Pale points are outside this comparison.",
    samples.reasons.some(Boolean) && "A ringed sample stands out in the checks of quality.",
    values.some(Number.isNaN) && "A cross is a sample with no value.",
  ];
  return parts.filter(Boolean).join(" ");
}

function showNumbers() {
  const { feature: row, details, entry } = state;
  const { names, descriptions } = study.features;
  const status = details.statuses[details.status.at(row)];
  const call = callOf(row);
  const side = call === "up" ? entry.sides[0] : call === "down" ? entry.sides[1] : "called";
  const uncalled = details.limits?.[state.level].at(row) ? "called only under a milder batch" : "not called";
  const verdict = status !== "ok" ? `not tested: ${status}` : !details.hasFdr ? "" : call ? side : uncalled;
  const mark = element("span", { className: "quiet" }, verdict);
  mark.style.color = CALL_COLOURS[call] ?? "";
  byId("card-name").replaceChildren(element("span", {}, labelOf(row)), " ", mark);
  const about = [descriptions?.values[row], names[row] !== labelOf(row) && names[row]];
  byId("card-about").textContent = about.filter(Boolean).join(" · ");
  const pairs = resultColumns()
    .filter((column) => column.heading && !column.isLabel)
    .map((column) => [column.heading, cellText(column, row)])
    .filter(([, text]) => text !== "");
  byId("card-numbers").replaceChildren(
    ...pairs.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]),
  );
}

/** The effect in each entry that has a direction, if any other has. */
function effectsScene() {
  const { feature: row, everyEntry } = state;
  const lines = study.entries
    .map((entry, number) => {
      const { setting, observed } = everyEntry[number];
      const [effect, margin, adjusted] = [setting.effect, setting.margin, setting.adjusted].map((each) => each.at(row));
      return { entry, number, effect, margin, adjusted, observed: observed.at(row), call: callOf(row, setting) };
    })
    .filter(({ entry }) => entry.sides);
  if (lines.every(({ number }) => number === state.entryNumber)) return null;
  const height = 64 + ROW_HEIGHT * lines.length;
  const ends = lines.flatMap(({ effect, margin, observed }) => [effect - margin, effect + margin, effect, observed]);
  return {
    title: `${labelOf(row)} in each ${study.entryNoun}`,
    subtitle: everySettingWords(),
    height,
    leastHeight: height + 50,
    x: { label: lines[0].entry.effectLabel, range: extent([0, ...ends]) },
    y: { names: lines.map(({ entry }) => rowName(entry)) },
    draw(pen) {
      pen.rule({ x: 0 });
      for (const [place, { effect, margin, observed, call }] of lines.entries()) {
        if (Number.isNaN(effect)) pen.write("not tested", pen.left + 6, pen.y(place), { colour: QUIET });
        const colour = CALL_COLOURS[call] ?? QUIET;
        pen.line(
          [
            [effect - margin, place],
            [effect + margin, place],
          ],
          colour,
          2,
        );
        pen.dot(effect, place, colour);
        pen.ring(observed, place, 4.5);
      }
    },
    points: {
      ids: lines.map((_, place) => place).filter((place) => !Number.isNaN(lines[place].effect)),
      reach: 60,
      at: (place) => [lines[place].effect, place],
      describe(place) {
        const { entry, effect, observed, adjusted } = lines[place];
        return `${entry.title}\nobserved ${digits(observed)}, corrected ${digits(effect)}${fdrText("\n", adjusted)}`;
      },
      pick: (place) => update({ entryNumber: lines[place].number, picked: row }),
    },
  };
}
