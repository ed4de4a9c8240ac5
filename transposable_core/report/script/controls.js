// The selector and the two controls, and the sentences and counts that follow them.
import { featureLink } from "./card.js";
import { byId, grouped, offer, onChoice } from "./page.js";
import { labelOf, settingWords, state, study, update, watch } from "./state.js";

const TOP_IN_OVERVIEW = 5;

export function startControls() {
  onChoice("entry", (entryNumber) => update({ entryNumber }));
  onChoice("level", (level) => update({ level }));
  byId("setting").addEventListener("change", ({ target }) => update({ settingKey: target.value }));
  overviewRows().forEach((line, entryNumber) => {
    line.addEventListener("click", (event) => {
      event.preventDefault();
      update({ entryNumber });
    });
  });
  study.entries.forEach((entry, number) => {
    rungs(number).forEach((button, place) => {
      button.addEventListener("click", () => update({ settingKey: entry.settings[place].key }));
    });
  });
  for (const name of document.querySelectorAll("[data-feature]"))
    name.replaceWith(featureLink(Number(name.dataset.feature)));

  watch(["entry"], () => {
    for (const part of document.querySelectorAll("[data-entry]"))
      part.hidden = Number(part.dataset.entry) !== state.entryNumber;
  });
  watch(["entry", "settingKey", "level"], () => {
    showToolbar();
    showFindings();
    showOverview();
  });
}

const overviewRows = () => document.querySelectorAll("#overview tbody tr");

const rungs = (entryNumber) => byId(`entry-${entryNumber}`).querySelectorAll(".ladder button");

function showToolbar() {
  const { entry, setting, details, level } = state;
  offer(
    "entry",
    study.entries.map((each, number) => [number, each.title]),
    state.entryNumber,
  );
  offer(
    "setting",
    entry.settings.map((each) => [each.key, each.label]),
    setting.key,
  );
  offer("level", details.hasFdr ? study.levels.map((each, place) => [place, each]) : [], level);
  const [count] = setting.counts[level];
  byId("called").value = details.hasFdr ? `${grouped(count)} ${count === 1 ? "call" : "calls"}` : "";
}

function showFindings() {
  const { entry, entryNumber, setting, level } = state;
  const part = byId(`entry-${entryNumber}`);
  [part.querySelector(".headline").textContent, part.querySelector(".beside").textContent] = setting.sentences[level];
  const [lead, names] = part.querySelector(".top")?.children ?? [];
  lead?.replaceChildren(setting.counts[level][0] ? "Top calls:" : "Top of the list, none of them called:");
  names?.replaceChildren(...setting.top[level].map(featureLink));
  const counts = entry.settings.map((each) => each.counts[level][0]);
  rungs(entryNumber).forEach((button, place) => {
    button.ariaPressed = entry.settings[place].key === setting.key;
    button.querySelector("b").textContent = grouped(counts[place]);
    button.querySelector("i").style.width = `${(100 * counts[place]) / Math.max(...counts, 1)}%`;
  });
}

function showOverview() {
  if (!byId("overview")) return;
  byId("overview-setting").textContent = `Calls at ${settingWords() || "no FDR"}`;
  const plain = study.entries.map((entry) => entry.settings.find((each) => each.key === "unconfounded"));
  overviewRows().forEach((line, number) => {
    const { setting } = state.everyEntry[number];
    line.ariaCurrent = number === state.entryNumber ? "true" : null;
    // A cell that was written blank does not apply at any setting.
    line.querySelectorAll(".count").forEach((cell, place) => {
      cell.textContent &&= grouped(setting.counts[state.level][place]);
    });
    line.querySelector(".plain").textContent &&= grouped(plain[number].counts[state.level][0]);
    line.querySelector(".top").textContent = setting.top[state.level].slice(0, TOP_IN_OVERVIEW).map(labelOf).join(", ");
    const clause = line.querySelector(".clause");
    clause.classList.remove("still");
    clause.textContent = setting.key === state.setting.key ? "" : setting.clause || "as it was run";
  });
  const saysMore = plain.some((each, number) => each && each.key !== state.everyEntry[number].setting.key);
  for (const cell of document.querySelectorAll("#overview .plain")) cell.hidden = !saysMore;
}
