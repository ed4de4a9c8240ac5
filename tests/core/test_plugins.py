"""Finding plugins, registering methods, and surviving broken ones."""

import sys
import textwrap
import tomllib
import types
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import transposable_core as tx
from helpers import CONTRAST, small_study
from transposable_core.registry import registry
from transposable_core.registry.lookup import Registry

EXAMPLE = Path(__file__).parents[2] / "examples" / "transposable-holm"
METHOD = """
import transposable_core as tx

@tx.method("fdr", "{name}")
def adjust(p_values):
    "Bonferroni."
    return (p_values * len(p_values)).clip(max=1)
"""
HOOK = """
@tx.hookimpl
def transposable_methods():
    return [adjust]
"""
CLASS = """
class Plugin:
    @tx.hookimpl
    def transposable_methods(self):
        return [adjust]
"""


@pytest.fixture(autouse=True)
def fresh_registry():
    registry.cache_clear()
    yield
    registry.cache_clear()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay a one-module distribution out as an installer would."""
    modules = []

    def install(module, source, *targets):
        (tmp_path / f"{module}.py").write_text(textwrap.dedent(source))
        (info := tmp_path / f"{module}-1.2.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.2\n")
        points = "".join(f"point{number} = {target}\n" for number, target in enumerate(targets or [module]))
        (info / "entry_points.txt").write_text(f"[transposable]\n{points}")
        monkeypatch.syspath_prepend(tmp_path)
        modules.append(module)

    yield install
    for module in modules:
        sys.modules.pop(module, None)


def adjusted_by(fdr):
    return small_study().analyze(contrast=CONTRAST, workflow="moderated", fdr=fdr)


def test_the_example_is_found_and_recorded(install):
    points = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]["transposable"]
    install("transposable_holm", (EXAMPLE / "transposable_holm.py").read_text(), *points.values())
    tx.testing.check_method(tx.get_method("fdr", "holm"))
    record = adjusted_by("holm").steps()["fdr"]
    assert (record["package"], record["version"]) == ("transposable_holm", "1.2")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import a_module_that_is_absent", "a_module_that_is_absent"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        (METHOD, "no transposable_methods hook"),
        (METHOD + HOOK.replace("transposable_methods", "transposable_method"), "transposable_method"),
        (METHOD + HOOK.replace("[adjust]", "[adjust, len]"), "neither a Workflow nor"),
        (METHOD + HOOK.replace("return [adjust]", "yield adjust; 1 / 0"), "ZeroDivisionError"),
        (METHOD.replace('"fdr"', '"adjustment"') + HOOK, "the kind 'adjustment'"),
    ],
)
def test_a_broken_plugin_is_named_and_spoils_no_other(install, source, cause):
    install("broken_plugin", source.format(name="lost"))
    install("sound_plugin", METHOD.format(name="kept") + HOOK)
    with pytest.warns(tx.TransposableWarning, match=f"'broken_plugin' was not loaded.*{cause}"):
        names = set(tx.methods("fdr")["name"])
    assert {"bh", "kept"} <= names
    assert "lost" not in names


@pytest.mark.parametrize(
    ("source", "targets"),
    [
        (CLASS, ["plug:Plugin"]),
        (CLASS, ["plug:Plugin"] * 2),
        (HOOK, ["plug"] * 2),
        (HOOK + CLASS, ["plug", "plug:Plugin"]),
    ],
)
def test_a_class_or_a_plugin_named_twice_loads_once(install, recwarn, source, targets):
    install("plug", METHOD.format(name="once") + source, *targets)
    assert tx.methods("fdr")["name"].tolist().count("once") == 1
    assert not recwarn.list


def test_a_shared_name_is_an_error_only_when_used(install):
    install("rival", METHOD.format(name="by") + HOOK)
    adjusted_by("bh")
    with pytest.raises(tx.PluginError, match=r"(?=.*'rival')(?=.*'transposable')"):
        adjusted_by("by")
    assert adjusted_by("rival:by").steps()["fdr"]["summary"] == "Bonferroni."


def test_a_notebook_cell_can_be_rerun():
    for value in (0.25, 0.5):
        tx.register(tx.method("fdr", "flat")(lambda p_values, level=value: np.full_like(p_values, level)))
    assert (adjusted_by("flat").results()["adj_p_value"] == 0.5).all()
    assert tx.methods("fdr").set_index("name").loc["flat", ["package", "options"]].tolist() == ["session", "level=0.5"]


def test_a_workflow_can_be_registered_with_its_options():
    tx.register(tx.Workflow("mine", sphering="sva", fdr="by", options={"n_sv": 2}))
    assert small_study().analyze(contrast=CONTRAST, workflow="mine").surrogates().shape[1] == 2


def test_only_methods_and_workflows_register():
    with pytest.raises(tx.PluginError, match=r"@tx\.method"):
        tx.register(np.sort)


t = tx.get_method("test", "t")
BROKEN = [
    ("covariance", lambda x, d: tx.Covariance(np.eye(3)), "shape"),
    ("covariance", lambda x, d: tx.Covariance(np.eye(16) * np.nan), "not finite"),
    ("covariance", lambda x, d: tx.Covariance(np.ones((16, 16))), "not positive definite"),
    ("covariance", lambda x, d: tx.Covariance(np.tri(16)), "not symmetric"),
    ("covariance", lambda x, d: tx.Covariance(None, tx.SparsePrecision(-sparse.eye_array(200))), "positive definite"),
    ("covariance", lambda x, d: tx.Covariance(tx.Blocks(np.arange(16) // 4, -0.5)), "not positive definite"),
    ("covariance", lambda x, d: None, "NoneType"),
    ("sphering", lambda x, d: tx.Sphered(x.T, d), "shape"),
    ("sphering", lambda x, d: tx.Sphered(x * np.inf, d), "not finite"),
    ("sphering", lambda x, d: tx.Sphered(x, d.extend(x[:1].T)), "new_design"),
    ("sphering", lambda x, d: x.fill(0), "read-only"),
    ("test", lambda x, d: replace(t(x, d), statistic=x), "shape"),
    ("test", lambda x, d: replace(t(x, d), df=0), "not positive"),
    ("null", lambda s: s.p_values() * np.nan, "not finite"),
    ("fdr", lambda p: p + 1, "outside 0 to 1"),
    ("fdr", lambda p: tx.Adjusted(p, {"p_value": p}), "unusable name"),
    ("fdr", lambda p: 1 / 0, "ZeroDivisionError"),
]


@pytest.fixture(scope="module")
def analysed():
    return adjusted_by("bh")


@pytest.mark.parametrize(("kind", "function", "problem"), BROKEN)
def test_a_bad_result_names_the_plugin_and_changes_nothing(analysed, kind, function, problem):
    study = analysed.copy()
    stages = {"sphering": "gls"} if kind == "covariance" else {}
    with pytest.raises(tx.PluginError, match=f"{kind} method 'faulty' of the package 'session'.*{problem}"):
        study.analyze(contrast=CONTRAST, workflow="standard", **{**stages, kind: tx.method(kind, "faulty")(function)})
    assert study.results().equals(analysed.results())
    assert study.adata.uns == analysed.adata.uns
    assert repr(study.adata) == repr(analysed.adata)
    assert np.array_equal(study.adata.X, analysed.adata.X)


def test_a_method_both_installed_and_registered_is_one_method():
    mine = tx.method("fdr", "mine")(lambda p_values: p_values)
    plugin = types.ModuleType("installed")
    plugin.transposable_methods = tx.hookimpl(lambda: [mine])
    own = Registry()
    own.add_plugin(plugin, "installed")
    own.add(mine)
    assert own.find("fdr", "mine").package == "installed"
    own.add(tx.method("fdr", "mine")(lambda p_values: 2 * p_values))
    with pytest.raises(tx.PluginError, match="more than one package"):
        own.find("fdr", "mine")
