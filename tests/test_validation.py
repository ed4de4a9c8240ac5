"""The command that writes docs/validation.md. It takes over an hour, so these try its parts."""

import re
from pathlib import Path

import pandas as pd
import pytest

from helpers import needs_r
from validation import __main__ as command
from validation.running import Run, as_markdown, table


def test_the_page_has_each_table_that_is_measured_and_no_other():
    sources = "".join(path.read_text() for path in Path(command.__file__).parent.glob("*.py"))
    on_page = re.findall(r"<!-- table: (\w+) -->\n\n\|", command.PAGE.read_text("utf-8"))
    assert sorted(on_page) == sorted(re.findall(r'yield \(?\s*"(\w+)"', sources))


def test_a_cell_is_bold_only_if_it_is_clearly_above_what_is_allowed():
    draws = pd.DataFrame({"scenario": "s|t", "workflow": list("aabb"), "fdp": [0.1, 0.3, 0.3, 0.4], "power": 0.5})
    expected = "| x | a | b |\n|---|---|---|\n| s&#124;t | 0.20 (0.10) / 0.50 | **0.35 (0.05)** / 0.50 |"
    assert as_markdown(table(draws, "x", "fdp", "power", allowed=0.1, digits=2)) == expected


def test_a_broken_bound_or_an_unknown_value_is_a_miss():
    run = Run()
    run.at_most("the FDP", pd.Series({"held": 0.1, "broken": 0.2, "unknown": float("nan")}), 0.1)
    assert [re.search(r"\((\w+)\)", miss)[1] for miss in run.misses] == ["broken", "unknown"]


def test_a_part_without_its_studies_fails_and_leaves_the_page(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("TRANSPOSABLE_STUDIES", raising=False)
    (page := tmp_path / "page.md").write_text("as it was")
    assert command.main(["sample_quality", "--page", str(page)]) == 1
    assert "Set TRANSPOSABLE_STUDIES" in capsys.readouterr().out
    assert page.read_text() == "as it was"


@needs_r
@pytest.mark.slow
def test_a_part_writes_its_tables_between_their_marks(tmp_path):
    marks = "".join(f"<!-- table: {name} -->old<!-- end -->\nprose\n" for name in ("studies", "versions"))
    (page := tmp_path / "page.md").write_text(marks)
    assert command.main(["catalogue", "--page", str(page)]) == 0
    written = page.read_text("utf-8")
    assert (written.count("prose"), written.count(">old<"), written.count("| DESeq2 |")) == (2, 0, 1)
