"""The tables that leave for other tools."""

import numpy as np
import pandas as pd
import pytest

from helpers import CONTRAST, small_study


def test_the_results_can_bear_limmas_names():
    te = small_study().analyze(contrast=CONTRAST, workflow="moderated")
    table = te.results(names="limma")
    assert list(table)[:5] == ["logFC", "AveExpr", "t", "P.Value", "adj.P.Val"]
    np.testing.assert_allclose(table["AveExpr"], te.adata.X.mean(axis=0))
    np.testing.assert_array_equal(table[["t", "adj.P.Val"]], te.results()[["statistic", "adj_p_value"]])


@pytest.mark.parametrize("layer", ["sphered", "corrected"])
def test_an_exported_layer_reads_back(layer, tmp_path):
    te = small_study().analyze(contrast=CONTRAST)
    with pytest.warns(UserWarning, match="have seen the labels"):
        te.export(tmp_path / "values.tsv.gz", layer=layer)
    table = pd.read_csv(tmp_path / "values.tsv.gz", sep="\t", index_col=0)
    assert (list(table.index), list(table)) == (list(te.row_data.index), list(te.col_data.index))
    np.testing.assert_allclose(table, te.layers[layer])
