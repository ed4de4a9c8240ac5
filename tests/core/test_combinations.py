"""Every combination of our own stages gives valid p-values, or is refused with the reason.

The tests cover every covariance with every sphering, and every pair of the later stages.
Run as a script (`PYTHONPATH=tests python tests/core/test_combinations.py`), it sweeps the full product.
"""

import warnings
from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, small_study

STAGES = ("covariance", "sphering", "test", "null", "fdr")
COVARIANCES, SPHERINGS, TESTS, NULLS, FDRS = (
    tx.methods(stage).query("package == 'transposable' and ~name.str.startswith('r_')")["name"].tolist()
    for stage in STAGES
)
N_FEATURES, N_SAMPLES = 400, 16
OPTIONS = {
    "block": {"block": "donor"},
    "given": {"matrix": np.eye(N_SAMPLES)},
    "sklearn": {"estimator": "OAS"},
    "trcm": {"penalty": 0.4},
    "combat": {"batch": "batch"},
    "ruv": {"controls": np.arange(N_FEATURES) < 100, "k": 1},
    "permutation": {"n_permutations": 10},
}


def noise():
    return small_study(N_FEATURES, N_SAMPLES, effect=0, donor=np.arange(N_SAMPLES) // 2)


def expected_refusal(covariance, sphering, test, null, fdr):
    """Written out by name, so that a wrong declaration shows."""
    if (covariance is None) == (sphering in ("gls", "noise")):
        return "needs a covariance|would be ignored"
    reasons = []
    if test == "welch" and sphering in ("gls", "sva", "ruv"):
        reasons.append("two plain groups")
    if test == "f" and (null != "theoretical" or fdr == "local_fdr"):
        reasons.append("no sign")
    return "|".join(reasons)


def outcome(study, combination):
    """Run one combination on pure noise. Returns the share of p-values under 0.05, or None if rightly refused."""
    arguments = dict(zip(STAGES, combination, strict=True))
    for name in combination:
        arguments |= OPTIONS.get(name, {})
    if reason := expected_refusal(*combination):
        with pytest.raises(tx.InputError, match=reason):
            study.analyze(contrast=CONTRAST, workflow="moderated", **arguments)
        return None
    results = study.analyze(contrast=CONTRAST, workflow="moderated", **arguments).results()
    assert results[["p_value", "adj_p_value"]].stack().between(0, 1).sum() == 2 * N_FEATURES, combination
    share = (results["p_value"] < 0.05).mean()
    assert 0.01 < share < 0.1, combination
    # One study of pure noise in ten may have a few calls, and a null fitted to 400 features adds to them.
    assert (results["adj_p_value"] <= 0.1).mean() < 0.03, combination
    return share


def covering_set():
    for covariance, sphering in product([None, *COVARIANCES], SPHERINGS):
        yield covariance, sphering, "moderated_t", "theoretical", "bh"
    yield from later_stages()


def pairs_of(combination):
    """Each two of its later stages. A refused combination shows only the pair that is refused."""
    pairs = set(combinations(zip(STAGES[1:], combination[1:], strict=True), 2))
    return {pair for pair in pairs if is_refused(pair)} if expected_refusal(*combination) else pairs


def is_refused(pair):
    plain = {"sphering": "none", "test": "t", "null": "theoretical", "fdr": "bh"}
    return bool(expected_refusal(*with_covariance(*(plain | dict(pair)).values())))


def with_covariance(sphering, *later):
    return "ledoit_wolf" if sphering in ("gls", "noise") else None, sphering, *later


def later_stages():
    """Combinations are picked greedily, until every two methods of the later stages have met."""
    candidates = [with_covariance(*later) for later in product(SPHERINGS, TESTS, NULLS, FDRS)]
    pairs = {combination: pairs_of(combination) for combination in candidates}
    unmet = set().union(*pairs.values())
    while unmet:
        best = max(candidates, key=lambda combination: len(pairs[combination] & unmet))
        unmet -= pairs[best]
        yield best


def test_every_pair_of_the_later_stages_meets():
    met = set().union(*map(pairs_of, later_stages()))
    sizes = [len(SPHERINGS), len(TESTS), len(NULLS), len(FDRS)]
    assert len(met) == sum(first * second for first, second in combinations(sizes, 2))


@pytest.mark.parametrize("combination", list(covering_set()), ids=lambda names: "-".join(map(str, names)))
@pytest.mark.filterwarnings("ignore:The permutations gave only")
def test_runs_or_is_refused(combination):
    outcome(noise(), combination)


@pytest.mark.parametrize(
    ("formula", "contrast", "arguments", "reason"),
    [
        ("~ age + group", CONTRAST, {"test": "welch"}, "no covariates"),
        ("~ stage", "stage", {"test": "t"}, "joint test of 3"),
    ],
)
def test_a_design_that_a_method_cannot_take(formula, contrast, arguments, reason):
    study = small_study(stage=list("abcd") * 4)
    with pytest.raises(tx.InputError, match=reason):
        study.analyze(formula, contrast=contrast, workflow="moderated", **arguments)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tx.TransposableWarning)
    study = noise()
    shares = [outcome(study, names) for names in product([None, *COVARIANCES], SPHERINGS, TESTS, NULLS, FDRS)]
    ran = [share for share in shares if share is not None]
    print(Counter("refused" if share is None else "ran" for share in shares))
    print(f"Share of null p-values under 0.05: {min(ran):.3f} to {max(ran):.3f}")
