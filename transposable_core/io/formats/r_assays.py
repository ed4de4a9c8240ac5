"""Choose among the matrices of an R object, and correct estimated counts for transcript length as tximport does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, listing
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.quantifiers.gene_sums import Estimates, corrected_counts, note_correction
from transposable_core.io.formats.quantity_choice import record_quantity
from transposable_core.io.formats.r_frames import with_names
from transposable_core.io.formats.r_values import RValue
from transposable_core.io.notes import note
from transposable_core.io.text.columns import numbered
from transposable_core.io.text.quantities import best_quantities, heading_key, kind_of_quantity
from transposable_core.storage.record import record_scale
from transposable_core.storage.values import user_layers

# The last word of an assay's name, as tximport, tximeta, DESeq2 and nf-core give it.
_LENGTHS = ("length", "lengths", "avgtxlength")
_ABUNDANCES = ("abundance", "tpm")


@dataclass(frozen=True)
class AssayChoice:
    """What is to become `X`.

    Attributes:
        name: The assay that was asked for.
        correction: The correction for length that was asked for.
        corrected_by: The one that the object's counts have had, by its own `countsFromAbundance`.
    """

    name: str | None = None
    correction: str | None = None
    corrected_by: str | None = None

    def after(self, members: Mapping[str, RValue]) -> "AssayChoice":
        """With the record that tximport leaves among these members of a list."""
        return replace(self, corrected_by=next(iter(members.get("countsFromAbundance", RValue()).texts()), None))


def from_assays(assays: Mapping[str, RValue], choice: AssayChoice, obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    """One assay as `X`, and the others as layers."""
    name, is_sure = (str(choice.name), True) if choice.name else _main_assay(list(assays))
    if name not in assays:
        raise InputError(f"it has no assay {name!r}. It has {listing(assays) or 'none'}.", reader_options=["assay"])
    values, rows, columns = _matrix_of(assays[name])
    obs = _named(obs, columns, values.shape[1], "samples")
    var = _named(var, rows, values.shape[0], "features")
    adata = assemble(values, obs, var)
    layers = {key: _matrix_of(item)[0].T for key, item in assays.items() if key != name and holds_values(item)}
    adata.layers.update({key: layer for key, layer in layers.items() if layer.shape == adata.shape})
    if name == "logcounts" or "logcounts" in adata.layers:
        record_scale(adata, "logs", "the name 'logcounts'", base=2, layer=None if name == "logcounts" else "logcounts")
    if isinstance(values, np.ndarray) and kind_of_quantity(name) == "read shares":
        record_quantity(adata, name)
    if len(assays) > 1:
        kept = listing(user_layers(adata)) or "none"
        advice = "" if is_sure else " To analyse another, set assay=."
        note(f"Of the assays {listing(assays)}, {name!r} is X. Kept as layers: {kept}.{advice}", warning=not is_sure)
    if isinstance(values, np.ndarray) and kind_of_quantity(name) == "counts":
        _correct_for_length(adata, choice)
    return adata


def holds_values(item: RValue) -> bool:
    """Whether an object can be an assay: a matrix, or a data frame as nf-core saves them."""
    return item.is_matrix or "data.frame" in item.classes


def _main_assay(names: list[str]) -> tuple[str, bool]:
    """The assay that the object's own tools analyse, and whether its name leaves no doubt of that."""
    if usual := [name for name in ("counts", "exprs") if name in names]:
        return usual[0], True
    best = best_quantities(names)
    if best and kind_of_quantity(best[0]) in ("betas", "counts"):
        return best[0], len(best) == 1
    # Bioconductor's assay() takes the first.
    measured = [name for name in names if kind_of_quantity(name) != "auxiliary"] or names
    return next(iter(measured), "counts"), len(measured) == 1


def _matrix_of(item: RValue) -> tuple[Any, list[str], list[str]]:
    """An assay's values, with its row names and its column names."""
    if "data.frame" not in item.classes:
        rows, columns = item.dimnames()
        return item.matrix(), rows, columns
    table = with_names(item.table()).select_dtypes("number")
    return table.to_numpy(dtype=float, copy=True), list(map(str, table.index)), list(table.columns)


def _named(table: pd.DataFrame, names: list[str], size: int, what: str) -> pd.DataFrame:
    """A table under its own row names, or the matrix's, or numbers from 1."""
    if not isinstance(table.index, pd.RangeIndex):
        return table
    if not names:
        note(f"The {what} have no names, and were numbered from 1.")
    if not table.shape[1]:
        table = pd.DataFrame(index=range(size))
    return table.set_axis(names or numbered(size))


def _correct_for_length(adata: AnnData, choice: AssayChoice) -> None:
    """Where the counts come with each sample's own transcript lengths, make `X` the corrected counts."""
    lengths, tpm = (_layer_called(adata, words) for words in (_LENGTHS, _ABUNDANCES))
    if lengths is None:
        if "normalizationFactors" in adata.layers:
            note("The normalizationFactors were not used, so results may differ from those in R.", warning=True)
        return
    record_scale(adata, "estimated counts", "its transcript lengths", bulk=True)
    if choice.corrected_by not in (None, "no"):
        if choice.correction not in (None, choice.corrected_by):
            raise InputError(f"its counts were saved as {choice.corrected_by}. Leave out counts_from_abundance=.")
        note_correction(choice.corrected_by, has_plain_counts=False)
        return
    # Lengths that are the same in every sample, as those of genes are, leave nothing to correct.
    differ = lengths.nunique(axis=1).max() > 1
    correction = choice.correction or ("lengthScaledTPM" if differ else "no")
    if correction == "no":
        return
    counts = pd.DataFrame(adata.X.T)
    if tpm is None or tpm.isna().any(axis=None):
        tpm = (counts / lengths.where(lengths > 0)).mask(counts == 0, 0)
    if lengths.isna().any(axis=None) or (tpm.isna() & counts.notna()).any(axis=None):
        raise InputError(
            "some of its transcript lengths are missing or zero. To do without them, set counts_from_abundance='no'.",
            reader_options=["counts_from_abundance"],
        )
    adata.layers["plain_counts"] = adata.X
    adata.X = corrected_counts(Estimates(counts, tpm, lengths), correction).to_numpy().T.copy()
    record_scale(adata, "estimated counts", "its transcript lengths", layer="plain_counts", bulk=True)
    note_correction(correction, has_plain_counts=True)


def _layer_called(adata: AnnData, last_words: tuple[str, ...]) -> pd.DataFrame | None:
    """A dense layer as features by samples."""
    names = [name for name in user_layers(adata) if heading_key(name).rpartition(" ")[2] in last_words]
    return next(
        (pd.DataFrame(adata.layers[name].T) for name in names if isinstance(adata.layers[name], np.ndarray)), None
    )
