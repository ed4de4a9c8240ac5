import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import transposable_core as tx
from helpers import CONTRAST, small_study
from single_cell.simulated_cells import simulate_cells
from transposable_core.cli import app

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


def run(te, *words):
    te.write("in.h5ad")
    line = "run in.h5ad --contrast group treated control --workflow moderated --out out --no-report"
    result = CliRunner().invoke(app, [*line.split(), *words], catch_exceptions=False)
    return result.exit_code, " ".join(result.output.split())


def test_excluded_samples_are_said_and_play_no_part():
    te = small_study(100, 12)
    te.adata.obs_names = ["a, b", *te.adata.obs_names[1:]]
    status, said = run(te, "--exclude", "a, b", "--exclude", "s3,s7")
    assert status == 0
    assert "Excluded 3 samples, as asked: 'a, b', 's3', 's7'." in said
    wanted = te[:, ~np.isin(np.arange(12), [0, 3, 7])].analyze(contrast=CONTRAST, workflow="moderated").results()
    np.testing.assert_allclose(pd.read_csv("out/results.tsv", sep="\t")["p_value"], wanted["p_value"], rtol=1e-5)
    assert "Excluded 3 samples" in str(tx.read("out/experiment.h5ad").summary())
    assert tx.read("in.h5ad").shape == (100, 12)


@pytest.mark.parametrize(
    ("names", "message"),
    [("s11x", "no sample 's11x' to exclude. Did you mean 's11'"), (",".join(f"s{i}" for i in range(12)), "every")],
)
def test_refusals(names, message):
    status, said = run(small_study(100, 12), "--exclude", names)
    assert status == 1
    assert message in said


@pytest.mark.parametrize(("name", "more"), [("d00", []), ("d00_B", ["--by", "cell_type"])])
def test_with_pseudobulk_the_sums_are_named(name, more):
    status, said = run(simulate_cells(n_cells=20, n_genes=60), "--pseudobulk", "donor", "--exclude", name, *more)
    assert status == 0
    assert said.count("6 against 5 samples") == 1
