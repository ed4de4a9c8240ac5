"""Features with missing cells: what is counted and said of them, and that no order decides their results."""

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study

SETS = {f"set{k}": [f"g{i}" for i in range(10 * k, 10 * k + 15)] for k in range(12)}


def test_each_groups_values_are_counted_and_features_of_one_group_are_listed_most_complete_first(tmp_path):
    te = small_study()
    te.row_data["symbol"] = [f"S{i}" for i in range(200)]
    assert not te.analyze(contrast=CONTRAST).results().filter(like="n_observed").shape[1]
    te.adata.X[:8, [50, 51, 52]] = np.nan
    te.adata.X[8:15, 50] = np.nan
    te.adata.X[:, 52] += 3
    te.adata.X[6:, 53] = np.nan
    te.analyze(contrast=CONTRAST).write(tmp_path / "a.h5ad")
    te = tx.read(tmp_path / "a.h5ad")
    counts = te[49:54].results()[["n_observed_treated", "n_observed_control"]]
    assert counts.to_numpy().tolist() == [[8, 8], [1, 0], [8, 0], [8, 0], [0, 6]]
    treated, control = te.summary().found[-2:]
    assert "3 features, of which 2 in all 8 samples" in treated
    assert treated.endswith("g52 S52 (8), g51 S51 (8), g50 S50 (1).")
    assert control.startswith("Seen in control alone")


def test_several_contrasts_count_their_own_groups():
    te = small_study(n_samples=12, group=list("abc") * 4)
    te.adata.X[[0, 1, 4], 7] = np.nan
    table = te.analyze_contrasts(contrasts=[("group", "each", "a")], workflow="moderated").loc["g7"]
    np.testing.assert_array_equal(table[[f"n_observed_{level}" for level in "abc"]], [[3, 2, np.nan], [3, np.nan, 4]])
    assert te.analyze(contrast="group").results().loc["g7"].filter(like="n_observed").tolist() == [3, 2, 4]


def test_a_feature_whose_residuals_the_blocks_use_up_is_not_tested():
    te = small_study(n_samples=12, donor=list("uvwxyz") * 2)
    te.adata.X[[2, 3, 4, 5, 7, 8, 9, 10], 30] = np.nan  # one whole pair is left, and two lone samples
    assert te.analyze(contrast=CONTRAST).results().loc["g30", "status"] == "ok"
    assert te.analyze(contrast=CONTRAST, block="donor").results().loc["g30", "status"] == "too few values"


@pytest.mark.filterwarnings("ignore::transposable_core.errors.TransposableWarning")
@pytest.mark.parametrize(
    ("as_counts", "options"),
    [(False, {"block": "donor"}), (False, {"workflow": "sva", "n_sv": 2}), (True, {"block": "donor"}), (True, {})],
)
def test_no_result_depends_on_the_order_of_features_samples_or_levels(as_counts, options):
    rng = np.random.default_rng(1)
    values = (
        rng.normal(6, 1.5, (200, 1))
        + rng.normal(0, 0.4, (200, 12))
        + rng.normal(0, 0.3, (200, 2)) @ rng.normal(size=(2, 12))
    )
    values = rng.poisson(2**values).astype(float) if as_counts else values
    values[rng.random(values.shape) < rng.beta(1, 2.5, (200, 1))] = np.nan
    te = experiment_of(values, donor=list("uvwxyz") * 2)
    other = te[rng.permutation(200), rng.permutation(12)]
    other.col_data["group"] = pd.Categorical(other.col_data["group"], ["treated", "control"])

    def numbers(each):
        table = each.analyze(contrast=CONTRAST, **options).results().sort_index()
        free = each.layer("batch_free").to_pandas().sort_index().sort_index(axis=1)
        return table[["log_fc", "p_value"]], each.test_sets(SETS)["p_value"], free

    for first, second in zip(numbers(te), numbers(other), strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-5, atol=1e-7)


def test_a_feature_that_is_fitted_exactly_gives_its_sets_no_rounding_noise():
    design = tx.Design(np.column_stack([np.ones(6), [0, 0, 0, 1, 1, 1]]), np.array([0.0, 1]))
    data = np.random.default_rng(0).normal(size=(40, 6))
    found = []
    for noise in (1e-14, -1e-14):
        data[0] = 5 + design.matrix[:, 1] + noise * data[1]
        statistics = tx.get_method("test", "moderated_t")(data, design)
        found.append(tx.get_method("set_test", "competitive")(statistics, [np.arange(3)], data=data, design=design))
    np.testing.assert_allclose(found[0].p_value, found[1].p_value)
