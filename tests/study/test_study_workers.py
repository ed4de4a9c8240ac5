import sys
import threading
from importlib import import_module

import pytest
import xarray as xr

import transposable_core as tx
from helpers import needs_r
from study_helpers import TINY, calls_logged, numbers, unruly_workflow
from transposable_core.registry import registry

pytestmark = pytest.mark.slow

PLUGIN = """
import transposable_core as tx
from stranger.maths import bonferroni

@tx.hookimpl
def transposable_methods():
    return [tx.method("fdr", "stranger")(lambda p_values: bonferroni(p_values))]
"""


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        cluster.get_client() as client,
    ):
        yield client


@pytest.fixture
def outsiders(client, tmp_path, monkeypatch):
    """A method registered in the session, and one from a package that the running workers do not have."""
    monkeypatch.setattr(registry(), "entries", list(registry().entries))
    package = tmp_path / "stranger"
    package.mkdir()
    (package / "__init__.py").write_text(PLUGIN)
    (package / "maths.py").write_text("def bonferroni(p):\n    return (p * len(p)).clip(max=1)\n")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        registry().add_plugin(import_module("stranger"), "stranger", "1.0")

    @tx.register
    @tx.method("sphering")
    def jitter(data, design, *, rng):
        return tx.Sphered(data + rng.normal(size=data.shape), design)

    yield [{"workflow": "standard", "fdr": "stranger"}, {"workflow": "standard", "sphering": "jitter"}]
    del sys.modules["stranger"], sys.modules["stranger.maths"]


def test_one_worker_two_workers_and_dask_agree_with_methods_from_outside(client, outsiders):
    study = {"scenarios": ["random_effects", "serial"], "workflows": ["moderated", *outsiders], "reps": 3, **TINY}
    serial = numbers(tx.compare(**study, jobs=1))
    assert not serial["failed"].any()
    for backend in ({"jobs": 2}, {"client": client}, {"client": client.scheduler.address}):
        xr.testing.assert_identical(numbers(tx.compare(**study, **backend)), serial)


def test_a_dask_worker_that_dies_midway_costs_nothing(client, tmp_path):
    study = {"scenarios": "serial", "workflows": unruly_workflow(log=str(tmp_path / "log"), at_call=4, action="die")}
    survived = tx.compare(**study, **TINY, reps=8, client=client)
    assert calls_logged(tmp_path / "log") > 8
    xr.testing.assert_equal(numbers(survived), numbers(tx.compare(**study, **TINY, reps=8, jobs=1)))


@pytest.mark.filterwarnings("ignore:.* failed on . of . draws")
def test_a_method_that_kills_its_local_worker_fails_on_that_draw_alone():
    found = tx.compare("independent", unruly_workflow(action="die"), **TINY, reps=2, jobs=2)
    expected = tx.compare("independent", unruly_workflow(), **TINY, reps=2, jobs=1)
    assert expected["failed"].sum() == 1
    xr.testing.assert_equal(found["auc"], expected["auc"])
    assert "process died" in "".join(found["error"].values.flat)


def test_a_method_that_cannot_travel_is_refused_with_the_way_out():
    lock = threading.Lock()
    stuck = {"fdr": tx.method("fdr", "stuck")(lambda p_values: lock and p_values)}
    with pytest.raises(tx.InputError, match="jobs=1"):
        tx.compare("independent", stuck, **TINY, jobs=2)


@needs_r
@pytest.mark.usefixtures("no_curves")
def test_r_and_all_else_run_on_workers_as_they_do_here(client, tmp_path):
    @tx.method("metric")
    def smallest(results, truth):
        return results["p_value"].min()

    workflows = [{"workflow": ["r_voom", "r_limma"], "design": "~ batch + group"}, "gls"]
    study = {"scenarios": "cells_in_donors", "workflows": workflows, "pseudobulk": "donor", "n_features": 80}
    study |= {"n_cells": 20, "metrics": smallest, "per_feature": True}
    serial = numbers(tx.compare(**study, reps=2, jobs=1))
    assert not serial["failed"].any()
    tx.compare(**study, reps=1, jobs=2, out=tmp_path)
    xr.testing.assert_identical(numbers(tx.compare(**study, reps=2, client=client, out=tmp_path)), serial)
