"""The paper's transposable regularized covariance model, with L1 penalties."""

from typing import Any

import numpy as np
from scipy import sparse

from transposable_core import Array, Covariance, Design, InputError, Note, Progress, SparsePrecision, method
from transposable_methods.numerics.decomposition import standardized_noise
from transposable_methods.numerics.option_checks import check_whole

_FOLDS = 5
_CV_FEATURES = 300
_USUAL_ROUNDS = 6
_LARGEST_PENALTY = 1e6
_LARGEST_MATRIX = 15_000


@method(
    "covariance",
    title="the transposable regularized covariance model",
    supports="joint",
    max_samples=5_000,
    reference="Allen and Tibshirani (2012), JRSS B 74:721",
    phrases={"penalty": "a penalty of {}", "sample_penalty": "a penalty of {} for the samples", "folds": "{} folds"},
)
def trcm(
    data: Array,
    design: Design,
    *,
    rng: np.random.Generator,
    progress: Progress,
    penalty: float | str = "cv",
    sample_penalty: float | str | None = None,
    folds: int = _FOLDS,
    cv_features: int | None = None,
    filter: int | None = None,
    max_exact: int = 3_500,
    block_size: int = 1_500,
) -> Covariance:
    """Sparse inverse covariances of the features and of the samples, fitted together.

    Args:
        penalty: The paper's λ, or `cv`. It acts like 2λ on the correlations.
        sample_penalty: A separate λ between samples, or `cv`; by default the same as `penalty`.
        folds: The number of folds.
        cv_features: Cross-validation uses at most this many features, drawn at random; by default 300, or as many
            as there are samples.
        filter: Fit only this many features, those with the largest unsphered statistics. The others are
            still tested, and count toward the null and the FDR.
        max_exact: With more features than this, the feature side is fitted in blocks.
        block_size: The most features in such a block. With over 80 samples, related features are cut smaller still.
    """
    from transposable_methods.covariance.trcm.blocked_fit import fit_in_blocks
    from transposable_methods.covariance.trcm.fit import fit_trcm, join_blocks

    _check_penalty("penalty", penalty)
    _check_penalty("sample_penalty", penalty if sample_penalty is None else sample_penalty)
    is_idle = "cv" not in (penalty, sample_penalty) and (folds != _FOLDS or cv_features is not None)
    idle = [Note("folds and cv_features have no effect, since no penalty is 'cv'.", warning=True)] if is_idle else []
    if cv_features is None:
        # With fewer features than samples, the folds would fit links between samples that are only noise.
        cv_features = max(_CV_FEATURES, design.n_samples)
    sizes = {"folds": folds, "cv_features": cv_features, "max_exact": max_exact, "block_size": block_size}
    _check_sizes(**sizes, filter=2 if filter is None else filter)
    everything, scale, offset = standardized_noise(data, design)
    kept = np.arange(len(data))
    if filter is not None:
        kept = np.argsort(-design.fit(data - offset).explained / scale**2, kind="stable")[:filter]
    # An order set by the values makes folds and blocks the same however the file was sorted.
    kept = kept[np.argsort(np.square(np.square(everything[kept])).sum(axis=1), kind="stable")]
    noise = everything[kept]
    m, n = noise.shape
    info = _choose_penalties(noise, design, penalty, sample_penalty, folds, cv_features, rng, progress)
    blocks = [np.arange(m)] if m <= max_exact else _blocks(noise, info["penalty"], block_size, progress)

    def report(rounds: int) -> None:
        progress("Fitting both covariances", rounds, max(_USUAL_ROUNDS, rounds + 1))

    if len(blocks) == 1:
        fit = fit_trcm(noise, info["penalty"], info["sample_penalty"], blocks, report=report)
        left_out: dict[str, Any] = {"exact": True}
    else:
        fit, left_out = fit_in_blocks(noise, info["penalty"], info["sample_penalty"], blocks, report)
    # Only the product of the two scales is determined; the samples get unit precision on average.
    level = fit.samples.precision.diagonal().mean()
    samples = SparsePrecision(fit.samples.precision / level)
    features = join_blocks(fit.features, blocks) * level
    info |= {
        "objective": fit.objective,
        "converged": fit.converged,
        "n_fitted": m,
        "feature_edges": (features.nnz - m) // 2,
        "sample_edges": (samples.precision.nnz - n) // 2,
        "n_blocks": len(blocks),
        **left_out,
    }
    feature = _with_unfitted(features, kept, everything, samples, design)
    return Covariance(samples, feature, offset, scale, info=info, notes=[*idle, *_notes(info, len(data))])


