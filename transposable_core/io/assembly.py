"""Put values and their metadata together as an AnnData, and check its names."""

import re
from typing import Any

import pandas as pd
from anndata import AnnData
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.io.notes import note

REPEATED_NAMES = ".* names are not unique"
"""The start of anndata's own warning, which `check_names` replaces with one that lists the names."""

_MONTH = "(jan|feb|mar|mär|mrz|apr|may|jun|jul|aug|sept?|oct|okt|nov|dec|dez)"
_DATE = re.compile(
    rf"\d\d?[-. ]+{_MONTH}(-\d+)?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?|\d\d?/\d\d?/\d{{2,4}}", re.I
)


def assemble(values: Any, obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    """An AnnData from features by samples, dense or sparse. Samples must have distinct names."""
    if "" in obs.index:
        raise InputError(f"Sample {list(obs.index).index('') + 1} has no name. Name it, or remove it.")
    if obs.index.has_duplicates:
        repeated = listing(obs.index[obs.index.duplicated()].unique())
        raise InputError(f"More than one sample is named {repeated}. Give each its own name.")
    # Features are named afterwards, since AnnData would add its own warning about repeats.
    adata = AnnData(values.T, obs=obs, var=var.set_axis(pd.RangeIndex(len(var)).astype(str)))
    adata.var_names = var.index
    return adata


def checked_csc(values: Array, rows: Array, starts: Array, shape: Array) -> sparse.csc_matrix:
    """A sparse matrix from a file's arrays. An index out of range raises here, where later it would crash."""
    matrix = sparse.csc_matrix((values, rows, starts), shape=tuple(shape))
    matrix.check_format()
    return matrix


def check_names(adata: AnnData) -> None:
    """Warn of names that repeat, are blank, or that a spreadsheet turned into dates."""
    for what, names in {"feature": adata.var_names, "sample": adata.obs_names}.items():
        if names.has_duplicates:
            repeated = names[names.duplicated()].unique()
            note(f"Duplicate {what} names, all kept: {listing(repeated, 20)}.", warning=True)
    if blank := int((adata.var_names == "").sum()):
        note(f"{blank:,} features have no name. They were kept.", warning=True)
    if dates := list(filter(_DATE.fullmatch, map(str, adata.var_names.tolist()))):
        note(
            f"Feature names that look like dates, as a spreadsheet makes of MARCH1 or SEPT2: {listing(dates, 20)}. "
            "They were kept; restore them from the source.",
            warning=True,
        )
