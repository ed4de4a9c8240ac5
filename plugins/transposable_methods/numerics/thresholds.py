"""The option `min_log_fc`, which the t tests share."""

from transposable_core import Design, InputError
from transposable_methods.numerics.option_checks import check_range


def checked_threshold(min_log_fc: float | None, design: Design) -> float:
    """The threshold as a number, which is zero for none."""
    if min_log_fc is None:
        return 0.0
    if isinstance(min_log_fc, bool):
        raise InputError(f"min_log_fc must be a number from 0 up, not {min_log_fc!r}.")
    check_range(0, min_log_fc=min_log_fc)
    if min_log_fc and design.is_joint:
        raise InputError(
            "A joint test has no single effect to set against min_log_fc. Compare two levels, or all pairs of them."
        )
    return float(min_log_fc)