def _check_penalty(name: str, value: Any) -> None:
    is_cv = isinstance(value, str) and value == "cv"
    is_number = isinstance(value, int | float | np.number) and 0 < value < _LARGEST_PENALTY
    if not (is_cv or is_number):
        raise InputError(f"{name} must be a positive number, such as 0.2, or 'cv', not {value!r}.")


def _check_sizes(**sizes: Any) -> None:
    check_whole(2, **sizes)
    if max(sizes["cv_features"], sizes["max_exact"], sizes["block_size"]) > _LARGEST_MATRIX:
        raise InputError(
            f"cv_features, max_exact and block_size are limited to {_LARGEST_MATRIX:,}: each is a dense matrix's size."
        )


def _choose_penalties(
    noise: Array,
    design: Design,
    penalty: Any,
    sample_penalty: Any,
    count: int,
    most: int,
    rng: np.random.Generator,
    progress: Progress,
) -> dict[str, Any]:
    from transposable_methods.covariance.trcm.cross_validation import PATH, make_folds, walk_path

    info: dict[str, Any] = {}
    if "cv" in (penalty, sample_penalty):
        if count > noise.size // 2:
            raise InputError(f"{noise.size} values are too few for {count} folds. Give the penalty as a number.")
        folds = make_folds(noise[np.sort(rng.permutation(len(noise))[:most])], design, count, rng)
        fixed = None if sample_penalty == "cv" else sample_penalty
        if penalty == "cv":
            penalty, folds, info["cv"] = walk_path(folds, PATH, lambda value: (value, fixed or value), progress)
        if sample_penalty == "cv":
            sample_penalty, _, info["sample_cv"] = walk_path(folds, PATH, lambda value: (penalty, value), progress)
    return {"penalty": float(penalty), "sample_penalty": float(sample_penalty or penalty), **info}


def _blocks(noise: Array, penalty: float, size: int, progress: Progress) -> list[Array]:
    from transposable_methods.covariance.trcm.feature_blocks import find_blocks

    progress("Finding blocks of related features", 0, 1)
    # The fit's threshold on correlations is a little over 2λ, so this keeps its components whole.
    return find_blocks(noise, 2 * penalty * noise.shape[1], size)


def _with_unfitted(
    precision: Any, kept: Array, noise: Array, samples: SparsePrecision, design: Design
) -> SparsePrecision:
    """In the data's order. Features filtered out are independent, at a level that spheres them to the same size."""
    others = np.setdiff1d(np.arange(len(noise)), kept)
    if others.size:
        half = design.residuals(samples.whiten(noise.T).T)
        level = np.mean(half[kept] * (precision @ half[kept])) / np.mean(half[others] ** 2)
        precision = sparse.block_diag([precision, sparse.eye_array(len(others)) * level], format="csr")
    position = np.argsort(np.concatenate([kept, others]))
    return SparsePrecision(precision[position][:, position])


def _notes(info: dict[str, Any], n_features: int) -> list[Note]:
    chosen = " by cross-validation" if "cv" in info else ""
    notes = [
        Note(
            f"At the penalty {info['penalty']:g}{chosen}, the fit links {info['feature_edges']:,} pairs of features "
            f"and {info['sample_edges']:,} pairs of samples."
        )
    ]
    if "cv" in info and info["penalty"] == info["cv"]["penalty"][-1]:
        notes.append(Note("That is the smallest penalty tried, and the error was still falling there."))
    if info["n_fitted"] < n_features:
        notes.append(Note(f"It was fitted to the {info['n_fitted']:,} features with the largest statistics."))
    if not info["exact"]:
        share = info["strong_pairs_left_out"] / info["strong_pairs"]
        text = (
            f"The fit is approximate: the features were cut into {info['n_blocks']:,} blocks, which leaves "
            f"{share:.0%} of the strongly correlated pairs unlinked."
        )
        notes.append(Note(text))
    if not info["converged"]:
        notes.append(Note("The covariance fit did not converge. Try a larger penalty.", warning=True))
    return notes
