"""The redundancy of features, summed in chunks, is what the plain formula gives."""

import numpy as np
import pytest

import transposable_core as tx


@pytest.mark.parametrize("most_partners", [None, 3, 700, 5000])
def test_redundancy_in_chunks_is_the_sum_over_the_correlation_matrix(most_partners):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(1500, 6))
    precision = rng.uniform(0.5, 2, 6)
    probes = rng.choice(1500, 120, replace=False)
    unit = rows * np.sqrt(precision)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    squares = np.square(unit @ unit.T - np.eye(1500))[probes]
    counted = np.sort(squares)[:, ::-1][:, :most_partners]
    found = tx.redundancy(rows, probes, 0.05, precision=precision, most_partners=most_partners)
    assert found == pytest.approx(1 + counted[counted > 0.05].sum() / 120, rel=1e-12)
