"""What Windows and macOS do differently, as far as it can be shown elsewhere."""

import ast
import os
import re
import tempfile
from pathlib import Path
from unicodedata import normalize

import pandas as pd
import pytest

import transposable_core as tx
import transposable_methods
from helpers import CONTRAST, small_study
from io_helpers import read_plain

AWKWARD = ["Sex", "sex", "age:ch1", "age_ch1", "smoker?", "CON", "dose.", "é", normalize("NFD", "é")]


@pytest.mark.parametrize("backed", [False, True])
def test_a_zarr_store_has_names_that_every_system_tells_apart_and_allows(tmp_path, backed):
    te = small_study(30, **{name: list("ab") * 8 for name in AWKWARD})
    te.adata.layers["x"], te.adata.layers["X?"] = te.adata.X, 2 * te.adata.X
    te.analyze("~ `age:ch1` + group", contrast=CONTRAST, workflow="moderated").write(tmp_path / "a.zarr")
    paths = [normalize("NFC", str(path.relative_to(tmp_path))).casefold() for path in tmp_path.rglob("*")]
    assert len(set(paths)) == len(paths)
    assert not [path for path in paths if re.search(r'[<>:"|?*]|[. ](/|$)|/con(/|$)', path)]
    again = tx.read(tmp_path / "a.zarr", backed=backed)
    assert list(again.col_data) == list(te.col_data)
    assert again.layer("X?").equals(te.layer("X?"))
    pd.testing.assert_frame_equal(again.results(), te.results())


def test_an_h5ad_keeps_such_names_for_other_programs(tmp_path):
    small_study(30, **dict.fromkeys(AWKWARD, 1)).write(tmp_path / "a.h5ad")
    assert set(AWKWARD) <= set(read_plain(tmp_path / "a.h5ad").obs)


def test_a_file_that_is_open_on_windows_is_left_as_it_was(tmp_path, monkeypatch):
    te = small_study(30).analyze(contrast=CONTRAST, workflow="moderated")
    (target := tmp_path / "results.tsv").write_text("open")
    replace = os.replace

    def as_on_windows(source, destination):
        if Path(destination) == target:
            raise PermissionError(13, "Access is denied")
        replace(source, destination)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(tx.InputError, match=r"close it there\. Earlier files are unchanged"):
        te.write_results(target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["open"]


def test_a_workbook_puts_nothing_in_the_systems_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    small_study(30).export(tmp_path / "values.xlsx", layer="X")
    assert [path.name for path in tmp_path.iterdir()] == ["values.xlsx"]


def test_every_sentence_can_be_printed_in_the_western_code_page():
    """Plots are not printed, and the readers of text hold the characters that they look for."""
    strange = []
    for package in (tx, transposable_methods):
        for path in Path(package.__file__).parent.rglob("*.py"):
            if {"plot", "text"} & set(path.parts[-3:]):
                continue
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
            strange += [
                text
                for text in texts
                if isinstance(text, str) and text.encode("cp1252", "ignore").decode("cp1252") != text
            ]
    assert strange == []
