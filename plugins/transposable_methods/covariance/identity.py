"""No correlation at all."""

from transposable_core import Array, Covariance, Design, method


@method("covariance", title="a model of independent samples and features", supports={"missing", "joint"})
def identity(data: Array, design: Design) -> Covariance:
    """Independent samples and independent features."""
    return Covariance()
