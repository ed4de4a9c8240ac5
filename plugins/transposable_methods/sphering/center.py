"""The paper's standard pre-processing."""

import numpy as np

from transposable_core import Array, Design, Sphered, method
from transposable_methods.numerics.decomposition import sample_means


@method("sphering", title="a centring of every feature and sample", supports={"missing", "joint"})
def center(data: Array, design: Design) -> Sphered:
    """Centre the rows and the columns."""
    centred = data - sample_means(data)
    ones = np.ones(design.n_samples)
    # A row's mean may go only where the test ignores it: not from a test of the intercept itself.
    if np.allclose(design.nuisance_basis @ (ones @ design.nuisance_basis), ones):
        centred -= np.nanmean(centred, axis=1, keepdims=True)
    return Sphered(centred, design)
