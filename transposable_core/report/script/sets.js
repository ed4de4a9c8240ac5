// The table of sets. Choosing one brings its members to the front of the plots and of the table of features.
import { byId, grouped, range } from "./page.js";
import { isCalled, membersOf, settingOf, state, study, update, watch } from "./state.js";
import { Table } from "./table.js";

const PAGE_ROWS = 10;

export function startSets() {
  const table = new Table("set-table", PAGE_ROWS, { pick });
  const search = byId("set-search");
  const show = () => {
    const { sets } = state.details;
    byId("sets").hidden = byId("to-sets").hidden = !sets;
    if (!sets) return;
    const query = search.value.trim().toLowerCase();
    const rows = testOf(sets)
      .order.toArray()
      .filter((set) => sets.names[set].toLowerCase().includes(query));
    table.show(columns(sets), rows, (set) =>
      isCalled(set, testOf(sets)) ? (testOf(sets).direction[set] === "down" ? "down" : "up") : null,
    );
    byId("sets-note").textContent = note(sets);
  };
  search.addEventListener("input", show);
  byId("clear-set").addEventListener("click", () => update({ setNumber: null }));
  watch(["setting", "level"], show);
  watch(["entry", "setNumber"], () => {
    const name = state.details.sets?.names[state.setNumber];
    const button = Object.assign(byId("clear-set"), { hidden: name === undefined, textContent: `Set: ${name} ✕` });
    button.ariaLabel = `Stop showing the set ${name}`;
    if (state.details.sets) table.mark(state.setNumber);
  });
}

async function pick(setNumber) {
  if (!state.details.sets.members) return;
  byId("search").value = "";
  await update({ setNumber, query: "", show: "all", picked: null });
  byId("features").scrollIntoView();
  byId("clear-set").focus({ preventScroll: true });
}

/** The sets' test under the current setting if it was run there, and otherwise under the analysis's own. */
const testOf = (sets) => sets.tests.find((test) => test.key === state.setting.key) ?? sets.tests[0];

function columns(sets) {
  const calls = (set) => membersOf(set).filter((row) => isCalled(row)).length;
  const shown = [
    { heading: "Set", isText: true, className: "clipped", value: (set) => sets.names[set] },
    { heading: "Members tested", isWhole: true, className: "wide", value: (set) => sets.sizes.at(set) },
    sets.members &&
      state.details.hasFdr && { heading: "Members called", isWhole: true, className: "wide", value: calls },
    { heading: "Direction", isText: true, value: (set) => testOf(sets).direction[set] },
    { heading: "FDR", value: (set) => testOf(sets).adjusted.at(set) },
  ];
  return shown.filter(Boolean);
}

function note(sets) {
  const test = testOf(sets);
  const count = range(sets.names.length).filter((set) => isCalled(set, test)).length;
  const tested = test.adjusted.toArray().filter((value) => !Number.isNaN(value)).length;
  const { clause } = settingOf(state.entry, test.key);
  const parts = [
    `Sets called: ${grouped(count)} of ${grouped(tested)}, at FDR ${study.levels[state.level]}${clause && `, ${clause}`}.`,
    test.key !== state.setting.key && "The sets were not tested at the setting that you chose.",
    sets.members
      ? "Click one to see its members."
      : "To see a set's members, test the sets again: this file did not keep them.",
  ];
  return parts.filter(Boolean).join(" ");
}
