"""What `transform="auto"` chooses, and how it says so."""

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note
from transposable_core.prepare.guess import guess_transform

AUTO = "auto"
CANDIDATES = {
    "none": "are on a log-like scale, and were used as given",
    "log2": "are not on a log scale",
    "counts": "are raw counts",
}
"""The default transform for each kind of values."""


def choose_transform(values: Array, design: Design) -> tuple[str, list[Note]]:
    """The name of the transform for features by samples, and the reason."""
    name = guess_transform(values, design)
    others = " or ".join(repr(other) for other in CANDIDATES if other != name)
    text = f"By their shape, the values {CANDIDATES[name]}. To override, set transform (--transform) to {others}."
    return name, [Note(text)]
