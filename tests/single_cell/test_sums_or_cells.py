import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of

COUNTS = np.random.default_rng(0).poisson(np.r_[np.full(300, 0.3), np.full(40, 30)][:, None], (340, 60)).astype(float)
DONORS = [f"d{number}" for number in range(60)]


def taken_for_cells(te, **options):
    te.analyze(contrast=CONTRAST, workflow="moderated", transform="counts", checks=False, **options)
    n_tested = te.diagnostics()["n_tested"]
    assert (n_tested > 200) == ("taken for single cells" in " ".join(te.summary().done))
    return n_tested > 200


@pytest.mark.parametrize(
    ("sheet", "are_cells"),
    [
        ({}, True),
        ({"donor": np.repeat(DONORS[:6], 10), "kind": list("xyz") * 20, "barcode": DONORS}, True),
        ({"n_cells": np.repeat([10, 20, 30], 20), "source": np.repeat(DONORS[:3], 20)}, True),
        ({"source": np.repeat(DONORS[:20], 3), "kind": list("xyz") * 20}, False),
        ({"Plate": np.repeat(list("abcde"), 12), "well_id": DONORS[:12] * 5}, True),
        ({"patient_id": DONORS}, False),
        ({"psbulk_cells": 10 + np.arange(60)}, False),
    ],
)
def test_the_sheet_tells_shallow_sums_from_cells_and_the_user_has_the_last_word(sheet, are_cells):
    te = experiment_of(COUNTS, **sheet)
    assert taken_for_cells(te) == are_cells
    assert taken_for_cells(te, cells=not are_cells) != are_cells


def test_a_few_cells_can_be_declared():
    assert taken_for_cells(experiment_of(COUNTS[:, :48]), cells=True, min_detected=5)
    with pytest.raises(tx.InputError, match="cells must be true or false"):
        taken_for_cells(experiment_of(COUNTS), cells="sums")


@pytest.mark.parametrize("workflow", ["gls", "mixed"])
def test_later_stages_follow_the_decision(workflow):
    te = experiment_of(COUNTS)
    for cells in (True, False):
        te.analyze(
            contrast=CONTRAST,
            workflow=workflow,
            cells=cells,
            checks=False,
            **{} if cells else {"min_count": 0, "min_total_count": 10},
        )
        assert (te.covariance().counting_variance is None) == cells
