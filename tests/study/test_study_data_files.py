"""A study that draws from a data file notices when the file changes, and never writes over it."""

import os
import shutil

import numpy as np
import pytest
import xarray as xr

import transposable_core as tx
from helpers import small_study
from study_helpers import TINY


@pytest.mark.parametrize("name", ["data.h5ad", "data.zarr"])
@pytest.mark.usefixtures("no_curves")
def test_a_data_file_that_changed_is_another_study(tmp_path, name):
    same = {**TINY, "scenarios": "planted", "workflows": "standard", "reps": 1, "jobs": 1}
    same |= {"data": tmp_path / name, "out": tmp_path}
    small_study().write(tmp_path / name)
    first = tx.compare(**same)
    xr.testing.assert_identical(first, tx.compare(**same))
    small_study(seed=1).write(tmp_path / name)
    with pytest.raises(tx.InputError, match="options data sha256"):
        tx.compare(**same)


def test_a_study_does_not_replace_its_data(tmp_path):
    small_study().export(tmp_path / "summary.tsv", layer="X")
    with pytest.raises(tx.InputError, match="would replace the input"):
        tx.compare("planted", "standard", data=str(tmp_path / "summary.tsv"), out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["summary.tsv"]


def test_a_store_changed_in_place_is_read_again(tmp_path):
    for name, seed in {"a.zarr": 0, "b.zarr": 1}.items():
        small_study(seed=seed).write(tmp_path / name)
    before = tx.study.draw("planted", data=tmp_path / "a.zarr").layer()
    times = (tmp_path / "a.zarr").stat()
    shutil.copytree(tmp_path / "b.zarr/X", tmp_path / "a.zarr/X", dirs_exist_ok=True)
    os.utime(tmp_path / "a.zarr", ns=(times.st_atime_ns, times.st_mtime_ns))
    after, expected = (tx.study.draw("planted", data=tmp_path / name).layer() for name in ("a.zarr", "b.zarr"))
    np.testing.assert_array_equal(after, expected)
    assert not np.array_equal(after, before)
