"""The unconfounded answer at an FDR of 0.1, beside R's limma and sva: on real contrasts, and in real noise.

Environment variables:
    TRANSPOSABLE_STUDIES: a folder with a subfolder for each study, as docs/error-rates.md lists them.
    TRANSPOSABLE_BENCH_OUT: a folder that keeps R's results, which are slow.
    TRANSPOSABLE_BENCH_REPS: draws of each design, 12 by default.
    TRANSPOSABLE_BENCH_JOBS: workers, by default one for each core.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from cohorts import PUT_ASIDE, SEEN, Cohort, answers, load
from r_methods import R_WORKFLOWS, r_has
from repeated_measures import LAYOUTS, error_rates, repeated_study

STUDIES, OUT = os.environ.get("TRANSPOSABLE_STUDIES"), os.environ.get("TRANSPOSABLE_BENCH_OUT")
REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 12))
JOBS = int(os.environ.get("TRANSPOSABLE_BENCH_JOBS", -1))
SEED = 2718  # The constants were set on other draws.

pytestmark = pytest.mark.filterwarnings("ignore::transposable_core.errors.TransposableWarning")
needs_studies = pytest.mark.skipif(not STUDIES, reason="set TRANSPOSABLE_STUDIES to the folder of studies")
needs_r = pytest.mark.skipif(not r_has("limma", "sva"), reason="needs R with limma and sva")

# The study, the contrast, a covariate, and a query on the sample sheet.
EXPERIMENTS = [
    ("macrophage_ifng", "group:IFNg:naive", "donor", None),
    ("macrophage_ifng", "group:IFNg:naive", None, None),
    ("macrophage_ifng", "group:SL1344:naive", None, None),
    ("airway", "group:treated:control", "donor", None),
    ("airway", "group:treated:control", None, None),
    ("mammary", "group:LP:ML", None, None),
    ("fission_stress", "group:min15:min0", None, "strain == 'wt'"),
    ("fission_stress", "group:min180:min0", None, None),
    ("fission_stress", "strain:mut:wt", "group", None),
    ("ionstar_ecoli", "group:b:a", None, None),
    ("montpick_sex", "group:male:female", None, None),
    ("lcl_sex", "sex:male:female", "month", None),
    ("kang", "condition:stim:ctrl", "cell_type", None),
    ("kang", "condition:stim:ctrl", None, None),
]
LOGS = {"ionstar_ecoli", "lcl_sex"}


def cached(name, compute):
    if OUT is None:
        return compute()
    file = Path(OUT, "real_contrasts", f"{name}.json")
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(compute()))
    return json.loads(file.read_text())


@needs_studies
@needs_r
def test_calls_on_whole_studies():
    contrasts = {name: (cohort, None) for name, cohort in (SEEN | PUT_ASIDE).items()}
    for name, contrast, covariate, query in EXPERIMENTS:
        label = " ".join(filter(None, (name, contrast, covariate, query)))
        contrasts[label] = (Cohort(name, contrast, query, counts=name not in LOGS), covariate)
    rows = {}
    for label, (cohort, covariate) in contrasts.items():
        design = f"~ {covariate} + tested" if covariate else "~ tested"
        found = answers(cohort.experiment().copy(), counts=cohort.counts, design=design)
        rows[label] = {method: (table["adj_p_value"] <= 0.1).sum() for method, table in found.items()}
    table = pd.DataFrame(rows).T
    ratio = table["unconfounded"] / table["limma"]
    print(f"\n{table.assign(ratio=ratio).round(2).to_string()}")
    assert table[table["unconfounded"] < 0.6 * table["limma"]].index.tolist() == []
    assert ratio["airway group:treated:control"] >= 1.4


def compared(name, scenarios, measures, sva_reps=REPS):
    """The summary of R's workflows and ours on the same draws, by scenario and workflow."""

    def summary(workflows, reps):
        return tx.study.summarize(tx.compare(scenarios, workflows, reps=reps, seed=SEED, jobs=JOBS))

    limma = cached(f"{name}_limma_{REPS}", lambda: summary(R_WORKFLOWS[0], REPS).to_dict())
    sva = cached(f"{name}_sva_{sva_reps}", lambda: summary(R_WORKFLOWS[1], sva_reps).to_dict())
    ours = summary(["gls", "unconfounded"], REPS)
    assert not ours["failed"].any()
    table = pd.concat([pd.DataFrame(limma), pd.DataFrame(sva), ours]).set_index(["scenario", "workflow"]).sort_index()
    table = table[[*(measure + ending for measure in measures for ending in ("", "_se")), "failed"]]
    print(f"\n{name}, {REPS} draws\n{table.round(3).to_string()}")
    return table.unstack()


@needs_studies
@needs_r
def test_effects_planted_beside_a_balanced_hidden_batch():
    noises = {
        "bladder": {"data": "bladder", "subset": "cancer:Cancer", "batch": "batch", "batch_level": "batch2"},
        "cell lines": {"data": load("lcl_sex"), "batch": "month"},
    }
    scenarios = [
        {"scenario": "planted", "label": f"{name}, {size or 'all'}", "n_samples": size, **noise}
        for name, noise in noises.items()
        for size in (None, 12)
    ]
    # sva is slow and no bound rests on it, so it gets only the first draws.
    table = compared("planted", scenarios, ["fdp", "power"], sva_reps=max(REPS // 3, 1))
    assert (table["fdp"]["unconfounded"] <= 0.11).all()
    assert (table["power"]["unconfounded"] >= table["power"]["gls"] - 0.03).all()


@pytest.mark.parametrize("batch", [False, True], ids=["no batch", "hidden batch"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_repeated_measures(layout, batch):
    design = "~ time + group" if layout == "nested, two times" else "~ group"
    seeds = range(SEED, SEED + REPS)
    rates = np.array([error_rates(*repeated_study(layout, seed, batch=batch), design, block="donor") for seed in seeds])
    means, errors = rates.mean(axis=0), rates.std(axis=0, ddof=1) / np.sqrt(len(rates))
    cells = (f"{mean:.3f} ({error:.3f})" for mean, error in zip(means.flat, errors.flat, strict=True))
    print(f"\n{layout}, batch={batch}: FDP and power of the default, then of unconfounded:", *cells)
    assert (means[:, 0] <= 0.11 + 2 * errors[:, 0]).all()
