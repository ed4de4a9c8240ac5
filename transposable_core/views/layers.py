"""The object's matrices as labelled xarray arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.errors import InputError, counted, listing
from transposable_core.runner.model import with_all_arrays
from transposable_core.storage.analysis import DERIVED_LAYERS, Analysis
from transposable_core.storage.results import Results
from transposable_core.storage.staleness import warn_if_stale
from transposable_core.storage.store import Store
from transposable_core.storage.values import dense_values, stored_matrix, user_layers
from transposable_core.views.batch_free import BATCH_FREE, batch_free

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from anndata import AnnData


class UnknownLayerError(InputError, KeyError):
    """A refusal that the mapping protocol understands too."""


class Layers(Mapping[str, "xr.DataArray"]):
    """`X`, the user's layers, and one analysis's `prepared`, `sphered` and `corrected` values.

    With no key, a layer of the user's wins over the latest analysis's of the same name. With the key of
    `analyze_each`, the levels' samples stand side by side.
    """

    def __init__(self, adata: AnnData, key: str | None = None) -> None:
        self._adata = adata
        store = Store(adata)
        self._results = store.select(key) if key is not None or store.keys else None
        self._analysis = None if self._results is None else self._results.analyses[0]
        self._own = [*([] if adata.X is None else ["X"]), *user_layers(adata)]
        if key is not None:
            self._own = [name for name in self._own if name not in (*DERIVED_LAYERS, BATCH_FREE)]

    def __iter__(self) -> Iterator[str]:
        if self._analysis is None:
            return iter(self._own)
        derived = DERIVED_LAYERS if self._analysis.has("sphering") else ["prepared"]
        return iter(dict.fromkeys([*self._own, *derived]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return any(name == known for known in self)

    def __repr__(self) -> str:
        return f"Layers({listing(self, most=20)})"

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self:
            text = f"There is no layer {name!r}. The layers are {listing(self._choices, most=20)}."
            if self._results is None and (keys := Store(self._adata).keys_of_levels):
                text += f" For those of the levels, give key={keys[-1]!r}."
            raise UnknownLayerError(text)
        if self._results is None or name in self._own:
            return _labelled(self._adata, _features_by_samples(stored_matrix(self._adata, name)), name)
        warn_if_stale(*self._results.analyses, stacklevel=3)

        def layer_of(analysis: Analysis) -> xr.DataArray:
            complete = analysis if name == "prepared" else with_all_arrays(analysis)
            return _labelled(analysis.adata, _features_by_samples(complete.derived_matrix(name)), name)

        return _side_by_side(self._results, layer_of)

    def stored_or_made(self, name: str) -> xr.DataArray:
        """A layer, or the batch-free values. Those take a fit that may be stale, so the mapping does not list them."""
        if name != BATCH_FREE or name in self._own or self._results is None:
            return self[name]

        def layer_of(analysis: Analysis) -> xr.DataArray:
            values, removed = batch_free(analysis)
            return _labelled(analysis.adata, read_only(values), name).assign_attrs(removed=removed)

        return _side_by_side(self._results, layer_of)

    def for_export(self, name: str) -> tuple[pd.DataFrame, list[str]]:
        """A layer as a table, and what to tell whoever takes it away."""
        layer = self.stored_or_made(name)
        table: pd.DataFrame = layer.to_pandas()
        if self._analysis is None or name in self._own:
            return table, []
        caution = (
            f"The values of {name!r} have seen the labels: they were adjusted with the design. Use them for plots "
            "and clustering, and not for tests or to train a classifier. For prediction, use BatchRemover."
        )
        if name != BATCH_FREE:
            has_seen_labels = name != "prepared" and self._analysis.changes_values
            return table, [caution] if has_seen_labels else []
        sentences = [caution, layer.attrs["removed"]]
        kept = table.dropna(how="all").dropna(how="all", axis="columns")
        for noun, lost in zip(("feature", "sample"), np.subtract(table.shape, kept.shape), strict=True):
            if lost:
                sentences.append(f"Left out: {counted(lost, noun)} with no values in the analysis.")
        return kept, sentences

    @property
    def _choices(self) -> list[str]:
        """The names that `stored_or_made` takes."""
        return list(dict.fromkeys([*self, BATCH_FREE])) if "corrected" in self and self._analysis else list(self)


def _side_by_side(results: Results, layer_of: Callable[[Analysis], xr.DataArray]) -> xr.DataArray:
    """One analysis's layer, or those of all levels, whose samples differ."""
    import xarray as xr

    if len({analysis.key for analysis in results.analyses}) > 1:
        raise InputError("Each contrast has layers of its own. Name one with key=, for a level in its levels().")
    layers = [layer_of(analysis) for analysis in results.analyses]
    return layers[0] if len(layers) == 1 else xr.concat(layers, "sample", join="override")


def _features_by_samples(matrix: Any) -> Array:
    return read_only(matrix.T) if isinstance(matrix, np.ndarray) else dense_values(matrix)


def _labelled(adata: AnnData, values: Array, name: str) -> xr.DataArray:
    import xarray as xr

    names = {"feature": adata.var_names.to_numpy(), "sample": adata.obs_names.to_numpy()}
    return xr.DataArray(values, dims=("feature", "sample"), coords=names, name=name)
