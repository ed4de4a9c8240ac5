"""Array aliases for annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array. Data handed to a plugin is float64, features by samples, and read-only."""


def read_only(values: Array) -> Array:
    """A view that cannot be written through, so that no plugin can change the user's data."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view
