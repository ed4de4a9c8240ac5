"""Real cohorts of two groups, for benchmarks that judge a method by held-out samples and by random labels."""

import os
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed

import transposable_core as tx
from r_methods import R_COUNT_WORKFLOWS, R_WORKFLOWS
from whole_arrays import whole_array

JOBS = int(os.environ.get("TRANSPOSABLE_BENCH_JOBS", -1))
SEED = 31415  # The constants were set on other draws.
ALPHA = 0.1
N_FEATURES = 3000
TOP = 100
CONTRAST = ("tested", "b", "a")


@cache
def load(name):
    """A study of the folder TRANSPOSABLE_STUDIES, or one that comes with this package or with R."""
    if name == "golub":
        return tx.datasets.golub()
    if name == "b_cell_leukemia":
        return whole_array(name)
    if "TRANSPOSABLE_STUDIES" not in os.environ:
        pytest.skip("TRANSPOSABLE_STUDIES is not set.")
    folder = Path(os.environ["TRANSPOSABLE_STUDIES"], name)
    if name == "kang":
        return tx.read(folder / "cells.h5ad").pseudobulk(["cell_type", "sample"])
    values = next(folder.glob("values.csv.gz"), folder / "expression.csv.gz")
    return tx.read(values, samples=folder / "samples.csv")


@dataclass(frozen=True)
class Cohort:
    """A study, its contrast as COLUMN:LEVEL:REFERENCE, and a query on its sample sheet."""

    study: str
    contrast: str = "group:treated:control"
    query: str | None = None
    counts: bool = False

    @cache  # noqa: B019
    def experiment(self):
        """The two groups, as the column `tested`, in the features that are seen in most samples."""
        column, level, reference = self.contrast.split(":")
        study = load(self.study)
        sheet = study.col_data
        chosen = sheet[column].isin([level, reference]) & (sheet.eval(self.query) if self.query else True)
        study = study[:, chosen.to_numpy()]
        study = study[np.isnan(study.layer().to_numpy()).mean(axis=1) < 0.5, :]
        study.col_data["tested"] = np.where(study.col_data[column] == level, "b", "a")
        return study

    def group_sizes(self):
        return self.experiment().col_data["tested"].value_counts()


SEEN = {
    "colon": Cohort("colon_trios"),
    "bladder GSE1827": Cohort("bladder_4_cohorts", query="study == 'GSE1827'"),
    "Golub": Cohort("golub", "leukemia:AML:ALL"),
    "leukemia72": Cohort("leukemia72", "class:AML:ALL"),
    "BCR/ABL": Cohort("b_cell_leukemia", "mol.biol:BCR/ABL:NEG"),
    "two laboratories": Cohort("montpick_sex", "batch:Pickrell:Montgomery", counts=True),
    "yeast": Cohort("yeast_snf2", "group:Snf2:WT", "bad_replicate == 0", counts=True),
    "kidney": Cohort("kidney_regions", "region:glomerulus:tubule", counts=True),
}
# No constant or step of the method was chosen with these in sight.
PUT_ASIDE = {
    "bladder GSE89": Cohort("bladder_4_cohorts", query="study == 'GSE89'"),
    "bladder GPL91": Cohort("bladder_4_cohorts", query="study == 'PMID17099711.GPL91'"),
    "bladder GPL8300": Cohort("bladder_4_cohorts", query="study == 'PMID17099711.GPL8300'"),
    "flu vaccine": Cohort("flu_vaccine"),
    "GEUVADIS": Cohort("geuvadis_sex", counts=True),
    "autism": Cohort("autism_sums", query="cell_type == 'AST-FB'", counts=True),
    "brain": Cohort("brain_degradation", "region:HIPPO:DLPFC"),
    "metabolites": Cohort("metabolites_8_batches", "species:sheep:cow"),
}


def answers(experiment, *, counts, design="~ tested", **options):
    """The effects and p-values of R's limma, or voom for counts, and of our two answers, on the same features."""
    columns = ["log_fc", "p_value", "adj_p_value"]
    settings = {"contrast": CONTRAST, "transform": "counts" if counts else "auto"}
    peer = R_COUNT_WORKFLOWS[0] if counts else R_WORKFLOWS[0]
    limma = experiment.analyze(design, workflow=peer, **settings).results()
    ours = experiment.analyze(design, **settings, **options).results()
    return {
        "limma": limma[columns],
        "unconfounded": ours[[f"unconfounded_{name}" for name in columns]].set_axis(columns, axis=1),
        "default": ours[columns],
    }


