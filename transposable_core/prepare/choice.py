"""What `transform="auto"` chooses, and how it says so.

What the data records about itself comes first. Only where there is no record is the scale guessed from the
values' shape, and a guess in doubt is a warning.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note
from transposable_core.contracts.scale import RecordedScale
from transposable_core.errors import counted, listing
from transposable_core.prepare.guess import guess_scale
from transposable_core.prepare.logged_counts import name_of_logs
from transposable_core.prepare.odd_samples import OddSamples, find_odd_samples
from transposable_core.prepare.zeros import zeros_are_missing

AUTO = "auto"
CANDIDATES = ("none", "log2", "m_values", "counts")
"""The transforms that `auto` chooses among."""

_TRANSFORM_FOR = {"counts": "counts", "estimated counts": "counts", "intensities": "log2", "logs": "none"}


@dataclass(frozen=True, eq=False)
class Choice:
    """A transform for the values.

    Attributes:
        values: Features by samples; the input itself unless something in it had to be put right.
        options: For the transform, where the user does not give them.
        odd: A mask of the samples that are on another scale than the rest.
    """

    transform: str
    values: Array
    odd: Array
    notes: list[Note]
    options: Mapping[str, Any] = field(default_factory=dict)


def choose_transform(values: Array, some: Array, design: Design, recorded: RecordedScale, names: Array) -> Choice:
    """Choose for features by samples, of which `some` is the `spread_of_features`.

    Zeros that stand for missing, and a lone unlogged sample, are put right.
    """
    samples = find_odd_samples(some)
    converted = samples.converted(values)
    # A sample whose scale is unknown would mislead the guess about the others.
    unknown = samples.odd & ~(samples.unlogged | samples.logged)
    transform, said = _decide(_without(converted, unknown), design, recorded, None if samples.odd.any() else some)
    if transform == "counts":
        # Libraries may differ in size by any factor, so only the kind of number sets one apart.
        odd = samples.fractional | samples.logged
        return Choice(transform, values, odd, [said, *_odd_notes(odd, names)])

    notes = [*_conversion_notes(samples, names), *_odd_notes(unknown, names)]
    if transform != "m_values" and zeros_are_missing(samples.converted(some)):
        zero = converted == 0
        converted = np.where(zero, np.nan, converted)
        text = (
            f"{counted(int(zero.sum()), 'zero')} lay far below the other values, and were taken as missing. "
            "If they were measured, set transform."
        )
        notes.append(Note(text, warning=True))
        again, said_again = _decide(_without(converted, unknown), design, recorded)
        if again != "counts":
            transform = again
            said = said_again
    rebased = recorded.kind == "logs" and recorded.base not in (None, 2)
    return Choice(transform, converted, samples.odd, [said, *notes], {"log_base": recorded.base} if rebased else {})


def doubts_about(some: Array, from_counts: bool, names: Array) -> tuple[Array, list[Note]]:
    """Where the user chose the transform, nothing is put right. Give a mask of the odd samples, and the warnings."""
    samples = find_odd_samples(some)
    odd = samples.fractional | samples.logged if from_counts else samples.odd
    notes = _odd_notes(odd, names)
    if not from_counts and zeros_are_missing(some):
        text = (
            "The zeros lie far below the other values, and were used as measured. If they stand for missing "
            "values, make them NaN, or leave transform at 'auto'."
        )
        notes.append(Note(text, warning=True))
    return odd, notes


def keeps_base(transform: str, options: Mapping[str, Any]) -> bool:
    """Say whether a transform with these options leaves logs in the base that they came in."""
    return transform == "none" and options.get("log_base") is None


def _decide(values: Array, design: Design, recorded: RecordedScale, some: Array | None = None) -> tuple[str, Note]:
    if recorded.kind is not None:
        kind = name_of_logs(recorded.base) if recorded.base else recorded.kind
        return _TRANSFORM_FOR[recorded.kind], Note(f"According to {recorded.source}, the values are {kind}.")

    guess = guess_scale(values, design, some)
    others = listing(other for other in CANDIDATES if other != guess.transform)
    if guess.doubt:
        text = (
            f"The scale is in doubt. The values look as if they {guess.seem}, but they may {guess.doubt}. "
            f"Set transform (--transform) to {guess.transform!r} if that is right, or else to one of {others}."
        )
        return guess.transform, Note(text, warning=True)
    text = f"By their shape, the values {guess.seem}. To override, set transform (--transform) to one of {others}."
    if (base := guess.log_base) not in (None, 2):
        text += f" They look like {name_of_logs(base)}, so log_fc is too; log_base={base:.6g} turns them into log2."
    return guess.transform, Note(text)


def _without(values: Array, samples: Array) -> Array:
    return np.where(samples, np.nan, values) if samples.any() else values


def _conversion_notes(samples: OddSamples, names: Array) -> list[Note]:
    sentences = {
        "The other samples are logs, but not {}. Took log2 there, which matches the rest.": samples.unlogged,
        "Only {} had been logged. Undid log2 there, which matches the rest.": samples.logged,
    }
    return [
        Note(sentence.format(listing(names[mask])) + " Check where the values came from.", warning=True)
        for sentence, mask in sentences.items()
        if mask.any()
    ]


def _odd_notes(odd: Array, names: Array) -> list[Note]:
    if not odd.any():
        return []
    text = (
        f"On another scale than the other samples: {listing(names[odd])}. That can spoil every fold "
        "change, so convert the values or leave the samples out (--exclude)."
    )
    return [Note(text, warning=True)]
