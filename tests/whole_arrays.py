"""Unfiltered array studies for the benchmarks, and what R's sva + limma makes of each."""

import subprocess
import time
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from batched_studies import study
from r_methods import r_has, r_limma, r_sva

CONTRASTS = {
    "bladder": ("cancer", "Cancer", "Normal"),
    "b_cell_leukemia": ("mol.biol", "BCR/ABL", "NEG"),
    "lcl_sex": ("sex", "male", "female"),
    "leukemia72": ("class", "AML", "ALL"),
}
# Chiaretti et al. (2004), cut to the two large classes of B-cell tumour, as limma's users usually cut it.
B_CELLS = "data(ALL, package='ALL'); study <- ALL[, grepl('^B', ALL$BT) & ALL$mol.biol %in% c('BCR/ABL', 'NEG')]"
WARM_UP_FEATURES = 500


@dataclass(frozen=True)
class PeerRun:
    """One timed run of R's sva + limma."""

    seconds: float
    n_sv: int
    p_values: np.ndarray


def _table_from_r(package, setup, table):
    if not r_has(package):
        pytest.skip(f"needs R with {package} (Debian: r-bioc-{package.lower()})")
    script = f"suppressMessages(library(Biobase)); {setup}; write.csv({table}, stdout())"
    with subprocess.Popen(["Rscript", "-e", script], stdout=subprocess.PIPE) as process:
        return pd.read_csv(process.stdout, index_col=0, converters={0: str})


@cache
def whole_array(name):
    """One of the studies in CONTRASTS, with all of its probes."""
    if name == "bladder":
        values = _table_from_r("bladderbatch", "data(bladderdata, package='bladderbatch')", "exprs(bladderEset)")
        values = values.rename(columns=lambda sample: sample.removesuffix(".CEL"))
        return tx.TransposableExperiment.from_frame(values, col_data=tx.datasets.bladder().col_data)
    if name == "b_cell_leukemia":
        values = _table_from_r("ALL", B_CELLS, "exprs(study)")
        sheet = _table_from_r("ALL", B_CELLS, "pData(study)['mol.biol']")
        return tx.TransposableExperiment.from_frame(values, col_data=sheet)
    return study(name)


def _logs_for_r(name):
    """sva needs logs, and stops at a row that is constant."""
    values = whole_array(name).layer().to_numpy()
    if name == "leukemia72":
        values = np.log2(np.maximum(values, 1))
    return values[np.ptp(values, axis=1) > 0]


def _design_for_r(name):
    """An intercept and a column for each level but the reference. The tested level comes last."""
    column, tested, reference = CONTRASTS[name]
    labels = whole_array(name).col_data[column]
    levels = [*sorted(set(labels) - {tested, reference}), tested]
    matrix = np.column_stack([np.ones(len(labels)), *(labels == level for level in levels)])
    return tx.Design(matrix, np.eye(matrix.shape[1])[-1])


@cache
def sva_and_limma(name):
    """Run R's sva + limma on a whole study."""
    if not r_has("limma", "sva"):
        pytest.skip("needs R with limma and sva (Debian: r-bioc-limma r-bioc-sva)")
    values = _logs_for_r(name)
    design = _design_for_r(name)
    # A first small run keeps the loading of R's packages out of the time.
    r_sva(values[:WARM_UP_FEATURES], design, rng=np.random.default_rng(0))
    start = time.perf_counter()
    extended = r_sva(values, design, rng=np.random.default_rng(0)).design
    statistics = r_limma(values, extended)
    seconds = time.perf_counter() - start
    return PeerRun(seconds, extended.matrix.shape[1] - design.matrix.shape[1], statistics.p_values())
