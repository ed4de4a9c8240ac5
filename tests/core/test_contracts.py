"""What a plugin may ask for and give back beyond one Gaussian contrast."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study, snapshot

t, bh = tx.get_method("test", "t"), tx.get_method("fdr", "bh")
DEPTH = np.linspace(1, 3, 12)
COUNTS = np.random.default_rng(0).poisson(np.outer(np.geomspace(0.1, 500, 200), DEPTH)).astype(float)
WEIGHTS = np.random.default_rng(1).uniform(0.2, 5, (200, 16))


def plain(te, **arguments):
    return te.analyze(**{"contrast": CONTRAST, "workflow": "moderated", **arguments})


@tx.method("transform")
def weighted(data, design, *, scale=1):
    """Fixed weights."""
    return tx.Transformed(data * scale, weights=WEIGHTS)


@given(st.integers(0, 999), st.booleans())
def test_weighted_least_squares_is_least_squares_of_the_scaled_rows(seed, joint):
    rng = np.random.default_rng(seed)
    matrix, data, weights = rng.normal(size=(9, 3)), rng.normal(size=(4, 9)), rng.uniform(0.1, 9, (4, 9))
    contrast = rng.normal(size=(2, 3) if joint else 3)
    data[0, :2] = weights[0, :2] = np.nan
    fit, rows = tx.Design(matrix, contrast).fit(data, weights), np.atleast_2d(contrast)
    for feature, seen in enumerate(~np.isnan(data)):
        root = np.sqrt(weights[feature, seen])
        scaled = matrix[seen] * root[:, None]
        beta, squares, *_ = np.linalg.lstsq(scaled, data[feature, seen] * root)
        variance = rows @ np.linalg.inv(scaled.T @ scaled) @ rows.T
        assert fit.explained[feature] == pytest.approx((rows @ beta) @ np.linalg.solve(variance, rows @ beta))
        assert fit.variance[feature] == pytest.approx(squares[0] / (seen.sum() - 3))
        if not joint:
            assert (fit.effect[feature], fit.unscaled_variance[feature]) == pytest.approx(
                (contrast @ beta, variance.item())
            )


def test_a_transform_has_options_and_its_weights_reach_the_test_after_saving(tmp_path):
    te = small_study().set_design(contrast=CONTRAST, transform=weighted, scale=2)
    te.write(tmp_path / "study.h5ad")
    results = tx.read(tmp_path / "study.h5ad").test("t").results()
    values = 2 * te.adata.X.T
    means = [np.average(values[:, half], axis=1, weights=WEIGHTS[:, half]) for half in (slice(8), slice(8, 16))]
    np.testing.assert_allclose(results["log_fc"], means[1] - means[0])
    assert te.steps()["design"]["transform_step"]["options"] == {"scale": 2}


@pytest.mark.parametrize("stage", [{"test": "welch"}, {"sphering": "center"}])
def test_weights_that_play_no_part_are_said(stage):
    with pytest.warns(tx.TransposableWarning, match=f"weights, which the {next(iter(stage))}"):
        plain(small_study(), transform=weighted, **stage)


def test_permuted_weighted_statistics_have_the_null_distribution():
    noise = np.random.default_rng(2).normal(size=WEIGHTS.shape) / np.sqrt(WEIGHTS)
    results = plain(experiment_of(noise), transform=weighted, test="t", fdr="permutation", n_permutations=50).results()
    np.testing.assert_allclose(results["permutation_p_value"], results["p_value"], atol=0.03)


def test_the_count_filter_is_set_by_analyze_a_workflow_and_a_comparison():
    def kept(te):
        return te.diagnostics()["n_tested"]

    strict = tx.Workflow("strict", transform="counts", options={"min_count": 100})
    expected = kept(plain(experiment_of(COUNTS), min_count=100))
    assert expected < kept(plain(experiment_of(COUNTS))) - 40
    assert kept(plain(experiment_of(COUNTS), workflow=strict)) == expected
    assert kept(plain(experiment_of(COUNTS), transform__min_count=100)) == expected

    @tx.method("scenario")
    def all_differ(rng):
        return tx.Simulation(COUNTS, experiment_of(COUNTS).col_data, np.ones(200), transform="counts")

    calls_all = {"workflow": "moderated", "fdr": tx.method("fdr")(lambda p_values: 0 * p_values)}
    workflows = [{**calls_all, "label": "shared"}, {**calls_all, "workflow": strict, "min_count": 0, "label": "own"}]
    shared, own = (
        tx.compare(all_differ, workflows, reps=1, jobs=1, min_count=100)["calls"].sel(level=0.1).values.ravel()
    )
    assert shared == expected < own


def test_an_option_of_a_transform_that_is_not_chosen_is_refused():
    with pytest.raises(tx.InputError, match="'none', which has no option 'min_count'"):
        plain(small_study(), min_count=5)


def test_a_test_gets_raw_counts_and_size_factors_for_its_features():
    seen = {}

    @tx.method("test", asks={"counts", "size_factors"}, needs="counts")
    def on_counts(data, design, *, counts, size_factors):
        seen.update(counts=counts, size_factors=size_factors)
        return t(data, design)

    te = plain(experiment_of(COUNTS), test=on_counts)
    np.testing.assert_array_equal(seen["counts"], COUNTS[te.results()["status"] == "ok"])
    np.testing.assert_allclose(seen["size_factors"], DEPTH / stats.gmean(DEPTH), rtol=0.03)
    with pytest.raises(tx.InputError, match="gave no size factors"):
        plain(small_study(), test=on_counts)
    with pytest.raises(tx.InputError, match="would ignore what the sphering 'center' did"):
        plain(te, test=on_counts, sphering="center")
    with pytest.raises(tx.InputError, match="cannot be permuted beside covariates"):
        plain(te, design="~ batch + group", test=on_counts, fdr="permutation")


def test_own_p_values_and_the_columns_of_each_stage_are_kept_and_stored(tmp_path):
    @tx.method("test")
    def trimmed(data, design):
        p_value = stats.ttest_ind(data[:, design.groups > 0], data[:, design.groups < 0], axis=1, trim=0.2).pvalue
        columns = {"first": data[:, 0], "side": np.where(design.fit(data).effect > 0, "up", "down")}
        return replace(t(data, design), p_value=p_value, columns=columns, skipped={"mine": np.arange(len(data)) == 0})

    null = tx.method("null")(lambda found: tx.PValues(found.p_values(), columns={"twice": 2 * found.columns["first"]}))
    te = small_study()
    te.adata.X[:, 5] = 1
    plain(te, test=trimmed, null=null, fdr="local_fdr", local_null="theoretical").write(tmp_path / "study.h5ad")
    results = tx.read(tmp_path / "study.h5ad").adjust("local_fdr", local_null="theoretical").results()
    pd.testing.assert_frame_equal(results, te.results())
    assert list(results)[6:-4] == ["status", "local_fdr", "first", "side", "twice"]
    tested = (results["status"] == "ok").to_numpy()
    values = te.adata.X[:, tested]
    assert results.loc[~tested, ["first", "side"]].isna().all(axis=None)
    np.testing.assert_array_equal(results.loc[tested, "twice"], 2 * values[0])
    np.testing.assert_allclose(results.loc[tested, "p_value"], stats.ttest_ind(values[8:], values[:8], trim=0.2).pvalue)


def test_own_p_values_are_stretched_as_the_textbooks_are():
    textbook = tx.Statistics(np.ones(3), np.ones(3), np.array([-4.0, 0.5, 2]), df=7)
    own = replace(textbook, p_value=textbook.p_values())
    np.testing.assert_allclose(own.p_values(1.5), textbook.p_values(1.5))


def test_an_fdr_method_gets_a_feature_column_and_the_means_of_the_features_tested():
    @tx.method("fdr", asks="feature_means", feature_columns=["covariate", "label"])
    def echo(p_values, *, feature_means, covariate, label="kind"):
        return tx.Adjusted(bh(p_values), {"means": feature_means, "covariate": covariate, "label": label})

    te = small_study()
    te.adata.X[:, 3] = 1
    te.row_data["length"] = pd.array([None, *range(1, 200)], dtype="Int64")
    te.row_data["kind"] = ["a", "b"] * 100
    results = plain(te, fdr=echo, covariate="length").results().drop(index="g3")
    np.testing.assert_array_equal(results["covariate"], [np.nan, 1, 2, *range(4, 200)])
    np.testing.assert_allclose(results["means"], np.delete(te.adata.X.mean(axis=0), 3))
    assert list(results["label"][:4]) == ["a", "b", "a", "a"]
    with pytest.raises(tx.InputError, match=r"no column 'lenght'\. Did you mean 'length'"):
        plain(te, fdr=echo, covariate="lenght")


@pytest.mark.parametrize("name", ["trend", "weights", "counts", "size_factors", "sample_names", "min_count"])
@pytest.mark.parametrize("given", [False, True])
def test_nothing_offered_captures_a_plugins_own_option(name, given):
    seen = []
    scope = {"seen": seen, "t": t}
    exec(f"def mine(data, design, *, {name}='own'):\n    seen.append({name})\n    return t(data, design)", scope)
    te = plain(experiment_of(COUNTS), test=tx.method("test")(scope["mine"]), **({name: "given"} if given else {}))
    assert set(seen) == {"given" if given else "own"}
    assert te.steps()["design"]["transform_step"]["options"]["min_count"] == 10


def test_an_fdr_methods_own_feature_means_stay_its_own():
    mine = tx.method("fdr")(lambda p_values, feature_means=0.25: np.full(len(p_values), feature_means))
    assert (plain(small_study(), fdr=mine).results()["adj_p_value"] == 0.25).all()


def with_statistics(**fields):
    return {"test": tx.method("test")(lambda data, design: replace(t(data, design), **fields))}


def with_transform(**fields):
    return {"transform": tx.method("transform")(lambda data, design: tx.Transformed(**{"data": data, **fields}))}


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (with_transform(data=np.ones(3)), "data of shape"),
        (with_transform(weights=0 * WEIGHTS), "weights that are not all positive"),
        (with_transform(size_factors=-np.ones(16)), "size factors that are not all positive"),
        (with_statistics(p_value=np.full(200, 2)), "outside 0 to 1"),
        (with_statistics(columns={"se": np.ones(200)}), "unusable name 'se'"),
        (with_statistics(columns={"short": np.ones(3)}), "column 'short' of shape"),
        (with_statistics(columns={"local_fdr": np.ones(200)}) | {"fdr": "local_fdr"}, "has given already"),
    ],
)
def test_a_broken_result_is_named_and_changes_nothing(arguments, problem):
    te = plain(small_study())
    before = snapshot(te.adata)
    with pytest.raises(tx.PluginError, match=problem):
        plain(te, **arguments)
    assert snapshot(te.adata) == before


def test_a_request_that_cannot_be_met_is_refused_at_once():
    with pytest.raises(tx.PluginError, match=r"asks for 'counts'\. It may ask for 'feature_means'"):
        tx.method("fdr", asks="counts")(lambda p_values, counts: p_values)
    with pytest.raises(tx.PluginError, match="takes no such argument"):
        tx.method("test", asks="weights")(lambda data, design: None)
