"""Made the files of format 1. They are what users hold, so they are never made again: a new format gets new files."""

from pathlib import Path

import numpy as np
import pandas as pd

import transposable_core as tx

rng = np.random.default_rng(0)
sheet = pd.DataFrame({"group": ["control", "treated"] * 5 + [None], "donor": list("aabbccddeef")}).rename(index=str)
counts = rng.poisson(np.exp(rng.normal(5, 1, (40, 1)) + 0.5 * rng.normal(size=(40, 11)))).astype(float)
counts[0, 0], counts[1] = np.nan, 0
te = tx.TransposableExperiment.from_frame(pd.DataFrame(counts).rename(index=str, columns=str), col_data=sheet)
common = {"contrast": ("group", "treated", "control"), "drop_missing": True, "transform": "counts"}
te.analyze(**common, key="gls")
te.analyze(**common, workflow="sphering", penalty=0.1, key="paper")
te.analyze(**common, workflow="block", block="donor", key="block")
te.analyze(**common, workflow="sva", n_sv=1, key="sva")
te.analyze(**common, workflow="sphering", covariance="trcm_l2", key="l2")
te.write(Path(__file__).with_name("format_1.h5ad"))

study = tx.compare("independent", ["standard", "gls"], reps=2, jobs=1, n_features=40, n_samples=8)
tx.study.save(study, Path(__file__).with_name("study_format_1.nc"))
