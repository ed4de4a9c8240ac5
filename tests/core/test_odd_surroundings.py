"""Read-only installs, terminals, stores on disk, and methods that arrive twice."""

import importlib
import os
import shutil
import types

import numba.core.caching
import numpy as np
import pytest

import transposable_core as tx
from helpers import small_study
from transposable_core.registry.lookup import Registry
from transposable_core.single_cell import scatter


def test_cells_are_summed_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(refuse)
    module = importlib.util.module_from_spec(scatter.__spec__)
    scatter.__spec__.loader.exec_module(module)
    sums = np.zeros((1, 1))
    module.add_columns(sums, np.array([0, 0]), np.array([2.0, 3.0]), np.array([0, 1]), np.array([0, 2]))
    assert sums.tolist() == [[5]]


def test_control_codes_in_labels_are_never_printed():
    te = small_study(30, 8, odd=["a\x1b[2J", "b\x07"] * 4).analyze(contrast="odd", workflow="standard")
    printed = f"{te!r}{te.summary()}{tx.InputError(te.col_data['odd'].iloc[0])}"
    assert "a?[2J" in printed
    assert all(line.isprintable() for line in printed.split("\n"))


@pytest.mark.parametrize("name", ["a.h5ad", "a.zarr"])
def test_a_backed_object_can_be_reversed_and_is_transposed_once_loaded(tmp_path, name):
    whole = small_study(5, 4)
    whole.write(tmp_path / name)
    te = tx.read(tmp_path / name, backed=True)
    np.testing.assert_array_equal(te[::-1, ::-2].layer(), whole.adata.X.T[::-1, ::-2])
    with pytest.raises(tx.InputError, match=r"copy\(\)"):
        _ = te.T
    assert te.copy().T.shape == (4, 5)


def test_a_method_both_installed_and_registered_is_one_method():
    mine = tx.method("fdr", "mine")(lambda p_values: p_values)
    plugin = types.ModuleType("installed")
    plugin.transposable_methods = tx.hookimpl(lambda: [mine])
    registry = Registry()
    registry.add_plugin(plugin, "installed")
    registry.add(mine)
    assert registry.find("fdr", "mine").package == "installed"
    registry.add(tx.method("fdr", "mine")(lambda p_values: 2 * p_values))
    with pytest.raises(tx.PluginError, match="more than one package"):
        registry.find("fdr", "mine")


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
