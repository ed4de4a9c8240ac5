"""How long the report takes to write, and how large it is."""

import time

import numpy as np
import pytest

from helpers import CONTRAST, small_study


@pytest.mark.parametrize(
    ("n_features", "n_samples", "workflow"), [(5_000, 50, "gls"), (60_000, 100, "gls"), (500, 100_000, "standard")]
)
def test_report(n_features, n_samples, workflow, tmp_path):
    te, rng = small_study(n_features, n_samples), np.random.default_rng(0)
    # Random text is the worst case, since it does not compress.
    te.adata.var_names = [rng.bytes(30).hex() for _ in range(n_features)]
    te.row_data["description"] = [rng.bytes(60).hex() for _ in range(n_features)]
    te.analyze(contrast=CONTRAST, workflow=workflow)
    start = time.perf_counter()
    te.report(path := tmp_path / "report.html")
    seconds, megabytes = time.perf_counter() - start, path.stat().st_size / 1e6
    print(f"\nreport of {n_features:,} features by {n_samples:,} samples: {seconds:.1f} s, {megabytes:.2f} MB")
    assert megabytes < 5
