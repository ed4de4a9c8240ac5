"""A workflow's own design and pseudobulk, grids, the scales that methods get, and options that keep their place."""

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, small_study
from study_helpers import TINY
from transposable_core.registry import registry


def compare(scenarios="independent", workflows="standard", **arguments):
    return tx.compare(scenarios, workflows, **{"n_features": 60, "reps": 1, "jobs": 1, **arguments})


def p_values(results, workflow):
    return results["p_value"].sel(workflow=workflow).squeeze().values


def test_a_workflow_has_its_own_design():
    told = {"workflow": "moderated", "design": "~ batch + group", "label": "told"}
    found = compare("sparse_batch", ["moderated", told], per_feature=True)
    te = tx.study.draw("sparse_batch", n_features=60)
    for label, design in {"moderated": "~ group", "told": "~ batch + group"}.items():
        expected = te.analyze(design, contrast=CONTRAST, workflow="moderated", transform="none", checks=False).results()
        np.testing.assert_allclose(p_values(found, label), expected["p_value"])


def test_a_workflow_has_its_own_pseudobulk_step():
    summed = {"workflow": "voom", "pseudobulk": "donor", "label": "sums"}
    found = compare("cells_in_donors", summed, per_feature=True, n_cells=15)
    sums = tx.study.draw("cells_in_donors", n_features=60, n_cells=15).pseudobulk("donor")
    expected = sums.analyze(contrast=CONTRAST, workflow="voom", checks=False).results()
    np.testing.assert_allclose(p_values(found, "sums"), expected["p_value"])


def test_pseudobulk_averages_logs_and_keeps_a_donors_conditions_apart():
    source = small_study(60, 24, donor=np.arange(24) % 4)
    paired = tx.method("scenario", "paired")(lambda rng: tx.Simulation(source.adata.X.T, source.col_data, np.zeros(60)))
    workflow = {"workflow": "moderated", "pseudobulk": {"by": "donor", "min_cells": 2}}
    found = tx.compare(paired, workflow, reps=1, jobs=1, per_feature=True)
    values = source.adata.X
    np.testing.assert_allclose(found["log_fc"].squeeze(), values[12:].mean(axis=0) - values[:12].mean(axis=0))


def test_cells_are_no_replicates_and_their_sums_are():
    workflows = ["moderated", {"workflow": "moderated", "pseudobulk": "donor"}]
    cells, sums = tx.study.summarize(compare("cells_in_donors", workflows, n_features=500, reps=2))["null_rate"]
    assert cells > 0.2
    assert sums == pytest.approx(0.05, abs=0.03)


@pytest.mark.parametrize(
    ("scenario", "workflow", "message"),
    [
        ("planted", "voom", "takes counts.*'thinned'"),
        ("independent", {"workflow": "gls", "transform": "counts"}, "takes counts"),
        ("planted", {"workflow": "moderated", "transform": "log2"}, "draws logs already"),
        ("held_out", "r_deseq2", "takes counts"),
    ],
)
def test_a_method_is_not_given_a_scale_that_it_cannot_take(scenario, workflow, message):
    with pytest.warns(tx.TransposableWarning, match=message):
        found = compare(scenario, [workflow, "standard"])
    assert found["failed"].values.ravel().tolist() == [True, False]


def test_a_transform_that_does_not_declare_that_it_takes_counts_is_found_out():
    silent = tx.method("transform", "silent")(
        lambda data, design: tx.Transformed(data, size_factors=np.ones(len(data.T)))
    )
    with pytest.warns(tx.TransposableWarning, match="'silent' takes counts"):
        assert compare("planted", {"workflow": "standard", "transform": silent})["failed"].all()


@pytest.mark.parametrize(("transform", "unlog"), [("counts", np.round), ("log2", np.asarray)])
def test_a_scenario_may_leave_its_transform_to_the_workflow(transform, unlog):
    @tx.method("scenario")
    def unlogged(rng):
        values = unlog(2 ** (rng.normal(8, 2, (200, 1)) + rng.normal(0, 0.3, (200, 16))))
        return tx.Simulation(values, small_study().col_data, np.zeros(200))

    assert not tx.compare(unlogged, "moderated", transform=transform, reps=1, jobs=1)["failed"].any()


