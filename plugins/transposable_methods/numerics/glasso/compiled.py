"""How the numba kernels are compiled."""

import warnings
from collections.abc import Callable
from typing import Any

from numba import njit

from transposable_core import TransposableWarning

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache: beside the source or, if that is read-only, in the user's cache folder."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        message = "No folder can hold compiled code, so it is compiled anew in each run. Set NUMBA_CACHE_DIR to one."
        warnings.warn(message, TransposableWarning, stacklevel=1)
        return njit(**_OPTIONS)(function)
