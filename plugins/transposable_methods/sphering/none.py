"""No adjustment."""

from transposable_core import Array, Design, Sphered, method


@method("sphering", supports={"missing", "joint", "random", "sparse"})
def none(data: Array, design: Design) -> Sphered:
    """Leave the data and the design as they are."""
    return Sphered(data, design)