def test_a_list_of_values_makes_a_grid():
    grid = {"workflow": "sva", "n_sv": [1, 2], "fdr": ["bh", "by"]}
    found = compare({"scenario": "serial", "label": "drift"}, [grid, "standard"], effect=[0.5, 1], n_samples=10)
    assert found["scenario"].values.tolist() == ["drift+effect=0.5", "drift+effect=1"]
    assert set(found["workflow"].values) == {"standard"} | {
        f"sva+n_sv={n}+fdr={f}" for n in (1, 2) for f in ("bh", "by")
    }
    one = compare("serial", {"workflow": "sva", "n_sv": 2, "fdr": "by"}, effect=1, n_samples=10)
    point = found.sel(scenario="drift+effect=1", workflow="sva+n_sv=2+fdr=by")
    np.testing.assert_array_equal(point["estimated_fdp"].squeeze(), one["estimated_fdp"].squeeze())


def test_a_shared_list_varies_only_those_that_take_it():
    found = compare(workflows=["sva", "standard"], n_sv=[1, 2], n_samples=10)
    assert found["workflow"].values.tolist() == ["sva+n_sv=1", "sva+n_sv=2", "standard"]


def test_an_option_that_means_a_list_gets_it_whole():
    given = []

    @tx.method("fdr")
    def listening(p_values, *, cuts=None, weights: list[float] = (), level: "float | None" = None, k=1):
        given.append((cuts, weights, level, k))
        return p_values

    lists = {"cuts": [1, 2], "weights": [3.0, 4.0], "level": [0.1, 0.2], "k": (5, 6)}
    compare(workflows={"workflow": "ruv", "controls": list("0123456789"), "fdr": listening}, **_for_fdr(lists))
    assert given == [([1, 2], [3.0, 4.0], level, (5, 6)) for level in (0.1, 0.2)]


def _for_fdr(options):
    return {f"fdr__{name}": value for name, value in options.items()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effect": []}, "list for effect is empty"),
        ({"workflows": {"design": 3}}, "design must be a formula"),
        ({"workflows": {"pseudobulk": {"donor": 1}}}, "pseudobulk must name"),
        ({"metrics": {"metric": "coverage", "label": "power"}}, "cannot have a metric named 'power'"),
        ({"metrics": {"metric": "coverage", "label": "a/b"}}, "cannot have a metric named"),
        ({"metrics": "covrage"}, "Did you mean 'coverage'"),
    ],
)
def test_mistakes_are_refused_at_once(arguments, message):
    with pytest.raises(tx.InputError, match=message):
        compare(**arguments)


@pytest.mark.parametrize("name", ["design", "pseudobulk", "metrics", "per_feature"])
def test_a_method_keeps_an_option_whose_name_a_study_now_has(name):
    exec(
        f"def mine(statistics, *, {name}=None):\n seen.append({name})\n return statistics.p_values()",
        scope := {"seen": []},
    )
    workflow = {"workflow": "standard", "null": tx.method("null")(scope["mine"])}
    assert "p_value" not in compare(workflows=workflow, **{name: "its own"})
    assert scope["seen"] == ["its own"]


def test_thinned_takes_a_shared_batch_only_where_no_released_program_can_have_meant_it_for_another():
    counts = small_study(60, 16, month=np.arange(16) % 2)
    counts.adata.X = np.round(2 ** (counts.adata.X - counts.adata.X.mean() + 7))

    def batch_of_thinned(workflows, **options):
        found = compare("thinned", workflows, data=counts, batch="month", **options)
        return found.attrs["settings"].partition('"workflows"')[0].count('"batch": "month"')

    with pytest.warns(tx.TransposableWarning, match="not to the scenario 'thinned'.*scenario__batch"):
        assert not batch_of_thinned("combat")
    assert batch_of_thinned("combat", scenario__batch="month")
    assert batch_of_thinned("combat", confounding=0.7)
    assert batch_of_thinned("moderated")
    beside = compare(["random_labels", "thinned"], "moderated", data=counts, batch="month", confounding=0.7)
    assert beside.attrs["settings"].count('"batch": "month"') == 2


def test_a_note_names_the_workflows_that_were_told_of_the_scenarios_blocks():
    data = small_study(60, 16, donor=np.arange(16) // 2)
    told = compare("random_labels", ["moderated", "gls"], data=data, block="donor")
    assert "block= also went to the workflows 'gls'. " in told.attrs["notes"]
    assert "also went" not in compare("random_labels", "gls", data=data, scenario__block="donor").attrs["notes"]


def test_a_plugin_keeps_a_name_that_a_built_in_took_later(monkeypatch):
    monkeypatch.setattr(registry(), "entries", list(registry().entries))
    tx.register(tx.method("test", "r_limma")(tx.get_method("test", "t").function))
    found = compare(workflows=[{"workflow": "standard", "test": "r_limma"}, "standard"], **TINY)
    assert found["auc"].values[0, 0] == found["auc"].values[0, 1]
