"""The default method, on seeded simulations whose truth is known."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import transposable_core as tx
from helpers import CONTRAST, experiment_of, serial_covariance, two_groups
from methods.default_method import analyse, score
from transposable_methods.covariance.conditional import conditional
from transposable_methods.test.moderated_t import moderated_t


def blocks(block, count):
    return np.kron(np.eye(count), block)


def batches(size, count):
    return np.eye(size * count) + 0.5 * blocks(np.ones((size, size)), count)


def confounded(size):
    factors = np.random.default_rng(0).normal(size=(size, 3))
    factors[:, 0] += two_groups(size).groups
    return np.eye(size) + 0.4 * factors @ factors.T


def simulate(rng, covariance, design, count=3000, share=0.1, signs=(-1, 1)):
    """Unequal feature variances, sample offsets, and effects of 1.5 to 4.5 GLS standard errors."""
    matrix, contrast = design.matrix, design.contrast
    se = np.sqrt(contrast @ np.linalg.solve(matrix.T @ np.linalg.solve(covariance, matrix), contrast))
    changed = np.arange(count) < share * count
    effects = changed * rng.choice(signs, count) * rng.uniform(1.5, 4.5, count) * se
    noise = rng.normal(size=(count, len(matrix))) @ np.linalg.cholesky(covariance).T
    data = (noise + np.outer(effects, matrix @ contrast)) * np.sqrt(6 / rng.chisquare(6, (count, 1)))
    return data + rng.normal(8, 2, (count, 1)), changed


def against_oracle(covariance, design=None, draws=8, missing=0.0, **options):
    design, scores = design or two_groups(len(covariance)), []
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        data, changed = simulate(rng, covariance, design, **options)
        data[rng.random(data.shape) < missing] = np.nan
        oracle = analyse(data, design, tx.Covariance(tx.Dense(covariance)))
        found = analyse(data + rng.normal(size=len(covariance)), design)
        scores.append([*score(found, changed), score(oracle, changed)[1]])
    fdp, power, best = np.mean(scores, axis=0)
    return fdp, best - power


def notes_of(covariance):
    return " ".join(note.text for note in covariance.notes)


def warnings_of(covariance):
    return " ".join(note.text for note in covariance.notes if note.warning)


@pytest.mark.parametrize(
    ("covariance", "options", "most_lost"),
    [
        pytest.param(np.eye(30), {}, 0.03, id="independent"),
        pytest.param(np.eye(6), {}, 0.03, id="three against three"),
        pytest.param(serial_covariance(30, 0.5), {}, 0.06, id="serial"),
        pytest.param(serial_covariance(40, 0.8), {}, 0.05, id="strongly serial"),
        pytest.param(batches(5, 8), {}, 0.05, id="nested batches"),
        pytest.param(batches(8, 4), {}, 0.05, id="two batches a group"),
        pytest.param(np.diag(np.repeat([4.0, 1.0], [6, 18])), {}, 0.05, id="noisy samples"),
        pytest.param(confounded(30), {}, 0.05, id="hidden factors"),
        pytest.param(confounded(30), {"share": 0.4}, 0.06, id="many effects"),
        pytest.param(confounded(30), {"share": 0.3, "signs": [1]}, 0.05, id="one direction"),
        pytest.param(confounded(30), {"missing": 0.05, "draws": 4}, 0.05, id="missing cells"),
        pytest.param(confounded(30), {"count": 100, "draws": 40}, 0.15, id="a panel"),
        pytest.param(confounded(150), {"count": 100, "draws": 30}, 0.15, id="more samples than features"),
    ],
)
def test_the_error_rate_holds_with_nearly_the_power_of_the_true_covariance(covariance, options, most_lost):
    fdp, lost = against_oracle(covariance, **options)
    assert fdp < 0.13
    assert lost < most_lost


@pytest.mark.parametrize("kind", ["paired", "numeric"])
def test_other_designs(kind):
    age = np.sin(np.arange(30.0))
    if kind == "paired":
        matrix = np.column_stack([np.arange(30) >= 15, np.tile(np.eye(15), (2, 1))])
    else:
        matrix = np.column_stack([np.arange(30) + 10 * age, np.ones(30), age])
    fdp, lost = against_oracle(confounded(30), tx.Design(matrix, np.eye(matrix.shape[1])[0]))
    assert fdp < 0.13
    assert lost < 0.06


def test_null_p_values_are_uniform_where_a_plain_test_is_far_off():
    design = two_groups(30)
    data, _ = simulate(np.random.default_rng(0), confounded(30), design, count=10_000, share=0)
    assert stats.kstest(analyse(data, design).p_values(), "uniform").statistic < 0.02
    assert np.mean(moderated_t(data, design).p_values() < 0.05) > 0.2


@pytest.mark.parametrize(
    # With the true covariance, the power is near 0.88, 0.26 and 0.2.
    ("samples", "least_power"),
    [(np.eye(50), 0.8), (serial_covariance(50, 0.5, block=25), 0.2), (batches(10, 5), 0.11)],
)
@pytest.mark.parametrize("correlation", [0.9, -0.9])
def test_modules_of_features_do_not_pass_for_factors(correlation, samples, least_power):
    design, scores = two_groups(50), []
    effects = np.repeat([1.0, -1.0, 0.0], [25, 25, 200])
    left, right = np.linalg.cholesky(serial_covariance(250, correlation, block=10)), np.linalg.cholesky(samples)
    for seed in range(30):
        noise = left @ np.random.default_rng(seed).normal(size=(250, 50)) @ right.T
        scores.append(score(analyse(noise + np.outer(effects, design.groups / 2), design), effects != 0))
    fdp, power = np.mean(scores, axis=0)
    assert fdp < 0.13
    assert power >= least_power


def test_only_aligned_structure_is_noted():
    rng, design = np.random.default_rng(1), two_groups(30)
    assert not conditional(simulate(rng, np.eye(30), design)[0], design).notes
    balanced = np.eye(30) + np.tile(blocks(np.ones((5, 5)), 3), (2, 2))
    assert not notes_of(conditional(simulate(rng, balanced, design)[0], design))
    aligned = conditional(simulate(rng, confounded(30), design)[0], design)
    assert "lines up with hidden structure" in notes_of(aligned)
    assert not warnings_of(aligned)
    assert not aligned.info["widespread"]
    json.dumps(aligned.info, allow_nan=False)


def test_a_widespread_effect_is_a_finding_and_no_fault():
    rng, design = np.random.default_rng(2), two_groups(20)
    data = rng.normal(size=(3000, 20)) + np.outer(rng.normal(0, 0.4, 3000), design.groups)
    fitted = conditional(data, design)
    assert "widespread" in notes_of(fitted)
    assert not warnings_of(fitted)
    assert fitted.info["widespread_ratio"] == pytest.approx(np.sqrt(1 + 0.4**2 * 20), rel=0.1)
    assert fitted.info["tau"] == pytest.approx(1, abs=0.03)


def test_controls_expose_a_batch_that_coincides_with_the_groups():
    design, controls = two_groups(20), np.arange(3000) >= 2500
    data, changed = simulate(np.random.default_rng(3), batches(10, 2), design)
    assert score(analyse(data, design), changed)[0] > 0.5
    fdp, power = score(analyse(data, design, controls=controls), changed)
    assert fdp < 0.15
    assert power > 0.3


def test_controls_keep_an_effect_that_follows_a_factor():
    rng, design = np.random.default_rng(4), two_groups(20)
    loadings, changed = rng.normal(1, 1, 3000), np.arange(3000) < 2700
    factor = design.residuals(rng.normal(size=(1, 20)))[0]
    data = rng.normal(size=(3000, 20)) + np.outer(loadings, factor)
    data += np.outer(changed * loadings, design.groups)
    assert score(analyse(data, design), changed)[1] < 0.05
    fdp, power = score(analyse(data, design, controls=~changed), changed)
    assert fdp < 0.05
    assert power > 0.6


def test_too_few_controls_are_refused():
    data = np.random.default_rng(5).normal(size=(100, 8))
    with pytest.raises(tx.InputError, match="at least 10 control features"):
        conditional(data, two_groups(8), controls=np.arange(100) < 3)


def test_one_residual_degree_of_freedom_gives_the_moderated_t():
    design = tx.Design(np.array([[0.0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1]]), np.array([1.0, 0, 0]))
    data, _ = simulate(np.random.default_rng(6), np.eye(4), design)
    fitted = conditional(data, design)
    assert "One residual degree of freedom" in warnings_of(fitted)
    plain = moderated_t(data - fitted.offset, design)
    np.testing.assert_allclose(analyse(data, design).statistic, plain.statistic, rtol=0.02)


@pytest.mark.parametrize("copied", [[0], [0, 0, 11], list(range(12))])
def test_duplicated_samples_are_noticed_and_change_little(copied):
    design = two_groups(12)
    data, _ = simulate(np.random.default_rng(7), confounded(12), design)
    columns = [*range(12), *copied]
    longer = tx.Design(design.matrix[columns], design.contrast)
    assert "copies" in warnings_of(conditional(data[:, columns], longer))
    assert np.corrcoef(analyse(data[:, columns], longer).statistic, analyse(data, design).statistic)[0, 1] > 0.98


@pytest.mark.parametrize("data", [np.eye(8)[:5], np.ones((50, 8)), np.tile(np.arange(8.0) ** 2, (50, 1))])
def test_too_little_to_learn_from_is_said(data):
    fitted = conditional(data, two_groups(8))
    assert fitted.sample is None
    assert "treated as independent" in warnings_of(fitted)


def test_constant_features_play_no_part():
    design = two_groups(10)
    data, _ = simulate(np.random.default_rng(8), confounded(10), design, count=300)
    padded = np.vstack([data, np.ones((200, 10)), np.tile(design.groups, (200, 1))])
    np.testing.assert_allclose(*(conditional(x, design).sample.to_dense() for x in (padded, data)), atol=1e-9)


@given(st.integers(0, 999), st.integers(20, 300), st.integers(4, 30), st.integers(-40, 40), st.booleans())
def test_order_units_offsets_and_the_reference_group_change_nothing(seed, count, size, power, controlled):
    rng, design = np.random.default_rng(seed), two_groups(size)
    data, changed = simulate(rng, confounded(size), design, count=count)
    rows, columns = rng.permutation(count), rng.permutation(size)
    swapped = tx.Design(np.column_stack([np.ones(size), 1 - design.matrix[columns, 1]]), design.contrast)
    moved = (data[np.ix_(rows, columns)] + rng.normal(size=size)) * 10.0**power
    plain = analyse(data, design, controls=~changed if controlled else None)
    other = analyse(moved, swapped, controls=~changed[rows] if controlled else None)
    np.testing.assert_allclose(-other.statistic, plain.statistic[rows], atol=1e-6)


@given(st.integers(0, 999), st.integers(20, 80), st.integers(3, 40), st.floats(0.05, 0.9))
def test_tied_data_gives_a_valid_covariance(seed, count, size, share):
    data = (np.random.default_rng(seed).random((count, size)) < share).astype(float)
    fitted = conditional(data, two_groups(size))
    assert fitted.sample is None or fitted.sample.defect() is None
    json.dumps(fitted.info, allow_nan=False)


@pytest.mark.filterwarnings("ignore:The comparison lines up")
@pytest.mark.filterwarnings("ignore:The difference is widespread")
def test_it_is_the_default_of_analyze():
    design = two_groups(20)
    data, _ = simulate(np.random.default_rng(9), confounded(20), design, count=300)
    data[:20, 3] = np.nan
    experiment = experiment_of(data)
    experiment.analyze("~ group", contrast=CONTRAST)
    np.testing.assert_allclose(experiment.results()["p_value"], analyse(data, design).p_values(), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The samples' medians differ")
def test_a_shift_of_all_features_is_removed_and_its_size_is_told():
    values = np.random.default_rng(0).normal(size=(2000, 12))
    assert not any("share an effect" in note.text for note in conditional(values, two_groups(12)).notes)
    shifted = experiment_of(values + 0.8 * (np.arange(12) >= 6)).analyze(contrast=CONTRAST, transform="none")
    told = next(line for line in shifted.summary().done if "share an effect of +" in line)
    assert float(told.partition("+")[2].partition(". ")[0]) == pytest.approx(0.8, abs=0.05)
    assert abs(shifted.results()["log_fc"].median()) < 0.05
