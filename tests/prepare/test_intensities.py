from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import transposable_core as tx
from helpers import CONTRAST, experiment_of
from transposable_methods.transform.log2 import log2

rng = np.random.default_rng(0)
LOGS = rng.normal(8, 2, (300, 1)) + 0.4 * rng.normal(size=(300, 10))


def test_unlogged_intensities_give_the_results_of_their_logs():
    raw, logged = (experiment_of(v).analyze(contrast=CONTRAST, workflow="moderated") for v in (2**LOGS, LOGS))
    np.testing.assert_allclose(raw.results()["p_value"], logged.results()["p_value"])
    np.testing.assert_array_equal(raw.adata.X.T, 2**LOGS)
    assert "Took log2" in " ".join(raw.summary().done)


@given(st.floats(20, 300))
def test_negatives_keep_their_order_and_high_values_their_log(background):
    values = 2**LOGS - background
    prepared = log2(values, None)
    high = values >= prepared.info["log_threshold"]
    assert (np.diff(prepared.data.ravel()[np.argsort(values, axis=None)]) > 0).all()
    np.testing.assert_array_equal(prepared.data[high], np.log2(values[high]))
    assert f"{(values <= 0).sum():,} values are zero or negative" in prepared.notes[0].text


@pytest.mark.filterwarnings("error")
def test_missing_infinite_and_empty_features_spoil_no_other():
    odd = np.repeat([[np.nan], [np.inf], [-np.inf], [0]], 10, axis=1)
    logs = log2(np.vstack([2**LOGS, odd]), None).data
    np.testing.assert_allclose(logs[:300], LOGS)
    np.testing.assert_array_equal(logs[300:303], odd[:3])


def test_nothing_positive_is_refused():
    with pytest.raises(tx.InputError, match="No value is positive"):
        log2(-(2**LOGS), None)


def prepared(values, **options):
    return experiment_of(values).analyze(contrast=CONTRAST, workflow="moderated", **options).layer("prepared").values


def test_quantiles_match_limma_with_ties_and_missing_values():
    stored = pd.read_csv(Path(__file__).parents[1] / "peers" / "limma_quantiles.csv")
    given = stored.filter(like="given").to_numpy()
    wanted = stored.filter(like="normalized").to_numpy()
    np.testing.assert_allclose(prepared(given, transform="none", normalize="quantile"), wanted, rtol=1e-12)
    np.testing.assert_allclose(prepared(2**given, transform="log2", normalize="quantile"), wanted, rtol=1e-12)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_uneven_loading_is_a_warning_in_any_units(unit):
    with pytest.warns(tx.TransposableWarning, match=r"medians differ.*effect of [\d.]+e[+-](199|200|201)"):
        prepared((LOGS + np.repeat([0, 1], 5)) * unit, transform="none")


@pytest.mark.parametrize("how", ["median", "quantile"])
@pytest.mark.parametrize("scale", [np.asarray, np.exp2], ids=["logs", "unlogged"])
def test_uneven_loading_is_a_warning_until_it_is_normalised(scale, how):
    loaded = LOGS + np.repeat([0, 1], 5)
    loaded[0, 0] = np.inf
    with pytest.warns(tx.TransposableWarning, match=r"medians differ.*effect of (1|0\.9).*normalize="):
        prepared(scale(loaded))
    result = prepared(scale(loaded), normalize=how)
    assert result[0, 0] == np.inf
    assert abs(np.median(result[1:, 5:] - result[1:, :5])) < 0.05


def test_many_effects_in_one_direction_are_no_uneven_loading():
    values = LOGS.copy()
    values[:90, 5:] += 2
    assert not experiment_of(values).set_design(contrast=CONTRAST).summary().warnings


@pytest.mark.parametrize("option", [{"normalize": "mean"}, {"normalize": True}, {"log_base": 1}, {"log_base": "e"}])
def test_a_wrong_option_is_refused_by_name(option):
    with pytest.raises(tx.InputError, match=f"{next(iter(option))} must be"):
        prepared(LOGS, **option)


@pytest.mark.parametrize("workflow", ["gls", "moderated"])
@pytest.mark.parametrize("contrast", [CONTRAST, "group"])
def test_a_protein_seen_in_one_group_is_reported_as_such(contrast, workflow):
    values = LOGS.copy()
    values[:3, :5] = np.nan
    values[3, 5:] = np.nan
    values[4] = np.nan
    te = experiment_of(values).analyze(contrast=contrast, workflow=workflow)
    wanted = [*["only in one group (treated)"] * 3, "only in one group (control)", "too few values", "ok"]
    assert list(te.results()["status"][:6]) == wanted
    assert "3 only in one group (treated)" in " ".join(te.summary().found)
