"""The error rates in docs/single-cell.md."""

import numpy as np
import pytest

from helpers import CONTRAST
from single_cell.simulated_cells import fdp_and_power, simulate_cells

DRAWS = 200
ROUTES = {
    "pseudobulk": lambda te: te.pseudobulk("donor").analyze(contrast=CONTRAST),
    "mixed": lambda te: te.analyze("~ group + (1|donor)", contrast=CONTRAST, workflow="mixed"),
    "block": lambda te: te.analyze(contrast=CONTRAST, workflow="block", block="donor"),
    "cells as replicates": lambda te: te.analyze(contrast=CONTRAST, workflow="moderated"),
}


@pytest.mark.filterwarnings("ignore:.*look like cells were tested as replicates")
def test_error_rates_with_donor_effects():
    found = np.array([[fdp_and_power(run(te)) for run in ROUTES.values()] for te in map(simulate_cells, range(DRAWS))])
    means, errors = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(DRAWS)
    for name, (fdp, power), (error, _) in zip(ROUTES, means, errors, strict=True):
        print(f"\n{name}: FDP {fdp:.3f} ± {error:.3f}, power {power:.2f}")
    fdp = dict(zip(ROUTES, means[:, 0], strict=True))
    power = dict(zip(ROUTES, means[:, 1], strict=True))
    assert max(fdp["pseudobulk"], fdp["mixed"], fdp["block"]) <= 0.12
    assert power["pseudobulk"] >= 0.85
    assert min(power["mixed"], power["block"]) >= 0.91
    # Without this, the simulation could lose its donor effects and the bounds above would prove nothing.
    assert fdp["cells as replicates"] >= 0.5
