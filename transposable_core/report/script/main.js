// Starts the page. Unless that works, the reader keeps the text that needs no script.
import { openAll, openBlock } from "./blocks.js";
import { startCard } from "./card.js";
import { startControls } from "./controls.js";
import { startFeatures } from "./features.js";
import { startMaps } from "./maps.js";
import { startPatterns } from "./patterns.js";
import { startSamples } from "./samples.js";
import { startSets } from "./sets.js";
import { study, update } from "./state.js";

async function start() {
  Object.assign(study, await openBlock({ block: document.body.dataset.root, kind: "json" }));
  study.features = await openAll(study.features);
  const samples = await openAll(study.samples);
  document.body.setAttribute("aria-busy", true);
  document.body.classList.add("ready");
  if (study.entries.length) {
    for (const part of [startControls, startFeatures, startCard, startMaps, startSets, startPatterns]) part();
  }
  startSamples();
  await update({ entryNumber: study.opening, level: study.level, samples });
}

start().catch((error) => {
  document.body.classList.remove("ready");
  throw error;
});
