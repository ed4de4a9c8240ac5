"""Both answers, and the scale between them, on real cohorts beside R's limma or voom. All calls are at an FDR of 0.1.

Environment variables:
    TRANSPOSABLE_STUDIES: the folder of real studies that docs/error-rates.md describes.
    TRANSPOSABLE_BENCH_REPS: draws against held-out samples, 40 by default. Random labels get five times as many.
    TRANSPOSABLE_BENCH_JOBS: workers, by default one for each core.
"""

import os

import pandas as pd
import pytest

import transposable_core as tx
from cohorts import (
    ALPHA,
    CONTRAST,
    JOBS,
    PUT_ASIDE,
    SEED,
    SEEN,
    Cohort,
    any_call_among_donors,
    any_call_in_cohort,
    confounded_sex,
    draws,
    experiment_of,
    held_out_scores,
    load,
    with_errors,
)
from r_methods import r_has
from single_model import single_model

REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 40))
COHORTS = {"seen": SEEN, "put aside": PUT_ASIDE}
FEWEST_HELD_OUT = 4
MOST_WITH_A_CALL = 0.13
SPLITS = (0.5, 0.7, 0.8, 0.9)

pytestmark = [
    pytest.mark.filterwarnings("ignore::transposable_core.errors.TransposableWarning"),
    pytest.mark.skipif("TRANSPOSABLE_STUDIES" not in os.environ, reason="set TRANSPOSABLE_STUDIES"),
    pytest.mark.skipif(not r_has("limma", "edgeR", "ALL"), reason="needs R with limma, edgeR and ALL"),
]


def with_mean(tables):
    return {**tables, "mean": sum(tables.values()) / len(tables)}


@pytest.mark.parametrize("size", [4, 8])
@pytest.mark.parametrize("which", COHORTS)
def test_held_out_samples(which, size):
    large = {name: each for name, each in COHORTS[which].items() if each.group_sizes().min() >= size + FEWEST_HELD_OUT}
    tables = with_mean({name: draws(REPS, held_out_scores, cohort, size) for name, cohort in large.items()})
    print(f"\n{which}, {size} a side\n{with_errors(tables)}")
    gaps = {name: table["unconfounded"] - table["limma"] for name, table in tables.items()}
    print(f"unconfounded less limma\n{with_errors(gaps)}")
    gap = gaps["mean"].mean()
    assert gap["top"] <= 0.01
    assert gap["among calls"] <= 0.015
    assert gap["correlation"] >= -0.02
    assert tables["mean"]["unconfounded", "calls"].mean() >= 0.9 * tables["mean"]["limma", "calls"].mean()


@pytest.mark.parametrize("which", COHORTS)
def test_random_labels_in_cohorts(which):
    tables = with_mean({name: draws(5 * REPS, any_call_in_cohort, each, 6) for name, each in COHORTS[which].items()})
    print(f"\n{which}: the share of draws with any call\n{with_errors(tables)}")
    assert tables["mean"][["unconfounded", "default"]].mean().max() <= MOST_WITH_A_CALL


@pytest.mark.parametrize(
    ("study", "sizes"),
    [("heart", (3, 3)), ("heart", (5, 5)), ("blood", (3, 3)), ("blood", (4, 4)), ("blood", (3, 5)), ("kidney", (3, 4))],
    ids=str,
)
def test_random_labels_on_few_donors(study, sizes):
    layout = {
        "heart": ("heart_sums", "cell_type", "donor", "group == 'control'"),
        "blood": ("blood_sums", "cell_type", "donor", None),
        "kidney": ("kidney_regions", "region", "slide", None),
    }[study]
    table = draws(5 * REPS, any_call_among_donors, *layout, sizes)
    print(f"\n{with_errors({f'{study} {sizes}': table})}")
    most = table["limma"].mean() + 0.05 if study == "kidney" else MOST_WITH_A_CALL
    assert table[["unconfounded", "default"]].mean().max() <= most


def calls_on_sex(rng, split):
    drawn = confounded_sex(rng, split=split)
    table = experiment_of(drawn).analyze(contrast=drawn.contrast, transform="counts").results()
    called = {bound: table["robust_to"] >= bound for bound in SPLITS} | {"default": table["adj_p_value"] <= ALPHA}
    kinds = {"false": drawn.truth == 0, "other": drawn.truth != 0}
    return {(kind, str(name)): calls[rows].sum() for kind, rows in kinds.items() for name, calls in called.items()}


def test_false_calls_end_at_the_true_split():
    tables = {split: draws(REPS, calls_on_sex, split) for split in SPLITS[1:]}
    print(f"\ncalls on sex by the laboratory's split, and by max_imbalance\n{with_errors(tables, 1)}")
    assert max(table["false", str(split)].mean() for split, table in tables.items()) <= 6


def test_the_ladder_of_whole_studies():
    cohorts = {
        "colon": SEEN["colon"],
        "macrophages": Cohort("macrophage_ifng", "group:IFNg:naive"),
        "mammary": Cohort("mammary", "group:LP:ML"),
        "Golub": SEEN["Golub"],
    }
    ladder = {}
    for name, cohort in cohorts.items():
        study = cohort.experiment().copy()
        results = {split: study.analyze(contrast=CONTRAST, max_imbalance=split).results() for split in SPLITS}
        results["default"] = study.analyze(contrast=CONTRAST).results()
        ladder[name] = {split: (table["adj_p_value"] <= ALPHA).sum() for split, table in results.items()}
    print(f"\n{pd.DataFrame(ladder).T}")
    assert ladder["colon"][0.8] > 3000
    assert ladder["macrophages"][0.8] > 1500


def test_the_single_model_does_not_match_the_default():
    """Whatever it comes to match, it should replace."""
    bladder = {"scenario": "planted", "data": "bladder", "subset": "cancer:Cancer", "batch_level": "batch2"}
    lines = {"scenario": "planted", "data": load("lcl_sex"), "batch": "month"}
    scenarios = [
        {**bladder, "batch": "batch", "confounding": 0.8, "label": "bladder"},
        {**lines, "confounding": 0.8, "label": "cell lines"},
        *("independent", "serial", "nested_batches", "sparse_batch"),
    ]
    rival = {"covariance": single_model, "label": "single model"}
    table = tx.study.summarize(tx.compare(scenarios, ["gls", rival], reps=REPS // 4, seed=SEED, jobs=JOBS))
    table = table.set_index(["workflow", "scenario"])[["fdp", "fdp_se", "power", "power_se"]]
    cohorts = {name: SEEN[name] for name in ("colon", "Golub", "leukemia72", "BCR/ABL")}
    held_out = {
        name: draws(REPS // 2, held_out_scores, each, 4, covariance=single_model) for name, each in cohorts.items()
    }
    labels = {
        name: draws(2 * REPS, any_call_in_cohort, each, 6, covariance=single_model) for name, each in cohorts.items()
    }
    print(f"\n{table.round(3)}\n{with_errors(with_mean(held_out))}\n{with_errors(with_mean(labels))}")
    assert table.loc["gls", "fdp"].mean() < 0.11 < table.loc["single model", "fdp"].mean()
