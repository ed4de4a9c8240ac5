import re
from pathlib import Path

import pytest

import transposable_core as tx
import transposable_methods
from transposable_core.registry import registry

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(page.read_text())]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry(), "entries", list(registry().entries))
    names = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert len(names) > 2


def test_the_api_page_lists_exactly_the_public_names():
    listed = set(re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.M))
    public = {f"{package.__name__}.{name}" for package in (tx, transposable_methods) for name in package.__all__}
    assert listed == public
    assert all(getattr(package, name) for package in (tx, transposable_methods) for name in package.__all__)
