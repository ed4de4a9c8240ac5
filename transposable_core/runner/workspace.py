"""An analysis together with the data that it is being run on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Covariance
from transposable_core.errors import InputError
from transposable_core.storage import values as stored
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.arrays import load_matrix, take

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData

OK = "ok"


@dataclass(frozen=True, eq=False)
class Workspace:
    """Gives a stored analysis back in the forms that plugins take.

    Attributes:
        values: The prepared data, all features by all samples.
    """

    adata: AnnData
    analysis: Analysis
    values: Array

    @classmethod
    def resume(cls, adata: AnnData, analysis: Analysis) -> Workspace:
        """Take up a stored analysis, unless the object has changed since."""
        design = analysis.steps["design"]
        what = changed_axis(adata, analysis)
        if what is None:
            values = stored.dense_values(stored.stored_matrix(adata, design["options"]["layer"]))
            what = "values" if stored.fingerprint_values(values) != design["fingerprint"]["values"] else None
        if what is not None:
            raise InputError(
                f"The analysis {analysis.key!r} is stale: it was fitted on other {what}, and a fit does not "
                "carry over to a subset or to changed data. Run analyze() or set_design() again."
            )
        if "prepared" in analysis.arrays:
            values = stored.dense_values(analysis.arrays["prepared"])
        return cls(adata, analysis, values)

    def then(self, step: str, record: dict[str, Any], **arrays: Any) -> Workspace:
        """With one more step."""
        return replace(self, analysis=self.analysis.then(step, record, **arrays))

    def before(self, step: str) -> Workspace:
        """As it was before a step."""
        return replace(self, analysis=self.analysis.before(step))

    @property
    def samples(self) -> Array:
        """A mask of the samples in the design."""
        return ~np.isnan(np.asarray(self.analysis.arrays["design"])[:, 0])

    @property
    def features(self) -> pd.DataFrame:
        """Each feature's `status`, `mean` and `n_missing`, as the design step found them."""
        return self.analysis.arrays["features"]

    @property
    def status(self) -> pd.Categorical:
        """Each feature's status after the steps before the test."""
        return self.analysis.arrays.get("sphered_features", self.features)["status"].astype("category").array

    def eligible(self, supports: frozenset[str]) -> Array:
        """A mask of the features that a method with these declarations is given."""
        complete = self.features["n_missing"].to_numpy() == 0
        return (self.status == OK) & (complete | ("missing" in supports))

    def data(self, rows: Array) -> Array:
        """The data for the next step: sphered if that has been done."""
        sphered = self.analysis.arrays.get("sphered")
        values = self.values if sphered is None else np.asarray(sphered).T
        return read_only(np.ascontiguousarray(take(values, rows, self.samples)))

    def design(self, rows: Array) -> Design:
        """The design that goes with `data(rows)`."""
        arrays, samples = self.analysis.arrays, self.samples
        role, step = ("sphered_design", "sphering") if "sphered_design" in arrays else ("design", "design")
        table = arrays.get("sphered_features", {})
        return Design(
            read_only(np.asarray(arrays[role])[samples]),
            read_only(np.array(self.analysis.steps[step]["contrast"], dtype=float)),
            read_only(np.asarray(arrays["groups"])[samples, 0]) if "groups" in arrays else None,
            **{name: table[name].to_numpy()[rows] for name in ("variance_factor", "lost_df") if name in table},
        )

    def covariance(self, rows: Array) -> Covariance:
        """The fitted covariance, on those features."""
        return stored_covariance(self.analysis, rows, self.samples)


def stored_covariance(analysis: Analysis, rows: Array, samples: Array) -> Covariance:
    """An analysis's covariance, on the masked features and samples."""
    record, arrays = analysis.require("covariance", "estimate_covariance()"), analysis.arrays
    masks = {"sample": samples, "feature": rows}
    sides = {side: load_matrix(side, record[side], arrays, masks[side]) for side in masks if side in record}
    return Covariance(
        sample=sides.get("sample"),
        feature=sides.get("feature"),
        offset=np.asarray(arrays["offset"])[samples, 0] if "offset" in arrays else None,
        feature_scale=np.asarray(arrays["feature_scale"])[rows, 0] if "feature_scale" in arrays else None,
        info=record["info"],
    )


def changed_axis(adata: AnnData, analysis: Analysis) -> str | None:
    """`samples` or `features` if those are not the ones that the analysis was fitted on."""
    fitted = analysis.steps["design"]["fingerprint"]
    axes = {"samples": adata.obs_names, "features": adata.var_names}
    return next((what for what, names in axes.items() if stored.fingerprint_names(names) != fitted[what]), None)
