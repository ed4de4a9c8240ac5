"""A stored analysis, cut down to what a picture can show."""

from __future__ import annotations

import math
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.method import STAGES
from transposable_core.errors import InputError, listing
from transposable_core.metadata.annotation import symbol_column
from transposable_core.metadata.labels import column
from transposable_core.runner.imbalance import USUAL_ALPHA
from transposable_core.runner.model import with_all_arrays
from transposable_core.runner.quality import without_contrast
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.staleness import warn_if_stale
from transposable_core.storage.statuses import OK
from transposable_core.storage.store import Store
from transposable_core.storage.values import dense_values
from transposable_core.views import effect_sizes
from transposable_core.views.ranking import top_positions
from transposable_core.views.scale import log_base
from transposable_core.views.summary import check_level

if TYPE_CHECKING:
    from anndata import AnnData

MOST_SAMPLES = 1_000
_MOST_PREVIEWED = 2_000
_MOST_FEATURES = 2_000
_MOST_NAMED = 30
_MOST_COMPARED = 100_000
_FEWEST = 3

Feature: TypeAlias = str | int
"""A feature's name, symbol or position."""


class Source(Protocol):
    """What a plot is given: an experiment, or anything else that holds an analysed AnnData."""

    @property
    def adata(self) -> AnnData: ...


def check_top(top: int) -> None:
    """Refuse a number of features that cannot be drawn."""
    if not isinstance(top, int | np.integer) or top < 1:
        raise InputError(f"top must be a number of features, 1 or more, not {top!r}.")


def scattered(count: int) -> Array:
    """Numbers that cover [0, 1) evenly and follow no period, so they stand in for random ones."""
    return np.arange(count) * (np.sqrt(5) - 1) / 2 % 1


def thinned(positions: Array, most: int) -> Array:
    """At most `most` of the positions, spread over all of them and in their order."""
    return positions[np.sort(np.argsort(scattered(len(positions)))[:most])]


def principal_components(values: Array, count: int) -> tuple[Array, Array]:
    """The samples' scores on the leading components of centred values, and each one's share of the variance."""
    products = values.T @ values
    variances, vectors = np.linalg.eigh(products)
    count = min(count, int((variances > 1e-10 * variances[-1]).sum()))
    variances, vectors = variances[::-1][:count], vectors[:, ::-1][:, :count]
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
    return vectors * signs * np.sqrt(variances), variances / np.trace(products)


