"""Values of many kinds give the right fold change, and any doubt is a warning."""

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of

rng = np.random.default_rng(0)
TREATED = np.arange(12) >= 6
CHANGED = np.arange(1000) < 20
EFFECT = 2 * np.outer(CHANGED, TREATED)
NOISE = rng.normal(size=(1000, 12)) * rng.uniform(0.3, 0.6, (1000, 1))
LOGS = rng.normal(8, 1.5, (1000, 1)) + NOISE + EFFECT
LEVELS = np.where(CHANGED[:, None], 100, rng.lognormal(4, 2, (1000, 1)))
COUNTS = rng.poisson(LEVELS * 2.0**EFFECT * np.where(TREATED, 2, 1) * rng.gamma(20, 1 / 20, (1000, 12)))
ESTIMATED = COUNTS * rng.lognormal(0, 0.1, COUNTS.shape)
PER_LENGTH = COUNTS / rng.lognormal(0, 0.7, (1000, 1))
SHARES = PER_LENGTH / PER_LENGTH.sum(axis=0)
HOLES = rng.random(LOGS.shape) < 0.1


def analysed(values, **options):
    return experiment_of(values).analyze(contrast=CONTRAST, workflow="moderated", **options)


def assert_fourfold(te):
    effects = te.results()["log_fc"]
    assert effects[:20].median() == pytest.approx(2, abs=0.25)
    assert effects[20:].median() == pytest.approx(0, abs=0.15)


CLEAR = {
    "filtered fractional counts": ESTIMATED[(ESTIMATED >= 10).all(axis=1)],
    "tpm": 1e6 * SHARES,
    "some of the tpm": 1e6 * SHARES[:300],
    "tpm above 1": 1e6 * SHARES[(SHARES > 1e-6).all(axis=1)],
    "proportions": SHARES,
    "percentages": 100 * SHARES,
    "ratios": 2 ** (NOISE + EFFECT),
    "percent of control": 100 * 2 ** (NOISE + EFFECT),
    "scaled to a mean": 100 * 2**LOGS / (2**LOGS).mean(axis=1, keepdims=True),
    "a narrow panel": 2 ** (rng.normal(10, 0.4, (1000, 1)) + NOISE + EFFECT),
    "log ratios": NOISE + EFFECT,
    "logs with measured zeros": np.log2(1 + 1e6 * SHARES),
}


@pytest.mark.parametrize("kind", CLEAR)
def test_a_fourfold_change_is_2_with_no_warning(kind):
    assert_fourfold(analysed(CLEAR[kind]))


@pytest.mark.parametrize("whole", [1, 100])
def test_betas_keep_one_scale_whatever_the_panel(whole):
    odds = np.vstack([rng.normal(-4, 1, (500, 1)), rng.normal(1.5, 2, (500, 1))]) + NOISE + EFFECT
    betas = whole / (1 + 2**-odds)
    for panel in (betas, betas[:580]):
        with pytest.warns(tx.TransposableWarning, match="in doubt.*'m_values'"):
            np.testing.assert_allclose(analysed(panel).layer("prepared"), odds[: len(panel)], atol=1e-9)
    betas[30, :2] = 0, whole
    assert (analysed(betas, transform="m_values").results()["status"] == "ok").all()
    with pytest.raises(tx.InputError, match="needs proportions"):
        analysed(NOISE, transform="m_values")


def test_the_low_end_of_tpm_is_in_doubt():
    low = 1e5 * SHARES
    with pytest.warns(tx.TransposableWarning, match="in doubt"):
        analysed(low[low.max(axis=1) < 15])


@pytest.mark.parametrize(
    "values", [LOGS, LOGS + 17, 2**LOGS, np.round(2 ** (LOGS + 17))], ids=["logs", "high logs", "raw", "whole"]
)
def test_zeros_for_missing_give_the_results_of_missing_values(values):
    wanted = analysed(np.where(HOLES, np.nan, values))
    with pytest.warns(tx.TransposableWarning, match=f"{HOLES.sum():,} zeros.*taken as missing"):
        te = analysed(np.where(HOLES, 0, values))
    np.testing.assert_allclose(te.results()["p_value"], wanted.results()["p_value"])
    assert not np.isnan(te.adata.X).any()
    with pytest.warns(tx.TransposableWarning, match="used as measured"):
        kept = analysed(np.where(HOLES, 0, values), transform=wanted.steps()["design"]["transform"])
    assert not np.isnan(kept.layer("prepared")).any()


@pytest.mark.parametrize(("values", "slip"), [(LOGS, np.exp2), (2**LOGS, np.log2)])
def test_one_sample_logged_or_not_is_named_and_put_right(values, slip):
    slipped = values.copy()
    slipped[:, 2] = slip(values[:, 2])
    with pytest.warns(tx.TransposableWarning, match="'s2'"):
        np.testing.assert_allclose(analysed(slipped).layer("prepared"), LOGS)


@pytest.mark.parametrize(
    ("values", "factor", "transform"), [(LOGS, np.log(2), "none"), (2**LOGS, 1000, "log2"), (COUNTS, 0.137, "counts")]
)
@pytest.mark.parametrize("asked", [False, True])
def test_one_sample_in_other_units_is_named_and_misleads_no_guess(values, factor, transform, asked):
    with pytest.warns(tx.TransposableWarning, match="another scale than the other samples: 's2'\\."):
        te = analysed(values * np.where(np.arange(12) == 2, factor, 1), transform=transform if asked else "auto")
    assert te.steps()["design"]["transform"] == transform


@pytest.mark.parametrize(("values", "nothing"), [(LOGS, np.nan), (2**LOGS, 0)])
def test_a_sample_with_no_values_is_named_and_changes_nothing(values, nothing):
    te = experiment_of(np.where(np.arange(12) == 3, nothing, values))
    without = te[:, np.arange(12) != 3].analyze(contrast=CONTRAST)
    with pytest.warns(tx.TransposableWarning, match="No values at all in 's3'"):
        te.analyze(contrast=CONTRAST)
    assert te.shape[1] == 12
    np.testing.assert_allclose(te.results()["p_value"], without.results()["p_value"])


def test_empty_samples_that_leave_too_few_are_named_in_the_refusal():
    with pytest.raises(tx.InputError, match=r"No values at all in 's6'.*not enough"):
        analysed(np.where(TREATED, np.nan, LOGS))
