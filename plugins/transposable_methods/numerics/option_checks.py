"""Refusals of option values that several methods share. Each takes the options by name."""

from typing import Any

import numpy as np

from transposable_core import InputError


def check_flag(**options: Any) -> None:
    """Refuse anything but true and false."""
    for name, value in options.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be true or false, not {value!r}.")


def check_positive(**options: Any) -> None:
    """Refuse anything but a finite number above zero."""
    for name, value in options.items():
        if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}.")


def check_whole(least: int, most: float = np.inf, /, **options: Any) -> None:
    """Refuse anything but a whole number in range."""
    for name, value in options.items():
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
            upper = "up" if np.isinf(most) else f"to {most:,}"
            raise InputError(f"{name} must be a whole number from {least} {upper}, not {value!r}.")


def check_range(least: float, most: float = np.inf, /, **options: Any) -> None:
    """Refuse anything but a finite number in range."""
    for name, value in options.items():
        if not (isinstance(value, int | float | np.number) and np.isfinite(value) and least <= value <= most):
            upper = "up" if np.isinf(most) else f"to {most:g}"
            raise InputError(f"{name} must be a number from {least:g} {upper}, not {value!r}.")
