"""Keep samples outside the comparison from making its error look small.

A random term has one variance for all its levels. Pooled controls and reference material hardly vary, so a third group
of them drags that variance down, in every feature alike. Their levels then get a variance of their own.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from transposable_core import Array, Design, Note, RandomTerm
from transposable_methods.numerics.mixed.layout import Layout
from transposable_methods.numerics.mixed.reml import N_PROBES, fit_consensus, probe_features, variances_at
from transposable_methods.numerics.mixed.terms import indistinct_terms

# Sharing a variance gains degrees of freedom. It is given up if that understates a typical effect's by this factor.
_UNDERSTATED = 1.25


def split_terms(data: Any, design: Design) -> tuple[tuple[RandomTerm, ...], list[Note]]:
    """The design's random terms, with a note for each that had to be split in two."""
    terms = design.random
    notes: list[Note] = []
    if design.groups is None or design.groups.all():
        return terms, notes
    is_outside = design.groups == 0
    nested = [term for term in terms if not np.isin(term.levels[is_outside], term.levels[~is_outside]).any()]
    if not nested:
        return terms, notes
    probes = data[probe_features(data, N_PROBES)]
    for term in nested:
        inside = replace(term, matrix=term.matrix * ~is_outside[:, None])
        outside = replace(term, name=f"{term.name} elsewhere", matrix=term.matrix * is_outside[:, None])
        split = (*(inside if each is term else each for each in terms), outside)
        has_effects = all(np.linalg.matrix_rank(each.matrix) == len(term.effects) for each in (inside, outside))
        if not has_effects or indistinct_terms(design.basis, split):
            continue
        ratio = np.nanmedian(_effect_variances(probes, design, split) / _effect_variances(probes, design, terms))
        if ratio > _UNDERSTATED:
            terms = split
            text = (
                f"Outside the compared groups, the levels of {term.name!r} vary less, as pooled samples do. They got "
                f"their own variance, without which the standard errors are {np.sqrt(ratio):.1f} times too small."
            )
            notes.append(Note(text))
    return terms, notes


def _effect_variances(probes: Any, design: Design, terms: tuple[RandomTerm, ...]) -> Array:
    """Each feature's, if all share the ratios of their components."""
    layout = Layout(design.basis, terms)
    return variances_at(layout, probes, None, fit_consensus(layout, probes), design.weights)[1]
