"""What `transform="auto"` chooses, and how it says so.

What the data records about itself comes first. Only where there is no record is the scale guessed from the
values' shape, and a guess in doubt is a warning.
"""

import math
import re
from typing import Any

import numpy as np

from transposable_core import Array, Design, Note, RecordedScale, ScaleGuess, method, spread_of_features
from transposable_methods.numerics.coverage import bases_per_read
from transposable_methods.numerics.odd_samples import OddSamples, find_odd_samples, odd_notes
from transposable_methods.numerics.wording import listed
from transposable_methods.numerics.zeros import zeros_are_missing
from transposable_methods.scale.shape.guess import guess_scale

_CANDIDATES = ("none", "log2", "m_values", "counts")
_KIND_FOR: dict[str, Any] = {"none": "logs", "log2": "intensities"}
_TRANSFORM_FOR = {"counts": "counts", "estimated counts": "counts", "intensities": "log2", "logs": "none"}
# Counts may be of cell types if the features are this few, and this share of their names has such a word.
_MOST_CELL_TYPES, _NAMED_LIKE_CELLS = 300, 0.25
_CELL_WORDS = re.compile(
    r"cell|cyte|blast|phage|phil|thelial|neuron|glia|cluster|naive|memory|(^|_| )([TB]|NK)($|_| )", re.I
)


@method("scale", asks=("sample_names", "feature_names", "recorded_scale"))
def shape(
    values: Array, design: Design, *, sample_names: Array, feature_names: Array, recorded_scale: RecordedScale
) -> ScaleGuess:
    """Go by what the data records of itself, or else by how each feature's spread grows with its mean.

    Zeros that stand for missing, and a lone unlogged sample, are put right.
    """
    if recorded_scale.kind == "cell counts":
        return ScaleGuess("transposable:proportions", kind="cell counts")
    some = spread_of_features(values)
    if recorded_scale.kind in (None, "counts") and (length := bases_per_read(some)):
        text = (
            f"The values look like sums of base coverage, with a read length of {length}. To confirm that, set "
            f"transform='counts' and read_length={length}; for plain counts, read_length=1."
        )
        return ScaleGuess(
            "transposable:counts", {"read_length": length}, kind="counts", notes=[Note(text, warning=True)]
        )

    samples = find_odd_samples(some)
    converted = samples.converted(values)
    # A sample whose scale is unknown would mislead the guess about the others.
    unknown = samples.odd & ~(samples.unlogged | samples.logged)
    transform, said = _decide(_without(converted, unknown), design, recorded_scale, None if samples.odd.any() else some)
    if transform == "counts":
        notes = [said, *odd_notes(samples.odd_among_counts, sample_names), *_cell_type_notes(feature_names)]
        return ScaleGuess("transposable:counts", kind="counts", notes=notes)

    notes = [*_conversion_notes(samples, sample_names), *odd_notes(unknown, sample_names)]
    has_false_zeros = transform != "m_values" and zeros_are_missing(samples.converted(some))
    if has_false_zeros and recorded_scale.true_zeros:
        notes.append(
            Note("The zeros lie far below the other values. By their name these are TPM or the like, so they stay.")
        )
    elif has_false_zeros:
        zero = converted == 0
        converted = np.where(zero, np.nan, converted)
        text = (
            f"{zero.sum():,} {'zero' if zero.sum() == 1 else 'zeros'} lay far below the other values, and were taken "
            "as missing. If they were measured, set transform."
        )
        notes.append(Note(text, warning=True))
        again, said_again = _decide(_without(converted, unknown), design, recorded_scale)
        if again != "counts":
            transform = again
            said = said_again
    rebased = recorded_scale.kind == "logs" and recorded_scale.base not in (None, 2)
    options = {"log_base": recorded_scale.base} if rebased else {}
    # The name is qualified, so that another package's transform of that name cannot get in the way.
    return ScaleGuess(f"transposable:{transform}", options, converted, _KIND_FOR.get(transform), notes=[said, *notes])


def _cell_type_notes(names: Array) -> list[Note]:
    if not 0 < len(names) <= _MOST_CELL_TYPES:
        return []
    alike = [name for name in names if _CELL_WORDS.search(name)]
    text = f"Features such as {listed(alike[:2])} were taken for genes. For cell types, set transform='proportions'."
    return [Note(text, warning=True)] if len(alike) >= _NAMED_LIKE_CELLS * len(names) else []


def _decide(values: Array, design: Design, recorded: RecordedScale, some: Array | None = None) -> tuple[str, Note]:
    if recorded.kind is not None:
        kind = _name_of_logs(recorded.base) if recorded.base else recorded.kind
        return _TRANSFORM_FOR[recorded.kind], Note(f"According to {recorded.source}, the values are {kind}.")

    guess = guess_scale(values, design, some)
    others = listed(other for other in _CANDIDATES if other != guess.transform)
    if guess.doubt:
        text = (
            f"The scale is in doubt. The values look as if they {guess.seem}, but they may {guess.doubt}. "
            f"Set transform (--transform) to {guess.transform!r} if that is right, or else to one of {others}."
        )
        return guess.transform, Note(text, warning=True)
    text = f"By their shape, the values {guess.seem}. To override, set transform (--transform) to one of {others}."
    if (base := guess.log_base) not in (None, 2):
        text += f" They look like {_name_of_logs(base)}, so log_fc is too; log_base={base:.6g} turns them into log2."
    return guess.transform, Note(text)


def _without(values: Array, samples: Array) -> Array:
    return np.where(samples, np.nan, values) if samples.any() else values


def _conversion_notes(samples: OddSamples, names: Array) -> list[Note]:
    sentences = {
        "The other samples are logs, but not {}. Took log2 there, which matches the rest.": samples.unlogged,
        "Only {} had been logged. Undid log2 there, which matches the rest.": samples.logged,
    }
    return [
        Note(sentence.format(listed(names[mask])) + " Check where the values came from.", warning=True)
        for sentence, mask in sentences.items()
        if mask.any()
    ]


def _name_of_logs(base: float) -> str:
    return "natural logs" if math.isclose(base, math.e) else f"logs to base {base:g}"
