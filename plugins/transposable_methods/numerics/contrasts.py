"""The directions among the samples that a contrast tests."""

import numpy as np

from transposable_core import Array, Design


def contrast_basis(design: Design) -> Array:
    """An orthonormal basis of them, samples by contrasts."""
    return np.linalg.qr(design.weights.reshape(design.n_samples, -1))[0]
