import numpy as np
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
