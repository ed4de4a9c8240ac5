"""No transform."""

from transposable_core import Array, Design, Transformed, method


@method("transform")
def none(data: Array, design: Design) -> Transformed:
    """Use the values as they are, since they are on a log-like scale already."""
    return Transformed(data)
