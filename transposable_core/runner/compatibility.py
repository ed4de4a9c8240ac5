"""Refuse combinations that make no sense, from the methods' declarations alone."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from transposable_core.contracts.design import Design
from transposable_core.contracts.method import NOISE_PARTS, Method
from transposable_core.contracts.results import EVEN_SPLIT, Covariance, Note
from transposable_core.errors import InputError, listing
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.values import check_size, is_large_and_sparse

# A limit on features applies to those that pass the transform's filter, which needs the dense matrix. It is applied
# before that only to a matrix of more values than this, or one with this many times the features that it allows.
_COSTLY_VALUES = 100_000_000
_HOPELESS_EXCESS = 10


def check_fits(method: Method, design: Design, n_features: int, earlier: Iterable[str]) -> None:
    """Refuse a method that cannot take this design and size, after stages that give `earlier`."""
    gives = set(earlier)
    if design.is_joint and method.kind in ("covariance", "sphering", "test") and "joint" not in method.supports:
        raise InputError(
            f"The {method} takes one contrast, and this is a joint test of {len(design.contrast)}. "
            f"Name two levels, or choose a {method.kind} that takes several, as that of the default workflow does."
        )
    if method.kind in ("covariance", "sphering", "test", "partition") or "permuted" in method.requests:
        check_random(method, design)
    if "signed" in method.needs and ("unsigned" in gives or design.is_joint):
        raise InputError(f"The {method} needs t or z statistics, and the test gives F, which has no sign.")
    if "two_groups" in method.needs:
        if "new_design" in gives:
            raise InputError(
                f"The {method} compares two plain groups, and the sphering changes the design. "
                "Choose a test that takes any design, or a sphering that keeps it."
            )
        if design.groups is None or not design.groups.all() or design.matrix.shape[1] != 2:
            raise InputError(
                f"The {method} compares two groups with no covariates and no other samples. "
                "Subset to the two groups and use '~ group', or choose another method."
            )
    sizes = {"samples": (design.n_samples, method.max_samples), "features": (n_features, method.max_features)}
    routes = {
        "samples": "Sum cells by donor with pseudobulk() (--pseudobulk), or use the workflow 'mixed'.",
        "features": "Subset the features, or use the default workflow.",
    }
    for what, (size, limit) in sizes.items():
        if limit is not None and size > limit:
            raise InputError(f"The {method} takes at most {limit:,} {what}, not {size:,}. {routes[what]}")


def check_random(method: Method, design: Design) -> None:
    """Refuse a method that would take the samples of one level of a random term for independent."""
    if design.random and "random" not in method.supports:
        workflows = "" if method.kind in ("set_test", "partition") else ", in the default workflow or 'mixed'"
        raise InputError(
            f"The {method} cannot take the random term {listing(map(str, design.random))}. "
            f"Keep the default {method.kind} method{workflows}.",
            options=["workflow", method.kind],
        )


def check_threshold(method: Method, min_log_fc: float) -> None:
    """Refuse a null or FDR method that would take the statistics of a threshold for those of a test against zero."""
    reads_statistics = method.kind == "null" or {"statistics", "permuted"} & set(method.requests)
    if min_log_fc and reads_statistics and "threshold" not in method.supports:
        raise InputError(
            f"The {method} assumes that a null feature has no effect, and so cannot follow a test against a "
            f"threshold. Leave min_log_fc out, or keep the default {method.kind} method.",
            options=[method.kind],
        )


def check_bound(method: Method, max_imbalance: float | None) -> None:
    """Refuse an FDR method that could learn its null from statistics which a bound has drawn toward zero."""
    if max_imbalance not in (None, EVEN_SPLIT) and "statistics" in method.requests and "bound" not in method.supports:
        raise InputError(
            f"The {method} reads the statistics, which max_imbalance draws toward zero, so it could call too many. "
            "Leave max_imbalance out, or keep the default fdr method.",
            options=["fdr"],
        )


def check_counts(method: Method, work: Workspace) -> None:
    """Refuse a method that needs raw counts, where there are none or where they would bypass an adjustment."""
    if "counts" not in method.needs or work.has_counts:
        return
    if work.before("sphering").has_counts:
        raise InputError(
            f"The {method} takes raw counts, and would ignore what the sphering "
            f"{work.analysis.method('sphering').method!r} did to the values. "
            "Choose a sphering that leaves them as they are, such as 'none' or 'sva'."
        )
    raise InputError(
        f"The {method} takes raw counts, and the transform {work.analysis.design.transform!r} gave no size factors. "
        "If the values are counts, analyse them with transform='counts' (--transform counts)."
    )


def check_covariance_use(sphering: Method, has_covariance: bool) -> None:
    """Refuse a sphering that lacks its covariance, or that would ignore one."""
    if "covariance" in sphering.requests and not has_covariance:
        raise InputError(
            f"The {sphering} needs a covariance. Choose one with covariance= (--covariance), "
            "or call estimate_covariance() first."
        )
    if has_covariance and "covariance" not in sphering.requests:
        raise InputError(
            f"The {sphering} uses no covariance, so the one chosen would be ignored. "
            "Leave it out, or choose a sphering that uses it."
        )


def check_honoured(sphering: Method, covariance: Covariance) -> list[Note]:
    """Refuse a sphering that declares less than the noise model has. One that declares nothing gets a warning."""
    answers = covariance.answers.values()
    parts = {part: [getattr(each, part) for each in answers if getattr(each, part) is not None] for part in NOISE_PARTS}
    way_out = "Use sphering='gls', or a covariance without that, such as 'ledoit_wolf'."
    if sphering.honours is not None:
        if ignored := [part for part, values in parts.items() if values and part not in sphering.honours]:
            text = f"The {sphering} does not honour the covariance's {listing(ignored)}. {way_out}"
            raise InputError(text, options=["sphering", "covariance"])
        return []
    # Plugins that are older than the declaration must go on running, and some of them do honour every part.
    neutral = {"effect_offset": 0, "variance_factor": 1}
    doubtful = [
        part for part, values in parts.items() if any((np.asarray(each) != neutral.get(part)).any() for each in values)
    ]
    if not doubtful:
        return []
    text = (
        f"The {sphering} does not declare that it honours the covariance's {listing(doubtful)}. "
        f"If it does not, many calls may be false. {way_out}"
    )
    return [Note(text, warning=True)]


def stays_sparse(methods: Sequence[Method], matrix: Any) -> bool:
    """Whether a stored matrix is handed to these methods as it is, and never made dense."""
    readers = [method for method in methods if method.kind not in ("null", "fdr") or "permuted" in method.requests]
    return bool(readers) and all("sparse" in method.supports for method in readers) and is_large_and_sparse(matrix)


def check_before_reading(methods: Sequence[Method], design: Design, matrix: Any) -> None:
    """Refuse what can be told from the design and the stored matrix, samples by features."""
    if not stays_sparse(methods, matrix):
        check_size(matrix)
    for method in methods:
        check_fits(method, design, _features_that_count(matrix, method.max_features), ())


def _features_that_count(matrix: Any, limit: int | None) -> int:
    """The features to hold against a limit now; none where that is left to the exact check after the filter."""
    n_samples, n_features = matrix.shape
    if limit is None or n_features <= limit:
        return 0
    if sparse.issparse(matrix):
        n_features = len(np.unique(matrix.nonzero()[1]))
    elif isinstance(matrix, np.ndarray):
        n_features = int(np.count_nonzero(matrix.any(axis=0)))
    is_decided = n_samples * matrix.shape[1] > _COSTLY_VALUES or n_features > _HOPELESS_EXCESS * limit
    return n_features if is_decided else 0
