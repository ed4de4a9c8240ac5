"""Refuse combinations that make no sense, from the methods' declarations alone."""

from collections.abc import Iterable

from transposable_core.contracts.design import Design
from transposable_core.contracts.method import Method
from transposable_core.errors import InputError
from transposable_core.runner.workspace import Workspace


def check_fits(method: Method, design: Design, n_features: int, earlier: Iterable[str]) -> None:
    """Refuse a method that cannot take this design and size, after stages that give `earlier`."""
    gives = set(earlier)
    if design.is_joint and method.kind in ("covariance", "sphering", "test") and "joint" not in method.supports:
        raise InputError(
            f"The {method} takes one contrast, and this is a joint test of {len(design.contrast)}. "
            f"Name two levels, or choose a {method.kind} that takes several, as that of the default workflow does."
        )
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
        "samples": "Sum cells by donor with pseudobulk() (--pseudobulk), or use the workflow 'block'.",
        "features": "Subset the features, or use the default workflow.",
    }
    for what, (size, limit) in sizes.items():
        if limit is not None and size > limit:
            raise InputError(f"The {method} takes at most {limit:,} {what}, not {size:,}. {routes[what]}")


def check_threshold(method: Method, min_log_fc: float) -> None:
    """Refuse a null or FDR method that would take the statistics of a threshold for those of a test against zero."""
    reads_statistics = method.kind == "null" or {"statistics", "permuted"} & set(method.requests)
    if min_log_fc and reads_statistics and "threshold" not in method.supports:
        raise InputError(
            f"The {method} assumes that a null feature has no effect, and so cannot follow a test against a "
            f"threshold. Leave min_log_fc out, or keep the default {method.kind} method.",
            options=[method.kind],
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
