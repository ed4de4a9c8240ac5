"""Unfiltered array studies for the benchmarks, and what R's sva + limma makes of each."""

import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from validation.studies import load, need_r

CONTRASTS = {
    "bladder": ("cancer", "Cancer", "Normal"),
    "b_cell_leukemia": ("mol.biol", "BCR/ABL", "NEG"),
    "lcl_sex": ("sex", "male", "female"),
    "leukemia72": ("class", "AML", "ALL"),
}
WARM_UP_FEATURES = 500


@dataclass(frozen=True)
class PeerRun:
    """One timed run of R's sva + limma."""

    seconds: float
    n_sv: int
    p_values: np.ndarray


@cache
def sva_and_limma(name):
    """Run R's sva + limma on a whole study."""
    need_r("limma", "sva")
    study = load(name).copy()
    how = {"contrast": CONTRASTS[name], "workflow": "r_sva", "checks": False}
    # A first small run keeps the loading of R's packages out of the time.
    study[:WARM_UP_FEATURES].analyze(**how)
    start = time.perf_counter()
    study.analyze(**how)
    seconds = time.perf_counter() - start
    return PeerRun(seconds, study.steps()["sphering"]["info"]["n_sv"], study.results()["p_value"].to_numpy())
