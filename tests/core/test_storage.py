import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST, small_study, snapshot
from io_helpers import read_plain
from transposable_core.storage.roles import ROLES

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def te():
    study = small_study(60)
    study.adata.X[0, 0] = np.nan
    study.analyze(contrast=CONTRAST, key="a/b")
    return study.analyze(contrast=CONTRAST, workflow="sphering", penalty=0.1, key="paper")


@pytest.mark.parametrize("writer", ["ours", "anndata"])
@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.filterwarnings("ignore:Writing zarr v2 data")
def test_a_round_trip_loses_nothing_and_work_goes_on(te, tmp_path, suffix, writer):
    path = tmp_path / f"study.{suffix}"
    if writer == "ours":
        te.write(path)
    else:
        getattr(te.adata.copy(), f"write_{suffix}")(path)
    back = tx.TransposableExperiment(read_plain(path))
    assert snapshot(back.adata) == snapshot(te.adata)
    back.sphere("noise").test("t", null="central").adjust()
    pd.testing.assert_frame_equal(back.results(), te.results())


def test_a_later_or_damaged_record_is_refused():
    adata = small_study().adata
    for record, message in [({"format_version": 99}, "Upgrade"), ({"format_version": 1, "record": "{"}, "damaged")]:
        adata.uns["transposable"] = record
        with pytest.raises(tx.InputError, match=message):
            tx.TransposableExperiment(adata)


def test_the_specification_lists_every_stored_array():
    page = (HERE.parents[1] / "docs" / "storage.md").read_text()
    listed = dict(re.findall(r"^\| `(\w+)` \| `(layers|obsm|varm|obsp|varp|uns)` \|", page, re.M))
    assert listed == {role: slot for role, (slot, _) in ROLES.items()}
