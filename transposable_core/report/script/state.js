// What the reader has chosen, and what follows from it. Every part of the page draws from this one object.
import { openAll } from "./blocks.js";
import { range, short } from "./page.js";
import { search } from "./search.js";

/** The page's data, as report/__init__.py packed it. */
export const study = {};

export const state = {
  // Chosen with the controls. A null leaves the choice to the analysis.
  entryNumber: 0,
  settingKey: null,
  level: 0,
  query: "",
  show: "all",
  setNumber: null,
  isObserved: true,
  picked: null,
  // Worked out from those.
  entry: null,
  observed: null,
  details: null,
  samples: null,
  setting: null,
  everyEntry: [],
  rows: [],
  notFound: [],
  feature: null,
};

const watchers = [];
let queue = Promise.resolve();
let waiting = 0;

/** Run `draw` whenever one of these parts of the state has changed. */
export function watch(names, draw) {
  watchers.push({ names, draw, seen: null });
}

/** Changes take turns, since each may have to open blocks first. */
export function update(changes) {
  document.body.setAttribute("aria-busy", ++waiting > 0);
  const done = queue.then(() => apply(changes));
  queue = Promise.allSettled([done]);
  return done.finally(() => document.body.setAttribute("aria-busy", --waiting > 0));
}

async function apply(changes) {
  const before = { ...state };
  const next = { ...state, ...changes };
  if (study.entries.length) {
    const entry = study.entries[next.entryNumber];
    const open = async (each) => ({
      observed: await openAll(each.observed),
      setting: await openAll(settingOf(each, next.settingKey)),
    });
    const [details, everyEntry] = await Promise.all([openAll(entry.details), Promise.all(study.entries.map(open))]);
    Object.assign(next, { entry, details, everyEntry, samples: details.samples, ...everyEntry[next.entryNumber] });
    if (!details.sets?.members || details.sets.names !== before.details?.sets?.names) next.setNumber = null;
    if (!showOptions(next).some(([value]) => value === next.show)) next.show = "all";
  }
  Object.assign(state, next);
  if (state.entry) {
    const inputs = ["entry", "setting", "level", "query", "show", "setNumber"];
    if (inputs.some((name) => state[name] !== before[name])) {
      const found = search(study.features, state.query);
      Object.assign(state, { rows: matchingRows(found), notFound: found?.absent ?? [] });
    }
    state.feature = state.picked ?? state.rows[0] ?? before.feature;
  }
  for (const watcher of watchers) {
    const now = watcher.names.map((name) => state[name]);
    if (watcher.seen?.every((value, place) => value === now[place])) continue;
    watcher.seen = now;
    watcher.draw();
  }
}

/** An entry's setting of that key if it has one, and otherwise the one that it was run with. */
export function settingOf(entry, key) {
  return entry.settings.find((each) => each.key === key) ?? entry.settings.find((each) => each.key === entry.leading);
}

export const isCalled = (row, setting = state.setting) => (setting.called.at(row) >> state.level) % 2 === 1;

/** `up` or `down` for a call, `called` for one with no direction, and otherwise null. */
export function callOf(row, setting = state.setting) {
  if (!isCalled(row, setting)) return null;
  const effect = setting.effect.at(row);
  return effect > 0 ? "up" : effect < 0 ? "down" : "called";
}

export const labelOf = (row) => short(study.features.symbols?.values[row] || study.features.names[row]);

/** In words, where the controls stand. */
export const settingWords = () =>
  state.details.hasFdr ? [`FDR ${study.levels[state.level]}`, state.setting.clause].filter(Boolean).join(", ") : "";

/** The same for a plot of all entries, of which some may lack the chosen setting. */
export function everySettingWords() {
  const areAlike = state.everyEntry.every(({ setting }) => setting.key === state.setting.key);
  return areAlike ? settingWords() : `FDR ${study.levels[state.level]}, each under its own setting`;
}

export const effectName = (entry) => entry.effectLabel + (entry.isSlope ? " per unit" : "");

/** An entry's name beside others, whose effects may be of another kind. */
export const rowName = (entry) =>
  entry.title + (entry.isSlope && !entry.title.includes("per unit") ? " (per unit)" : "");

export const isFiltered = () => state.query.trim() !== "" || state.setNumber !== null;

export function membersOf(setNumber) {
  const { starts, rows } = state.details.sets.members;
  return rows.toArray(starts.at(setNumber), starts.at(setNumber + 1));
}

/** What the table can be narrowed to, as pairs of a value and a label. */
export function showOptions({ entry, details }) {
  const sides = entry.sides?.map((side, place) => [place ? "down" : "up", `calls ${side}`]) ?? [];
  const untested = details.statuses.filter((status) => status !== "ok");
  return [
    ["all", "all"],
    ...(details.hasFdr ? [["calls", "calls"], ...sides] : []),
    ...untested.map((status) => [`status ${status}`, `not tested: ${status}`]),
  ];
}

/** Every feature, the top ones first. */
export function ranking() {
  const { details } = state;
  if (!details.ranking) {
    const first = details.order.toArray();
    const isRanked = new Uint8Array(study.features.names.length);
    for (const row of first) isRanked[row] = 1;
    details.ranking = first.concat(range(isRanked.length).filter((row) => !isRanked[row]));
  }
  return details.ranking;
}

/** The rows that pass the filters: exact matches of the search first, then the calls, and else by rank. */
function matchingRows(found) {
  const { details, show, setNumber } = state;
  let rows = ranking();
  if (setNumber !== null) {
    const members = new Set(membersOf(setNumber));
    rows = rows.filter((row) => members.has(row));
  }
  if (show === "calls") rows = rows.filter((row) => isCalled(row));
  if (show === "up" || show === "down") rows = rows.filter((row) => callOf(row) === show);
  if (show.startsWith("status "))
    rows = rows.filter((row) => `status ${details.statuses[details.status.at(row)]}` === show);
  rows = putFirst(rows, (row) => isCalled(row));
  return found ? putFirst(rows.filter(found.matches), found.isExact) : rows;
}

const putFirst = (rows, test) => rows.filter(test).concat(rows.filter((row) => !test(row)));