class View:
    """One analysis. It only reads, so it serves a subset as well.

    Attributes:
        is_preview: Whether nothing was analysed, and the values were prepared only to be looked at.
        n_left_out: The samples that such a preview has no room for.
    """

    def __init__(self, analysis: Analysis, *, is_preview: bool = False, n_left_out: int = 0) -> None:
        self.is_preview = is_preview
        self.n_left_out = n_left_out
        self.analysis = analysis
        self.adata = analysis.adata
        self.design = analysis.design
        self._standardized: dict[tuple[bytes, bool], Array] = {}

    @classmethod
    def of(cls, source: Source, key: str | None, *, needs_analysis: bool = True) -> View:
        """A view for a plot. One that needs only the values gets a preview, if nothing has been analysed."""
        store = Store(source.adata)
        if not (needs_analysis or key is not None or store.keys):
            return cls.preview(source.adata)
        analysis = store.analysis(key)
        warn_if_stale(analysis, stacklevel=3)
        return cls(analysis)

    @classmethod
    def preview(cls, adata: AnnData) -> View:
        """The samples as an analysis would prepare and check them. Nothing is stored."""
        n_left_out = max(adata.n_obs - _MOST_PREVIEWED, 0)
        if n_left_out:
            adata = adata[thinned(np.arange(adata.n_obs), _MOST_PREVIEWED)].to_memory(copy=True)
        return cls(without_contrast(adata), is_preview=True, n_left_out=n_left_out)

    def table(self, answer: str | None) -> pd.DataFrame:
        """The results of one answer; with None, of the leading or only one."""
        return self.analysis.results_under(answer)

    @cached_property
    def design_columns(self) -> list[str]:
        """The columns of the sample sheet that the design or a method read, the compared one first."""
        read = (name for step in ("design", *STAGES) for name in self.analysis.columns_read(step, "obs"))
        names = [self.design.factor, *read]
        present = set(self.adata.obs.columns.map(str))
        return [name for name in dict.fromkeys(names) if name is not None and name in present]

    @cached_property
    def _log_name(self) -> str | None:
        base = log_base(self.analysis)
        return None if base is None else "ln" if math.isclose(base, math.e) else f"log{base:g}"

    @property
    def _is_odds(self) -> bool:
        return self.analysis.transform is not None and "log2_odds" in self.analysis.transform.gives

    @property
    def value_label(self) -> str:
        """What an axis of values says: their scale, only if that is known."""
        if self._log_name is None:
            return "Value"
        noun = "odds" if self._is_odds else "expression" if self.design.from_counts else "value"
        return f"{self._log_name} {'relative share' if self.analysis.is_composition else noun}"

    @property
    def effect_unit(self) -> str:
        """What an axis of effects says: their scale, only if that is known."""
        if self._log_name is None:
            return "Effect"
        return f"{self._log_name} {'odds ratio' if self._is_odds else 'fold change'}"

    def effects(self, answer: str | None, *, observed: bool) -> Array:
        """The observed effects, or an answer's own."""
        own = self.table(answer)["log_fc"].to_numpy()
        return effect_sizes.observed(self.analysis) if observed else own

    def effect_label(self, *, observed: bool) -> str:
        """`effect_unit`, and which of the two effects it is wherever they differ."""
        if not self.analysis.adjusts:
            return self.effect_unit
        return f"{'Observed' if observed else 'Adjusted'} {self.effect_unit.lower()}"

    @property
    def results(self) -> pd.DataFrame:
        """The stored results."""
        return self.analysis.results

    @property
    def is_joint(self) -> bool:
        """Whether the statistic is an F, which has no sign."""
        return not self.analysis.is_signed

    @property
    def values_changed(self) -> bool:
        """Whether the analysis made corrected values."""
        return self.analysis.changes_values

    @cached_property
    def tests_changed(self) -> bool:
        """Whether the p-values differ from those of the ordinary test."""
        after, before = self.results["p_value"], self.analysis.unadjusted["p_value"]
        return not np.allclose(after, before, rtol=1e-6, atol=0, equal_nan=True)

    def tests(self, before: bool) -> pd.DataFrame:
        """The `statistic` and `p_value` of the features tested. No p-value is zero, so all have a logarithm."""
        results = self.results
        table = self.analysis.unadjusted if before else results
        table = table.loc[table["p_value"].notna().to_numpy(), ["statistic", "p_value"]]
        if table.empty:
            raise InputError(f"The analysis {self.analysis.key!r} tested none of these features.")
        return table.assign(p_value=np.maximum(table["p_value"].to_numpy(), np.finfo(float).tiny))

    def called(self, alpha: float, answer: str | None = None) -> Array:
        """A mask of the features called at an FDR level."""
        check_level(alpha)
        return self.table(answer)["adj_p_value"].to_numpy() <= alpha

    def top(self, count: int, alpha: float = USUAL_ALPHA, answer: str | None = None) -> Array:
        """The positions of the top features, of which all were tested."""
        self.table(answer)  # refuses an answer that the analysis does not have
        return top_positions(self.analysis, count, alpha, answer)

    @cached_property
    def _symbol_column(self) -> str | None:
        return symbol_column(self.adata.var)

    def names(self, label: str | None) -> Array:
        """What to call each feature: its value in a column of `row_data`, by default the symbols, or else its name."""
        label = self._symbol_column if label is None else label
        names = self.adata.var_names.to_numpy(dtype=object)
        if not label:
            return names
        labels = column(self.adata.var, label, "feature table").astype("string").fillna("").to_numpy(dtype=object)
        return np.where(labels == "", names, labels)

    def positions(self, features: Feature | Sequence[Feature], label: str | None = None) -> list[int]:
        """Where one feature is, or several."""
        wanted = list(features) if pd.api.types.is_list_like(features) else [features]  # type: ignore[arg-type]
        if not wanted:
            raise InputError("The list of features is empty. Name some, or leave it out for the most significant.")
        return [self._position(feature, label) for feature in wanted]

    def _position(self, feature: object, label: str | None) -> int:
        """A name comes before a symbol, and either as typed before any other case."""
        names = self.adata.var_names
        if isinstance(feature, int | np.integer) and 0 <= feature < len(names):
            return int(feature)
        found = np.flatnonzero(names == feature)
        if len(found) > 1:
            raise InputError(
                f"{len(found)} features are named {feature!r}. Give the position of one, such as {found[0]}."
            )
        if len(found):
            return int(found[0])

        text = str(feature)
        symbols = pd.Index(self.names(label or None), dtype=object)
        found = np.flatnonzero(symbols == text)
        if not len(found):
            found = np.flatnonzero(symbols.str.casefold() == text.casefold())
        if not len(found):
            close = get_close_matches(text, list(symbols[:_MOST_COMPARED]))
            hint = f"Did you mean {listing(close)}?" if close else f"The features are {listing(names, 3)}."
            raise InputError(f"There is no feature {feature!r}. {hint}")
        # Annotations often repeat a symbol for a copy that is never expressed.
        usable = found[np.asarray(self.analysis.status == OK)[found]]
        if len(found) > 1 and len(usable) != 1:
            raise InputError(f"{len(found)} features have the symbol {feature!r}. Name one: {listing(names[found])}.")
        return int(usable[0] if len(usable) else found[0])

    @cached_property
    def samples(self) -> Array:
        """The positions of the samples in the design."""
        return np.flatnonzero(self.analysis.samples)

    def some_samples(self, most: int) -> Array:
        """About `most` of the samples in the design, spread over all, and those whose quality is in question."""
        named = [position for position in self.analysis.named_samples if position in self.samples]
        return np.union1d(thinned(self.samples, most), np.array(named[:_MOST_NAMED], dtype=int))

    def named_among(self, samples: Array) -> tuple[Array, list[str]]:
        """Which of these samples have their quality in question, as places among them, and their names."""
        places = np.flatnonzero(np.isin(samples, list(self.analysis.named_samples)))[:_MOST_NAMED]
        return places, list(self.adata.obs_names[samples[places]])

    @cached_property
    def _corrected(self) -> Any:
        return with_all_arrays(self.analysis).derived_matrix("corrected")

    def values(self, features: Array, samples: Array, *, before: bool) -> Array:
        """Some of the prepared values, or of the corrected ones: features by samples."""
        matrix = self.analysis.derived_matrix("prepared") if before else self._corrected
        in_memory = isinstance(matrix, np.ndarray)
        return dense_values(matrix[np.ix_(samples, features)] if in_memory else matrix[samples][:, features])

    def standardized(self, samples: Array, *, before: bool) -> Array:
        """A spread of the usable features, each at mean 0 and variance 1. A missing cell is 0."""
        wanted = (samples.tobytes(), before or not self.values_changed)
        if wanted not in self._standardized:
            self._standardized[wanted] = read_only(self._standardize(samples, before))
        return self._standardized[wanted]

    def _standardize(self, samples: Array, before: bool) -> Array:
        features = thinned(np.flatnonzero(self.analysis.status == OK), _MOST_FEATURES)
        values = np.ma.masked_invalid(self.values(features, samples, before=before) / self.design.unit)
        values = (values - values.mean(axis=1, keepdims=True)).filled(0)
        values = values[values.any(axis=1)]
        if min(values.shape) < _FEWEST:
            raise InputError(
                f"Comparing samples needs {_FEWEST} of them and {_FEWEST} features that vary. "
                f"There are {len(samples)} and {len(values)}."
            )
        return values / values.std(axis=1, keepdims=True)

    def shown_of(self, samples: Array) -> str:
        """Words to add to a label when these are only some of the samples."""
        total = len(self.samples) + self.n_left_out
        return f" ({len(samples):,} of {total:,} samples)" if len(samples) < total else ""
