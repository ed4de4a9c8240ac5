import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import transposable_core as tx
from helpers import experiment_of
from pages import page_data
from transposable_core.cli import app

GROUP = ["--contrast", "group", "treated", "control"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command on a study in which the set `<b>up` goes up."""
    monkeypatch.chdir(tmp_path)
    values = 8 + np.random.default_rng(0).normal(size=(200, 24))
    values[:10, 12:] += 2
    te = experiment_of(values, stage=list("xxyyzz") * 4)
    te.row_data["alias"] = [f"A{i}" for i in range(200)]
    te.write("study.h5ad")
    for prefix in "gA":
        rows = [[name, "", *(f"{prefix}{start + i}" for i in range(10))] for name, start in [("<b>up", 0), ("no", 50)]]
        (tmp_path / f"{prefix}.gmt").write_text("\n".join(map("\t".join, rows)))
    return lambda *words: CliRunner().invoke(app, ["run", "study.h5ad", "--out", "out", *words])


def test_sets_reach_the_table_the_object_and_the_report(run, tmp_path):
    done = run(*GROUP, "--sets", "A.gmt", "--sets-option", "match=alias", "--export", "batch_free")
    assert "1 of 2 sets at FDR 0.1" in done.output
    assert "have seen the labels" in done.output
    te = tx.read("out/experiment.h5ad")
    table = pd.read_table("out/sets.tsv", index_col="set")
    np.testing.assert_allclose(table["unconfounded_p_value"], te.sets()["unconfounded_p_value"])
    np.testing.assert_allclose(pd.read_table("out/layer_batch_free.tsv", index_col=0), te.layer("batch_free"))
    assert "<b>up" in page_data(tmp_path / "out/report.html")["entries"][0]["details"]["sets"]["names"]
    run(*GROUP)
    assert not (tmp_path / "out/sets.tsv").exists()


def test_each_level_and_contrast_that_has_a_direction_gets_its_sets(run, tmp_path):
    how = ["--design", "~ stage + group", "--workflow", "moderated", "--by", "batch", "--export", "batch_free"]
    done = run(*GROUP, "--contrast", "stage", "--key", "drug", "--key", "stage", "--sets", "g.gmt", *how)
    assert "No sets were tested for a: stage" in done.output
    table = pd.read_table("out/sets.tsv").query("adj_p_value < 0.01")
    assert table[["set", "batch", "contrast"]].to_numpy().tolist() == [["<b>up", "a", "drug"], ["<b>up", "b", "drug"]]
    assert len(list(tmp_path.glob("out/*/layer_batch_free_*.tsv"))) == 4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--sets", "A.gmt"], "--sets-option match="),
        (["--sets", "absent.gmt"], "absent.gmt"),
        (["--sets", "g.gmt", "--sets-method", "nothing"], "competitive"),
        (["--sets-option", "min_size=3"], "--sets FILE"),
    ],
)
def test_a_refusal_writes_nothing(run, tmp_path, words, message):
    done = run(*GROUP, *words)
    assert message in f"{done.exception} {done.output}"
    assert not (tmp_path / "out").exists()
