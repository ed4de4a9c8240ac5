"""A study's folder runs only what is new, and notices what has changed."""

import json
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest
import xarray as xr

import transposable_core as tx
from study_helpers import TINY, calls_logged, numbers, unruly_workflow
from transposable_core.study.digests import code_digest

pytestmark = pytest.mark.usefixtures("no_curves")


def compare(scenarios="independent", workflows="standard", **arguments):
    return tx.compare(scenarios, workflows, **{**TINY, "reps": 2, "jobs": 1, **arguments})


def test_more_draws_workflows_and_scenarios_run_only_what_is_new(tmp_path):
    log, out = tmp_path / "log", tmp_path / "study"
    counted = unruly_workflow(log=str(log))
    stricter = {**counted, "fdr": "by", "label": "by"}
    grown = {"scenarios": ["serial", "independent"], "workflows": ["moderated", stricter, counted], "reps": 3}
    steps = [
        ({"workflows": counted}, 2),
        ({"workflows": counted, "reps": 3}, 3),
        ({"workflows": ["moderated", counted], "reps": 3}, 3),
        ({"workflows": counted, "reps": 1}, 3),
        # Both FDR methods share the new scenario's three fits, and the new one needs its own of the old scenario.
        (grown, 9),
        (grown, 9),
    ]
    for arguments, expected in steps:
        found = compare(**arguments, out=out)
        assert calls_logged(log) == expected
    xr.testing.assert_identical(numbers(found), numbers(compare(**grown)))
    xr.testing.assert_identical(found, tx.study.load(out))


def test_features_or_a_metric_that_were_not_kept_are_made_once(tmp_path):
    log, out = tmp_path / "log", tmp_path / "study"
    counted = unruly_workflow(log=str(log))
    more = {"per_feature": True, "metrics": {"metric": "wrong_top", "top": 5}}
    for arguments, expected in [({}, 2), ({"per_feature": True}, 4), (more, 6), ({}, 6), (more, 6)]:
        found = compare(workflows=counted, out=out, **arguments)
        assert calls_logged(log) == expected
    xr.testing.assert_identical(numbers(found), numbers(compare(workflows=counted, **more)))


def test_a_failed_draw_is_tried_again(tmp_path):
    workflow = unruly_workflow(log=str(tmp_path / "log"), at_call=2)
    with pytest.warns(tx.TransposableWarning, match="failed on 1 of 2"):
        compare(workflows=workflow, out=tmp_path / "study")
    assert not compare(workflows=workflow, out=tmp_path / "study")["failed"].any()
    assert calls_logged(tmp_path / "log") == 3


def times(p_values, factor):
    return np.minimum(p_values * factor, 1)


class Scaler:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, p_values):
        return times(p_values, self.factor)

    def apply(self, p_values):
        return self(p_values)


def from_a_notebook(source):
    exec(
        f"import numpy as np\n{source}\ndef scaled(p_values): return np.minimum(helper(p_values), 1)",
        scope := {"__name__": "notebook"},
    )
    return scope["scaled"]


def through_another_closure(factor):
    inner = BUILDERS["closure"](factor)
    return lambda p_values: inner(p_values)


BUILDERS = {
    "closure": lambda factor: lambda p_values: times(p_values, factor),
    "array": lambda factor: (lambda values: lambda p_values: times(p_values, values[-1]))(np.r_[np.ones(5000), factor]),
    "nested": through_another_closure,
    "partial": lambda factor: partial(lambda factor, p_values: times(p_values, factor), factor),
    "object": Scaler,
    "bound method": lambda factor: Scaler(factor).apply,
    "global": lambda factor: from_a_notebook(f"FACTOR = {factor}\ndef helper(p): return p * FACTOR"),
    "helper": lambda factor: from_a_notebook(f"def helper(p): return p * {factor}"),
    "class": lambda factor: from_a_notebook(
        f"class Base:\n @property\n def factor(self): return {factor}\nclass Model(Base): pass\n"
        "def helper(p): return p * Model().factor"
    ),
    "class attribute": lambda factor: from_a_notebook(
        f"class Config: q = {factor}\ndef helper(p): return p * Config.q"
    ),
    "instance": lambda factor: from_a_notebook(
        f"class Model:\n def damp(self, p): return p * {factor}\nMODEL = Model()\ndef helper(p): return MODEL.damp(p)"
    ),
    "namespace": lambda factor: from_a_notebook(
        f"import types\nCONFIG = types.SimpleNamespace(q={factor})\ndef helper(p): return p * CONFIG.q"
    ),
    "distribution": lambda factor: from_a_notebook(
        f"from scipy import stats\nNULL = stats.norm({factor})\ndef helper(p): return p * NULL.mean()"
    ),
}


@pytest.mark.parametrize("builder", BUILDERS)
def test_a_method_built_from_another_value_counts_as_changed(builder, tmp_path):
    def workflow(factor, label="mine"):
        return {"workflow": "standard", "fdr": tx.method("fdr", "scaled")(BUILDERS[builder](factor)), "label": label}

    first = compare(workflows=workflow(2), out=tmp_path)
    xr.testing.assert_identical(compare(workflows=workflow(2), out=tmp_path), first)
    with pytest.raises(tx.InputError, match=r"in the workflow 'mine', the fdr code has changed.*new label"):
        compare(workflows=workflow(500), out=tmp_path)
    assert compare(workflows=workflow(500, "other"), out=tmp_path)["calls"].sum() < first["calls"].sum()


def test_a_method_that_keeps_a_log_of_its_own_is_not_changed_by_it(tmp_path):
    calls, lock = [], threading.Lock()

    @tx.method("fdr")
    def logging(p_values):
        with lock:
            calls.append(len(p_values))
        return p_values

    for reps in (1, 2, 3):
        compare(workflows={"workflow": "standard", "fdr": logging}, reps=reps, out=tmp_path)
    assert len(calls) == 3
    calls.clear()
    compare(workflows={"workflow": "standard", "fdr": logging}, reps=4, out=tmp_path)
    assert len(calls) == 1


@pytest.mark.slow
def test_the_built_in_methods_have_the_same_digests_in_a_fresh_process():
    compare(["planted", "thinned"], ["gls", "sva"], reps=1)
    names = tx.methods().query("package == 'transposable' and kind not in ('workflow', 'reader')")[["kind", "name"]]
    code = (
        "import transposable_core as tx; from transposable_core.study.digests import code_digest; "
        f"print(*(code_digest(tx.get_method(*each)) for each in {names.values.tolist()}))"
    )
    fresh = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert fresh == [code_digest(tx.get_method(*each)) for each in names.values]


def test_a_folder_of_an_earlier_release_is_refused_and_kept(tmp_path):
    (tmp_path / "settings.json").write_text(text := json.dumps({"format_version": 2}))
    with pytest.raises(tx.InputError, match="another release"):
        compare(out=tmp_path)
    assert (tmp_path / "settings.json").read_text() == text


def test_draws_made_with_other_versions_of_a_program_get_a_warning(tmp_path):
    @tx.method("sphering")
    def outside(data, design):
        return tx.Sphered(data, design, info={"versions": {"tool": (tmp_path / "version").read_text()}})

    workflow = {"workflow": "standard", "sphering": outside, "label": "mine"}
    (tmp_path / "version").write_text("1.0")
    assert compare(workflows=workflow, reps=1, out=tmp_path / "study")["versions"].item() == "tool 1.0"
    (tmp_path / "version").write_text("2.0")
    with pytest.warns(tx.TransposableWarning, match=r"'mine' ran with tool 1\.0 and with tool 2\.0"):
        compare(workflows=workflow, out=tmp_path / "study")
