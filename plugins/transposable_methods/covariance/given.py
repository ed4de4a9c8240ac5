"""A sample covariance that the user knows."""

from transposable_core import Array, Covariance, Dense, Design, InputError, method


@method(
    "covariance",
    title="a fixed model of the samples",
    supports={"missing", "joint"},
    sample_matrices="matrix",
    max_samples=10_000,
    phrases={"matrix": "a covariance matrix that was known in advance"},
)
def given(data: Array, design: Design, *, matrix: Array) -> Covariance:
    """A known covariance between the samples, such as one from kinship or from distance.

    Args:
        matrix: Samples by samples, in any units: an array in the samples' order, a table labelled by
            their IDs, or a key of `obsp`.
    """
    if defect := Dense(matrix).defect():
        raise InputError(
            f"matrix= {defect}, so it is no covariance. If it describes only the shared part of the noise, "
            "as a kinship matrix does, add each sample's own variance to its diagonal."
        )
    return Covariance(Dense(matrix / matrix.diagonal().mean()))
