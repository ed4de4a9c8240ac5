"""The programs that each release's manual printed still run."""

import json
from pathlib import Path

import pytest

import transposable_core as tx
from transposable_core.registry import registry

PROGRAMS = {
    f"{path.stem}-{page}": "\n".join(lines)
    for path in sorted(Path(__file__).with_name("stored").glob("manual_*.json"))
    for page, lines in json.loads(path.read_text()).items()
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.usefixtures("in_an_empty_folder")
# These are true of the bundled studies, and were said in the releases too. Any other warning fails the test.
@pytest.mark.filterwarnings(
    "ignore:The groups differ in size, and in spread",
    "ignore:Central matching took",
    "ignore:.*The samples' medians differ",
)
def test_a_released_program_runs(name, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.setattr(registry(), "entries", list(registry().entries))
    names = {"__name__": "__main__"}
    exec(compile(PROGRAMS[name], name, "exec"), names)
    plt.close("all")
    for te in (value for value in names.values() if isinstance(value, tx.TransposableExperiment)):
        assert all(te.steps(key)["design"]["comparison"] in str(te.summary(key)) for key in te.analyses)
