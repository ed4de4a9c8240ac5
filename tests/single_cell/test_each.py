import anndata as ad
import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST
from single_cell.simulated_cells import simulate_cells
from transposable_core.runner.fit import Request
from transposable_core.single_cell.each import summed_for

PAIRED = {"design": "~ donor + group", "contrast": CONTRAST}


def pseudobulk_for(cells, donor, design, contrast):
    return tx.TransposableExperiment(summed_for(Request.of(design, {"": contrast}, {}), cells.adata, donor, 10)[1])


@pytest.fixture
def cells():
    return simulate_cells(n_donors=4, n_genes=100, paired=True)


def test_one_table_holds_what_separate_analyses_give(cells):
    table = cells.analyze_each("cell_type", **PAIRED, pseudobulk="donor")
    assert (table.columns[0], table.index.name, cells.analyses) == ("cell_type", "feature", [])
    for level in ("B", "T/NK"):
        alone = cells[:, cells.col_data["cell_type"] == level].pseudobulk(["donor", "group"]).analyze(**PAIRED)
        pd.testing.assert_frame_equal(table[table["cell_type"] == level].iloc[:, 1:], alone.results())


def test_two_donors_find_the_changed_genes_and_say_how_little_they_support():
    cells = simulate_cells(n_donors=2, n_cells=200, paired=True)
    with pytest.warns(tx.TransposableWarning, match="cell_type '.*degree of freedom"):
        cells.analyze_each("cell_type", **PAIRED, pseudobulk="donor")
    for te in cells.levels().values():
        assert cells.row_data["changed"][te.results()["p_value"].nsmallest(10).index].all()


@pytest.mark.parametrize(("donors", "reason"), [([], "No donor has 10"), (["d00"], "one sample")])
@pytest.mark.filterwarnings("ignore:Left out for having fewer")
def test_a_level_that_cannot_be_analysed_is_skipped_with_its_reason(cells, donors, reason):
    obs = cells.col_data
    obs.loc[obs["donor"].isin(donors) | (obs.index == "c100"), "cell_type"] = "rare"
    with pytest.warns(tx.TransposableWarning, match=f"'rare' was skipped.*{reason}"):
        cells.analyze_each("cell_type", contrast=CONTRAST, pseudobulk="donor")
    assert list(cells.levels()) == ["B", "T/NK"]


def test_if_all_levels_fail_the_reason_is_given_once(cells):
    with pytest.raises(tx.InputError, match=r"For 'B', 'T/NK': 'group' has no level 'sick'"):
        cells.analyze_each("cell_type", contrast=("group", "sick", "control"), pseudobulk="donor")


@pytest.mark.parametrize("pseudobulk", [None, "donor"])
def test_a_layer_of_a_backed_file_gives_the_same_table(cells, pseudobulk, tmp_path):
    arguments = {**PAIRED, "pseudobulk": pseudobulk, "workflow": "moderated"}
    expected = cells.analyze_each("cell_type", **arguments)
    cells.adata.layers["counts"], cells.adata.X = cells.adata.X, cells.adata.X.log1p()
    cells.adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = tx.TransposableExperiment(ad.read_h5ad(tmp_path / "cells.h5ad", backed="r"))
    pd.testing.assert_frame_equal(backed.analyze_each("cell_type", layer="counts", **arguments), expected)


def test_numbered_donors_are_labels_and_doses_stay_numbers(cells):
    cells.col_data["donor"] = np.repeat([101, 107, 1015, 1256], 60)
    cells.col_data["dose"] = np.tile([0, 2.5, 10], 80)
    bulk = pseudobulk_for(cells, "donor", "~ donor + dose + n_cells", "dose")
    assert list(bulk.col_data["dose"]) == [0, 2.5, 10] * 4
    assert len(bulk.set_design("~ donor + dose", contrast="dose").steps()["design"]["coefficients"]) == 5


def test_a_donor_with_no_group_is_named_and_not_dropped():
    cells = simulate_cells(n_genes=50)
    cells.col_data.loc[cells.col_data["donor"] == "d03", "group"] = None
    with pytest.raises(tx.InputError, match="No value of 'group' for the samples 'd03'"):
        pseudobulk_for(cells, "donor", None, CONTRAST).analyze(contrast=CONTRAST)


def test_a_covariate_of_single_cells_is_refused(cells):
    with pytest.raises(tx.InputError, match="'depth' varies from cell to cell"):
        pseudobulk_for(cells, "donor", "~ depth + group", CONTRAST)


def test_a_column_named_like_a_result_does_not_hide_it(cells):
    cells.col_data["status"] = cells.col_data["cell_type"]
    table = cells.analyze_each("status", **PAIRED, pseudobulk="donor")
    assert (set(table["status_level"]), table["status"].mode()[0]) == ({"B", "T/NK"}, "ok")
