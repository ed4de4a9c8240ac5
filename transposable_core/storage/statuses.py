"""The values of a feature's `status` that the runner itself gives. Methods add reasons of their own."""

OK = "ok"
INFINITE = "infinite value"
TOO_FEW_VALUES = "too few values"
CONSTANT = "constant"
NO_RESIDUAL_VARIANCE = "no residual variance"
MISSING_VALUES = "missing values"


def only_in(group: str) -> str:
    """The status of a feature that has values in this group, and in none that it is compared with."""
    return f"only in one group ({group})"
