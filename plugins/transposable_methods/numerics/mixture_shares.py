"""The shares of a mixture whose components are known."""

from transposable_core import Array


def fit_shares(densities: Array, start: Array, steps: int, extra: Array | float = 0.0) -> Array:
    """Maximum likelihood by EM: each share becomes the mean over the features of its posterior probability.

    Args:
        densities: Features by components, up to a factor for each feature.
        start: The first shares.
        extra: For each component, a number of features that are added to it, as by a Dirichlet prior.
    """
    shares = start
    for _ in range(steps):
        counts = shares * ((1 / (densities @ shares)) @ densities) + extra
        shares = counts / counts.sum()
    return shares
