"""A large text table against `pandas.read_csv`."""

import time

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx

N_FEATURES, N_SAMPLES = 60_000, 500


def fastest(function):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


@pytest.mark.parametrize("kind", ["counts", "logs"])
def test_a_large_table_is_read_within_twice_the_time_of_pandas(tmp_path, kind):
    rng, shape = np.random.default_rng(0), (min(N_FEATURES, 1000), N_SAMPLES)
    block = rng.negative_binomial(1, 0.01, shape) if kind == "counts" else rng.normal(8, 2, shape).round(4)
    rows = [",".join(map(str, row)) for row in block.tolist()]
    sheet = pd.DataFrame({"group": np.arange(N_SAMPLES) % 2}, index=[f"s{i}" for i in range(N_SAMPLES)])
    path = tmp_path / "table.csv"
    with path.open("w") as file:
        file.write(f"gene,{','.join(sheet.index)}\n")
        file.writelines(f'"g{i}",{rows[i % len(rows)]}\n' for i in range(N_FEATURES))
    theirs, frame = fastest(lambda: pd.read_csv(path, index_col=0))
    ours, te = fastest(lambda: tx.read(path, samples=sheet))
    print(f"\n{N_FEATURES:,} x {N_SAMPLES} {kind}: read {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.2f}")
    np.testing.assert_allclose(te.adata.X.T, frame.to_numpy(), rtol=1e-12)
    assert ours <= 2 * theirs
