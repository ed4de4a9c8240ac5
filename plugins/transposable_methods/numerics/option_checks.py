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


def check_whole(least: int, /, **options: Any) -> None:
    """Refuse anything but a whole number from `least` up."""
    for name, value in options.items():
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