def experiment_of(simulation):
    frame = pd.DataFrame(simulation.data, columns=simulation.samples.index).rename(index=str)
    return tx.TransposableExperiment.from_frame(frame, col_data=simulation.samples)


def held_out_scores(rng, cohort, size, **options):
    """By method and measure, how one draw of that many samples a side agrees with all the others."""
    source = cohort.experiment()
    drawn = tx.get_method("scenario", "held_out")(
        rng, data=source, contrast=CONTRAST, n_samples=2 * size, n_features=min(N_FEATURES, source.shape[0])
    )
    scores = {}
    for method, table in answers(experiment_of(drawn), counts=cohort.counts, **options).items():
        known = table.assign(truth=drawn.truth).dropna().query("truth != 0")
        wrong = np.sign(known["log_fc"]) != np.sign(known["truth"])
        called = known["adj_p_value"] <= ALPHA
        scores[method, "top"] = wrong[known["p_value"].nsmallest(TOP).index].mean()
        scores[method, "among calls"] = wrong[called].sum() / max(called.sum(), 1)
        scores[method, "correlation"] = known["log_fc"].corr(known["truth"])
        scores[method, "calls"] = called.sum()
    return scores


def _any_call(experiment, sizes, counts, **options):
    experiment.col_data["tested"] = np.repeat(["a", "b"], sizes)
    found = answers(experiment, counts=counts, **options)
    return {method: (table["adj_p_value"] <= ALPHA).any() for method, table in found.items()}


def any_call_in_cohort(rng, cohort, size, **options):
    """By method, whether it calls anything between two random groups from the cohort's larger condition."""
    source = cohort.experiment()
    samples = rng.permutation(np.flatnonzero(source.col_data["tested"] == cohort.group_sizes().idxmax()))
    drawn = source[rng.permutation(source.shape[0])[:N_FEATURES], samples[: 2 * size]]
    return _any_call(drawn, (size, size), cohort.counts, **options)


def any_call_among_donors(rng, name, kind, donor, query, sizes):
    """The same between random groups of donors, in the sum of each one's counts of one random kind of cell."""
    study = load(name)
    sheet = study.col_data.query(query) if query else study.col_data
    sheet = sheet[sheet[kind] == rng.choice(sheet[kind].unique())]
    sums = study.layer().to_pandas()[sheet.index].T.groupby(sheet[donor].astype(str)).sum().T
    sums = sums.iloc[:, rng.permutation(sums.shape[1])[: sum(sizes)]]
    return _any_call(tx.TransposableExperiment.from_frame(sums), sizes, counts=True)


@tx.method("scenario")
def confounded_sex(rng, *, split=0.8):
    """20 men, that share of them from one laboratory, and 20 women the other way. Only autosomal genes are null."""
    people = load("montpick_sex")
    male = (people.col_data["group"] == "male").to_numpy()
    first = (people.col_data["batch"] == rng.choice(people.col_data["batch"].unique())).to_numpy()
    many = round(20 * split)
    cells = [(male & first, many), (~male & first, 20 - many), (male & ~first, 20 - many), (~male & ~first, many)]
    drawn = people[:, np.concatenate([rng.choice(np.flatnonzero(mask), size, replace=False) for mask, size in cells])]
    truth = pd.read_csv(Path(os.environ["TRANSPOSABLE_STUDIES"], "montpick_sex", "features.csv.gz"), index_col=0)
    return tx.Simulation(
        drawn.layer().to_numpy().astype(float),
        drawn.col_data[["group"]],
        truth["truth"].reindex(people.row_data.index).fillna(1).to_numpy(),
        contrast=("group", "male", "female"),
        transform="counts",
    )


def draws(n_draws, score, *arguments, **options):
    """A row of scores for each seeded draw."""

    def quietly(draw):
        with warnings.catch_warnings(action="ignore", category=tx.TransposableWarning):
            return pd.Series(score(np.random.default_rng([SEED, draw]), *arguments, **options))

    return pd.DataFrame(Parallel(JOBS)(delayed(quietly)(draw) for draw in range(n_draws)), dtype=float)


def with_errors(tables, digits=3):
    """The mean and standard error of each column of several tables of draws, as text with a row for each table."""
    means, errors = (
        pd.DataFrame({name: table.agg(how) for name, table in tables.items()}).T for how in ("mean", "sem")
    )
    as_text = f"{{:.{digits}f}}".format
    return (means.map(as_text) + " (" + errors.map(as_text) + ")").to_string()
