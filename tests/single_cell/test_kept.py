import anndata as ad
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from typer.testing import CliRunner

import transposable_core as tx
from helpers import CONTRAST
from pages import page_data
from single_cell.simulated_cells import simulate_cells
from transposable_core.cli import app

PAIRED = {"design": "~ donor + group", "contrast": CONTRAST, "pseudobulk": "donor"}


@pytest.fixture
def cells():
    return simulate_cells(n_donors=4, n_genes=60, paired=True)


@pytest.mark.parametrize(("name", "pseudobulk"), [("cells.h5ad", "donor"), ("plain", None)])
def test_the_results_survive_a_file(cells, name, pseudobulk, tmp_path):
    cells.adata.layers["counts"] = cells.adata.X
    workflow = "gls" if pseudobulk else "moderated"
    table = cells.analyze_each("cell_type", **PAIRED | {"pseudobulk": pseudobulk}, layer="counts", workflow=workflow)
    if name == "plain":
        cells.adata.write_h5ad(path := tmp_path / "plain.h5ad")
    else:
        cells.write(path := tmp_path / name)
    again = tx.read(path)
    pd.testing.assert_frame_equal(again.results(), table, check_index_type=False)
    assert list(again.overview().index) == list(again.levels()) == ["B", "T/NK"]
    np.testing.assert_array_equal(again.levels()["B"].layer("corrected"), cells.levels()["B"].layer("corrected"))
    shown = tx.plot.effect_map(again, [5, 3], ax=Figure().subplots()).images[0].get_array()
    np.testing.assert_allclose(shown, table["observed_log_fc"].to_numpy().reshape(2, -1).T[[5, 3]])


def test_an_ordinary_analysis_stays_the_latest(cells):
    before = cells.analyze("~ donor + group", contrast=CONTRAST, workflow="moderated").results()
    table = cells.analyze_each("cell_type", **PAIRED)
    assert cells.analyses == ["default"]
    pd.testing.assert_frame_equal(cells.results(), before)
    pd.testing.assert_frame_equal(cells.results("cell_type"), table, check_index_type=False)


def test_other_cells_make_them_stale_and_another_order_does_not(cells):
    cells.analyze_each("cell_type", **PAIRED, workflow="moderated")
    assert len(cells[:, ::-1].results()) == 120
    with pytest.warns(tx.TransposableWarning, match="stale"):
        cells[:, :100].results()
    with pytest.raises(tx.InputError, match=r"levels\(\)"):
        cells.diagnostics()


@pytest.mark.filterwarnings("ignore:Left out for having fewer", "ignore:.*was skipped")
def test_scanpy_takes_all_cell_types_though_one_was_skipped(cells):
    scanpy = pytest.importorskip("scanpy")
    cells.col_data.loc["c100", "cell_type"] = "rare"
    table = cells.analyze_each("cell_type", **PAIRED, workflow="unconfounded")
    adata = cells.to_scanpy()
    theirs = scanpy.get.rank_genes_groups_df(adata, None).set_index(["group", "names"])
    ours = table[table["status"] == "ok"].reset_index().set_index(["cell_type", "feature"])
    np.testing.assert_allclose(theirs.loc[ours.index, ["logfoldchanges", "pvals_adj"]], ours[["log_fc", "adj_p_value"]])
    options = {"n_genes": 2, "values_to_plot": "logfoldchanges", "dendrogram": False, "return_fig": True}
    assert list(scanpy.pl.rank_genes_groups_dotplot(adata, **options).dot_color_df.index) == ["B", "T/NK"]
    pyplot.close("all")


def test_scanpy_needs_one_of_several_contrasts(cells):
    contrasts = {"up": CONTRAST, "down": ("group", "control", "treated")}
    cells.analyze_each("cell_type", "~ donor + group", contrasts=contrasts, pseudobulk="donor", workflow="moderated")
    with pytest.raises(tx.InputError, match="'up', 'down' with contrast="):
        cells.to_scanpy()
    up, down = (cells.to_scanpy(contrast=name).uns["rank_genes_groups"]["scores"]["B"] for name in contrasts)
    np.testing.assert_allclose(up, -down[::-1])


def test_a_subset_of_a_backed_file_still_gets_its_table(cells, tmp_path):
    cells.write(tmp_path / "cells.h5ad")
    part = tx.TransposableExperiment(ad.read_h5ad(tmp_path / "cells.h5ad", backed="r"))[:, :180]
    with pytest.warns(UserWarning, match="cannot keep results"):
        assert len(part.analyze_each("cell_type", **PAIRED, workflow="moderated")) == 120


def test_the_command_gives_one_overview_and_one_workbook(cells, tmp_path):
    cells.write(tmp_path / "cells.h5ad")
    out = tmp_path / "out"
    flags = ["--design", "~ donor + group", "--pseudobulk", "donor", "--by", "cell_type", "--xlsx", "--out", str(out)]
    result = CliRunner().invoke(app, ["run", str(tmp_path / "cells.h5ad"), "--contrast", *CONTRAST, *flags])
    assert result.exit_code == 0, result.output
    table = pd.read_csv(out / "results.tsv", sep="\t", index_col=0)
    assert f"T/NK: {table[table['cell_type'] == 'T/NK']['p_value'].idxmin()}" in result.output
    page = (out / "overview.html").read_text(encoding="utf-8")
    assert '<a href="2_T_NK/report.html">' in page
    assert [entry["title"] for entry in page_data(out / "overview.html")["entries"]] == ["B", "T/NK"]
    sheets = pd.read_excel(out / "results.xlsx", sheet_name=None, index_col=0, engine="openpyxl")
    pd.testing.assert_frame_equal(sheets["results"][table.columns], table, check_dtype=False)
    assert list(sheets["overview"].index) == ["B", "T/NK"]
