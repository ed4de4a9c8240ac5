"""What a transform returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Result


@dataclass(frozen=True, eq=False)
class Prepared(Result):
    """The values to analyse, and how they came about.

    Attributes:
        values: All features by samples; the input itself where nothing was done.
        transform: `none`, `log2` or `counts`.
        skipped: For each reason, a mask of the features not to test.
    """

    values: Array
    transform: str
    skipped: Mapping[str, Array] = field(default_factory=dict)
