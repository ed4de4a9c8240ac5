"""From probes to genes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study, snapshot
from transposable_core.cli import app

VALUES = np.array([[1.5, 2], [3.5, np.nan], [10.5, 20], [7.5, 7], [4.5, 3], [9.5, 9], [3, 4.5]])
SYMBOLS = ["A", "A", "B /// A", "---", "C", None, "C"]


def probes():
    te = experiment_of(VALUES)
    te.adata.var = te.row_data.assign(symbol=SYMBOLS, chromosome=list("1129393"), start=range(7))
    te.adata.layers["twice"] = 2 * te.adata.X
    return te


EXPECTED = {
    "mean": [[15.5 / 3, 11], [10.5, 20], [3.75, 3.75]],
    "highest": [[10.5, 20], [10.5, 20], [4.5, 3]],
    "sum": [[15.5, 22], [10.5, 20], [7.5, 7.5]],
}


@pytest.mark.filterwarnings("ignore:.*(missing in different samples|look like logs)")
@given(st.permutations(range(7)), st.sampled_from(list(EXPECTED)))
def test_each_gene_gets_one_row_whatever_the_probes_order(order, how):
    te = probes()[list(order)]
    before = snapshot(te.adata)
    genes = te.collapse("symbol", how=how)
    assert genes.row_data["n_collapsed"].to_dict() == {"A": 3, "B": 1, "C": 2}
    np.testing.assert_allclose(genes.layer(), EXPECTED[how])
    np.testing.assert_allclose(genes.layer("twice"), 2 * genes.layer())
    assert genes.row_data.loc["C", "chromosome"] == "3"
    assert ("start" in genes.row_data) == (how == "highest")
    assert snapshot(te.adata) == before


def test_an_analysed_experiment_gives_a_fresh_one_that_says_where_it_came_from(tmp_path):
    te = small_study().analyze(contrast=CONTRAST)
    te.row_data["entrez"] = np.r_[np.arange(198) // 2, np.nan, np.nan]
    genes = te.collapse("entrez", how="highest")
    assert genes.analyses == []
    np.testing.assert_array_equal(genes.layer(), te.layer().sel(feature=genes.row_data["chosen_feature"].to_numpy()))
    genes.analyze(contrast=CONTRAST).write(tmp_path / "genes.h5ad")
    assert "198 features to 99 by 'entrez'" in " ".join(tx.read(tmp_path / "genes.h5ad").summary().data)
    genes.write_results(tmp_path / "genes.xlsx")
    assert "same entrez were represented by the one" in pd.read_excel(tmp_path / "genes.xlsx", "methods")["text"][0]


def test_means_of_counts_are_warned_of_and_their_sums_stay_counts():
    rng = np.random.default_rng(0)
    te = experiment_of(rng.poisson(rng.lognormal(4, 1.5, (200, 1)), (200, 8)).astype(float))
    te.row_data["gene"] = [f"G{i // 2}" for i in range(200)]
    with pytest.warns(tx.TransposableWarning, match="how='sum'"):
        te.collapse("gene")
    assert te.collapse("gene", how="sum").analyze(contrast=CONTRAST).steps()["design"]["transform"] == "counts"


def test_only_lists_of_genes_are_split():
    whole = ["TP53|7157", "sp|P04637|P53_HUMAN", "Cer 18:1;O2/16:0", "13,14-DiHDPE", "N,N-dimethylglycine"]
    te = experiment_of(VALUES)
    te.row_data["name"] = [*whole, "HBA1;HBA2", "Cd4, Cd8a"]
    assert set(te.collapse("name").row_data.index) == {*whole, "HBA1", "HBA2", "Cd4", "Cd8a"}


def test_zeros_that_stand_for_missing_are_not_averaged_and_a_probe_with_few_values_is_not_chosen():
    te = small_study()
    te.row_data["gene"] = [f"G{i // 2}" for i in range(200)]
    te.adata.X[:, 0] += 5
    te.adata.X[2:, 0] = 0
    with pytest.warns(tx.TransposableWarning) as caught:
        np.testing.assert_array_equal(te.collapse("gene").layer()[0, 2:], te.adata.X[2:, 1])
    assert ["zeros" in str(each.message) for each in caught] == [True, False]
    with pytest.warns(tx.TransposableWarning, match="14 zeros"):
        assert te.collapse("gene", how="highest").row_data.loc["G0", "chosen_feature"] == "g1"


@pytest.mark.parametrize(
    ("by", "how", "words"), [("symbl", "mean", "Did you mean 'symbol'"), ("symbol", "max", "'highest'")]
)
def test_refusals(by, how, words):
    with pytest.raises(tx.InputError, match=words):
        probes().collapse(by, how=how)


def test_the_command_collapses_before_it_analyses(in_an_empty_folder):
    te = small_study()
    te.row_data["symbol"] = [f"G{i // 4}" for i in range(200)]
    te.write("a.h5ad")
    line = "run a.h5ad --contrast group treated control --collapse symbol --collapse-how highest --no-report --out out"
    assert CliRunner().invoke(app, line.split()).exit_code == 0
    expected = te.collapse("symbol", how="highest").analyze(contrast=CONTRAST).results()
    np.testing.assert_allclose(pd.read_csv("out/results.tsv", sep="\t")["p_value"], expected["p_value"])
