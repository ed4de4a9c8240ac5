import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST
from single_cell.simulated_cells import fdp_and_power, simulate_cells


@pytest.fixture(scope="module")
def draws():
    return [simulate_cells(seed) for seed in range(20)]


def test_pseudobulk_holds_the_fdr(draws):
    fdp, power = np.mean([fdp_and_power(te.pseudobulk("donor").analyze(contrast=CONTRAST)) for te in draws], axis=0)
    assert fdp <= 0.15
    assert power > 0.7


def test_block_holds_the_fdr_on_cells(draws):
    done = [te.analyze(contrast=CONTRAST, workflow="block", block="donor") for te in draws]
    fdp, power = np.mean([fdp_and_power(te) for te in done], axis=0)
    assert fdp <= 0.15
    assert power > 0.6
    assert not any("replicates" in text for text in done[0].diagnostics()["warnings"])


def test_cells_as_replicates_fail_and_are_warned_of(draws):
    for te in draws[:3]:
        with pytest.warns(tx.TransposableWarning, match=r"tested as replicates.*pseudobulk.*'mixed'"):
            te.analyze(contrast=CONTRAST, workflow="moderated")
        assert fdp_and_power(te)[0] > 0.5
