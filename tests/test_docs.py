import doctest
import inspect
import re
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import transposable_core as tx
import transposable_methods
from release.interface import flags
from release.manuals import BLOCK
from transposable_core.registry import registry

ROOT = Path(__file__).parents[1]
WRITTEN = re.compile(r'(?:\.write|\.report|\.export|\.savefig)\("([^"]+)"')
ALL_PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in ALL_PAGES if BLOCK.search(page.read_text())]

# These are true of the bundled studies, or of the small parts of them that the examples take.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The groups differ in size, and in spread",
    "ignore:Central matching took",
    "ignore:.*The samples' medians differ",
)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch, capsys):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry(), "entries", list(registry().entries))
    names = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")

    code = "".join(BLOCK.findall(page.read_text()))
    assert any(map(holds_findings, names.values())), "The page's code leaves no analysis that found anything."
    assert len(capsys.readouterr().out.splitlines()) >= len(re.findall(r"^print\(", code, re.M))
    for name in WRITTEN.findall(code):
        assert (tmp_path / name).stat().st_size, name


def holds_findings(value):
    if isinstance(value, tx.TransposableExperiment):
        return any("fdr" in value.steps(key) and value.diagnostics(key)["n_called"] for key in value.analyses)
    if isinstance(value, pd.DataFrame):
        return "adj_p_value" in value and (value["adj_p_value"] <= 0.1).any()
    return isinstance(value, xr.Dataset) and not value["failed"].any() and value["calls"].any()


@pytest.mark.parametrize("page", ALL_PAGES, ids=lambda page: page.name)
def test_the_names_and_flags_on_a_page_exist(page):
    text = page.read_text()
    for owner, path in re.findall(r"\b(tx|te)((?:\.[a-zA-Z_]\w*)+)", text):
        # What follows a property of the experiment belongs to another library.
        attrgetter(path[1:])(tx) if owner == "tx" else getattr(tx.TransposableExperiment, path.split(".")[1])
    known = flags()
    for command, words in re.findall(r"^transposable (\w+)(.*)", text.replace("\\\n", ""), re.M):
        assert not [flag for flag in re.findall(r" (--?[a-z-]+)", words) if f"{command} {flag}" not in known]


@pytest.mark.slow
def test_the_examples_in_the_public_docstrings_hold(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry(), "entries", list(registry().entries))
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    analysed = tx.datasets.golub()[:1000].analyze(contrast=("leukemia", "AML", "ALL"))
    for package in (tx, tx.plot, tx.study, tx.testing, tx.datasets, transposable_methods):
        for name in package.__all__:
            value = getattr(package, name)
            if inspect.isfunction(value) or inspect.isclass(value):
                for example in doctest.DocTestFinder().find(value, globs={"tx": tx, "np": np, "pd": pd}):
                    example.globs["te"] = analysed.copy()
                    runner.run(example)
    plt.close("all")
    assert runner.tries > 30
    assert not runner.failures


def test_the_api_page_lists_exactly_the_public_names():
    listed = set(re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.M))
    public = {f"{package.__name__}.{name}" for package in (tx, transposable_methods) for name in package.__all__}
    assert listed == public
    assert all(getattr(package, name) for package in (tx, transposable_methods) for name in package.__all__)
