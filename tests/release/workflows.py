"""Every released workflow on a small seeded study. As a script, it stores them as the installed release does.

    python tests/release/workflows.py tests/release/stored/workflows_<name>

The files are what users hold, so they are never made again: a new format gets new files.
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import transposable_core as tx

CONTRAST = ("group", "treated", "control")
N_FEATURES, N_SAMPLES = 120, 12
ANALYSES = {
    "gls": {},
    "sphering": {"workflow": "sphering", "penalty": 0.3},
    "standard": {"workflow": "standard"},
    "moderated": {"workflow": "moderated", "design": "~ batch + group"},
    "block": {"workflow": "block", "block": "donor"},
    "sva": {"workflow": "sva", "n_sv": 1},
    "combat": {"workflow": "combat", "batch": "batch"},
    "ruv": {"workflow": "ruv", "controls": "control", "k": 1},
    "joint": {"workflow": "moderated", "contrast": "batch", "test": "f", "moderated": True},
    "local fdr": {"workflow": "moderated", "fdr": "local_fdr"},
    "intensities": {"workflow": "moderated", "layer": "intensities"},
    "counts": {"workflow": "moderated", "layer": "counts"},
}

# What format 2 added. A stored file has these after the others.
ADDED = {
    "unconfounded": {"workflow": "unconfounded", "block": "donor"},
    "voom": {"workflow": "voom", "layer": "counts"},
    "counting noise": {"layer": "counts", "min_log_fc": 0.5},
}
# The files of 1bd2e88 and later go on with the default's other paths, and with every workflow on counts.
ADDED |= {
    "unconfounded, no blocks": {"workflow": "unconfounded"},
    "gls, joint": {"contrast": "batch"},
    "gls, controls": {"controls": "control"},
    "unconfounded on counts": {"workflow": "unconfounded", "layer": "counts"},
    **{
        f"{key} on counts": {**ANALYSES[key], "layer": "counts"}
        for key in ("gls", "sphering", "standard", "block", "sva", "combat", "ruv")
    },
}


def study():
    """Log values with a batch, and the same as intensities and as counts in layers."""
    rng = np.random.default_rng(0)
    position = np.arange(N_SAMPLES)
    treated = position >= N_SAMPLES // 2
    sheet = pd.DataFrame(
        {
            "group": np.where(treated, "treated", "control"),
            "batch": np.resize(["a", "b", "c"], N_SAMPLES),
            "donor": [f"d{number}" for number in position // 2],
        },
        index=[f"s{number}" for number in position],
    )
    logs = rng.normal(7, 2, (N_FEATURES, 1)) + 0.4 * rng.normal(size=(N_FEATURES, N_SAMPLES))
    logs += 0.3 * rng.normal(size=(N_FEATURES, 3))[:, position % 3]
    logs[:12] += 1.5 * np.outer((-1) ** np.arange(12), treated)
    features = pd.DataFrame({"control": np.arange(N_FEATURES) >= 60}, index=[f"g{i}" for i in range(N_FEATURES)])
    frame = pd.DataFrame(logs, index=features.index, columns=sheet.index)
    te = tx.TransposableExperiment.from_frame(frame, col_data=sheet, row_data=features)
    te.adata.layers["intensities"] = 2**logs.T
    te.adata.layers["counts"] = rng.poisson(2**logs.T)
    return te


def analyze(te, key):
    return te.analyze(**{"contrast": CONTRAST, "key": key, **(ANALYSES | ADDED)[key]})


def all_results(te):
    return pd.concat({key: te.results(key) for key in te.analyses}, names=["analysis"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stem, experiment = sys.argv[1], study()
    for name in ANALYSES | ADDED:
        analyze(experiment, name)
    experiment.analyze(contrast=CONTRAST, max_imbalance=0.8, key="bounded")
    experiment.shrink_effects("voom")
    experiment.test_sets({"raised": [f"g{number}" for number in range(0, 12, 2)]}, key="unconfounded")
    experiment.analyze_each("batch", contrast=CONTRAST, workflow="moderated", key="each batch")
    experiment.analyze_contrasts(contrasts=[("batch", "each", "a")], layer="counts")
    experiment.write(f"{stem}.h5ad")
    all_results(experiment).to_csv(f"{stem}.csv.gz")
    with tempfile.TemporaryDirectory() as folder:
        experiment.write(Path(folder, "experiment.zarr"))
        shutil.make_archive(f"{stem}.zarr", "gztar", folder)
