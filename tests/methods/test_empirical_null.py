import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import transposable_core as tx
from transposable_methods.null.central import central
from transposable_methods.null.empirical import empirical


def statistics(values, df=20.0):
    return tx.Statistics(values, np.ones(len(values)), values, df)


def drawn(share, signs=(-1, 1), sizes=(1.5, 4.5), count=5000, seed=0):
    rng = np.random.default_rng(seed)
    effects = rng.choice(signs, count) * rng.uniform(*sizes, count)
    return rng.standard_t(20, count) + effects * (np.arange(count) < share * count)


@pytest.mark.parametrize("scale", [0.3, 1, 1.7])
@pytest.mark.parametrize(("share", "signs"), [(0, [1]), (0.2, [-1, 1]), (0.2, [1]), (0.4, [-1, 1])])
def test_the_scale_is_recovered(scale, share, signs):
    result = empirical(statistics(scale * drawn(share, signs)))
    assert result.scale == pytest.approx(scale, rel=0.08)
    assert result.info["null_share"] == pytest.approx(1 - share, abs=0.06)
    assert not any(note.warning for note in result.notes)


def test_it_is_less_conservative_than_central_matching():
    given = statistics(drawn(0.2))
    assert empirical(given).scale < 0.85 * central(given).scale


def test_unequal_degrees_of_freedom():
    rng = np.random.default_rng(1)
    df = rng.choice([2.0, 30.0, np.inf], 5000)
    result = empirical(statistics(rng.standard_t(np.minimum(df, 1e9)), df))
    assert result.scale == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (drawn(1, sizes=(2, 6)), "non-null"),
        (drawn(0.9, sizes=(4, 4)), "non-null"),
        (drawn(0.95, [1]), "non-null"),
        (drawn(0) + 0.5, "not centred"),
        (drawn(0, count=24), "has 24"),
        (np.zeros(500), "has 1"),
    ],
)
def test_it_says_when_it_cannot_be_estimated(values, reason):
    result = empirical(statistics(values))
    (note,) = result.notes
    assert note.warning
    assert "cannot be estimated" in note.text
    assert reason in note.text
    np.testing.assert_array_equal(result.values, statistics(values).p_values())


def test_a_very_wide_null_is_doubted():
    assert "nearly all" in empirical(statistics(3 * drawn(0))).notes[-1].text


@given(st.integers(0, 999), st.floats(0.01, 100))
@example(128, 2.0)
def test_sign_order_and_scale_change_nothing(seed, scale):
    values = drawn(0.1, count=300, seed=seed)
    plain, other = empirical(statistics(values)), empirical(statistics(-scale * values[::-1]))
    assert other.info["estimated"] == plain.info["estimated"]
    # A rare draw leans to one side by chance, and keeps the theoretical null, which does not follow the scale.
    expected = plain.values if plain.info["estimated"] else statistics(scale * values).p_values()
    np.testing.assert_allclose(other.values[::-1], expected, rtol=1e-6)
