import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import transposable_core as tx
from cell_types import planted_effects, study_of_types
from helpers import CONTRAST
from pages import page_data
from single_cell.simulated_cells import simulate_cells
from transposable_core.cli import app

GROUP = ["--contrast", *CONTRAST]
PLAIN = ["--workflow", "moderated"]
pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


def run(te, *words):
    te.write("study.h5ad")
    return CliRunner().invoke(app, ["run", "study.h5ad", "--out", "out", *words])


@pytest.fixture
def sums():
    return study_of_types(planted_effects(np.random.default_rng(0), 200, 3, 3.0)[0])


def test_levels_are_shrunk_together_as_in_python(sums, tmp_path):
    steps = ["--shrink", "--across", "level", "--step", "global_fdr", "--step-option", "max_lfsr=0.05"]
    done = run(sums, *GROUP, *PLAIN, "--by", "cell_type", *steps)
    assert "at an lfsr of 0.05" in " ".join(done.output.split())
    sums.analyze_each("cell_type", contrast=CONTRAST, workflow="moderated")
    expected = sums.shrink_effects(across="level", max_lfsr=0.05).run_step("global_fdr").results()
    table = pd.read_table("out/results.tsv")
    np.testing.assert_allclose(
        table[["lfsr", "global_adj_p_value"]], expected[["lfsr", "global_adj_p_value"]], rtol=1e-5
    )
    assert table["sharing"].tolist() == expected["sharing"].tolist()
    assert "lfsr" in tx.read("out/1_t00/experiment.h5ad").results()
    assert page_data(tmp_path / "out/overview.html")["similarity"]["shares"][0][0] == 1


def test_markers_reach_scanpy(sums):
    run(
        sums,
        "--contrast",
        "cell_type",
        "each",
        "rest",
        *PLAIN,
        "--scanpy",
        "--shrink",
        "--across",
        "contrast",
        "--no-report",
    )
    te = tx.read("out/experiment.h5ad")
    assert te.adata.uns["rank_genes_groups"]["names"].dtype.names == ("t00", "t01", "t02")
    assert "lfsr" in te.results()


@pytest.mark.parametrize("by", [[], ["--by", "tissue"]])
def test_cells_are_counted_by_donor_and_by_the_design(by):
    cells = simulate_cells(n_donors=6, n_cells=200, n_genes=3, paired=True)
    sheet = cells.col_data
    rng = np.random.default_rng(0)
    sheet["cell_type"] = rng.choice(list("ABCDE"), len(sheet))
    sheet.loc[(sheet["group"] == "treated") & (rng.random(len(sheet)) < 0.4), "cell_type"] = "A"
    sheet["tissue"] = rng.choice(["blood", "gut"], len(sheet))
    done = run(
        cells,
        *GROUP,
        "--design",
        "~ donor + group",
        "--proportions",
        "cell_type",
        "--pseudobulk",
        "donor",
        *by,
        *["--no-report"] * len(by),
    )
    assert "none was removed" in " ".join(done.output.split())
    assert set(pd.read_table("out/results.tsv").query("adj_p_value < 0.01")["feature"]) == {"A"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--across", "level"], "--across needs --shrink"),
        (["--shrink", "--across", "level"], "Give --by for levels"),
        (["--shrink", "--across", "contrast", "--by", "cell_type"], "nothing to read across each contrast"),
        (["--step", "global_fdr"], "reads several analyses"),
        (["--step", "globl_fdr"], "global_fdr"),
        (["--shrink", "--step-option", "donor=x"], "No step of this run has the option 'donor'"),
        (["--proportions", "cell_type"], "give --pseudobulk DONOR"),
    ],
)
def test_flags_that_do_not_fit_are_refused_before_the_fit(sums, words, message, monkeypatch):
    monkeypatch.setattr("transposable_core.runner.fit.Fit", None)
    done = run(sums, *GROUP, *words)
    assert (done.exit_code, message in done.output) == (1, True)
