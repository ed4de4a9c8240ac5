"""What the data records about its own scale, as a transform is offered it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from transposable_core.contracts.arrays import Array

ScaleKind: TypeAlias = Literal["counts", "estimated counts", "cell counts", "intensities", "logs"]


@dataclass(frozen=True, eq=False)
class RecordedScale:
    """What is known of the values without guessing. Whatever is not known is None.

    A transform gets it with `asks="recorded_scale"`. Its arrays fit the data that the transform is given.

    Attributes:
        kind: `counts`, `estimated counts` (fractional, from a quantifier), `cell counts` (of each type),
            `intensities` (not logged) or `logs`.
        source: Who says so, to be quoted in a sentence: "the DGEList".
        base: The base of logs.
        bulk: Whether the samples are known to be bulk libraries or sums of cells, however small their counts are.
        library_sizes: One for each sample.
        norm_factors: One for each sample. Its effective library size is `library_sizes * norm_factors`.
        weights: The precision of each value, features by samples.
        true_zeros: Whether a zero is known to be a measurement, as it is among TPM, and no mark of a missing one.

    Examples:
        >>> tx.RecordedScale("logs", "the EList", base=2).base
        2
    """

    kind: ScaleKind | None = None
    source: str | None = None
    base: float | None = None
    bulk: bool = False
    library_sizes: Array | None = None
    norm_factors: Array | None = None
    weights: Array | None = None
    true_zeros: bool = False
