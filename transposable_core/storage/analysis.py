"""One analysis as an immutable value."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.method import STAGES
from transposable_core.contracts.results import BOUNDED, CAUTIOUS, UNCONFOUNDED, Covariance, Note
from transposable_core.errors import InputError, listing
from transposable_core.storage.arrays import SCALARS, load_covariance
from transposable_core.storage.record import to_json
from transposable_core.storage.roles import ROLES, STEPS, of_answer, role_of
from transposable_core.storage.statuses import OK
from transposable_core.storage.steps import DesignRecord, FurtherRecord, MethodRecord, SetsRecord
from transposable_core.storage.values import stored_matrix

if TYPE_CHECKING:
    from anndata import AnnData

N_OBSERVED = "n_observed_"
"""Starts the name of a column: in the store a group's number follows, and in the results its label."""
DERIVED_LAYERS = ("prepared", "sphered", "corrected")
"""A layer is stored only where a step changed the values. Otherwise the one before it stands."""

NOT_STORED = "not stored"
"""Stands for one of a contrast's own large arrays, which is worked out again when it is asked for."""

_OF_NOISE_MODEL = ("sample", "feature", "random", "other", *SCALARS)
_CALL_THAT_RUNS = {
    "covariance": "estimate_covariance()",
    "sphering": "sphere()",
    "fdr": "adjust()",
    "sets": "test_sets()",
}


@dataclass(frozen=True)
class Level:
    """The level of a column, such as a cell type, whose samples an analysis was run on.

    Attributes:
        by: The column.
        change: What differs in the whole object since the levels were taken from it, if anything does.
    """

    by: str
    name: str
    change: str | None = None


@dataclass(frozen=True, eq=False)
class Analysis:
    """One contrast: the records of the steps run so far, and their arrays, full size and in AnnData's orientation.

    Only the storage and the runner look into `steps` and `arrays`. All other code uses the accessors.

    Attributes:
        adata: The data that it describes: the whole object, or one level's samples.
        stored: The store's own note of where it took the analysis from; None for a new one.
    """

    adata: AnnData
    key: str
    steps: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    arrays: Mapping[str, Any] = field(default_factory=dict)
    workflow: str | None = None
    level: Level | None = None
    stored: Any = None

    def before(self, step: str) -> Analysis:
        """Without that step and all that depend on it."""
        earlier = STEPS[: STEPS.index(step)]
        return replace(
            self,
            # A workflow names the stages, and a test of sets is none of them.
            workflow=self.workflow if step == "sets" else None,
            steps={name: record for name, record in self.steps.items() if name in earlier},
            arrays={role: value for role, value in self.arrays.items() if role_of(role).step in earlier},
        )

    def then(self, step: str, record: Mapping[str, Any], **arrays: Any) -> Analysis:
        """With that step run, or run again. An array given as None is not stored."""
        base = self.before(step)
        new = {role: value for role, value in arrays.items() if value is not None}
        return replace(base, steps={**base.steps, step: record}, arrays={**base.arrays, **new})

    def with_arrays(self, **arrays: Any) -> Analysis:
        """With more arrays of the steps that have run, or with others in their place."""
        return replace(self, arrays={**self.arrays, **arrays})

    def with_notes(self, step: str, notes: Sequence[Note]) -> Analysis:
        """With more notes on a step that has run."""
        record = {**self.steps[step], "notes": [*self.steps[step]["notes"], *map(asdict, notes)]}
        return replace(self, steps={**self.steps, step: record})

    @property
    def not_stored(self) -> list[str]:
        """The arrays that have to be worked out again before they can be read."""
        return [role for role, array in self.arrays.items() if array is NOT_STORED]

    def has(self, step: str) -> bool:
        """Whether a step has run."""
        return step in self.steps

    def require(self, step: str) -> None:
        """Refuse an analysis in which a step has not run."""
        if step not in self.steps:
            call = _CALL_THAT_RUNS.get(step, "test()")
            raise InputError(f"The analysis {self.key!r} has no {step} step yet. Call {call} first.")

    def records(self) -> dict[str, Any]:
        """Each step's record as plain data, for users."""
        if not self.has("sets"):
            return dict(self.steps)
        table = {name: values.tolist() for name, values in self.sets_table.reset_index().items()}
        return {**self.steps, "sets": {**self.steps["sets"], "table": to_json(table)}}

    def method(self, stage: str) -> MethodRecord:
        """The method of a stage that must have run."""
        self.require(stage)
        return MethodRecord.of(self.steps[stage])

    @property
    def methods(self) -> dict[str, MethodRecord]:
        """The method of each stage that has run, in order."""
        return {stage: self.method(stage) for stage in STAGES if stage in self.steps}

    @property
    def transform(self) -> MethodRecord | None:
        """The transform's method, which format 1 did not record."""
        stored = self.steps["design"]["transform_step"]
        return None if stored is None else MethodRecord.of(stored)

    @property
    def is_composition(self) -> bool:
        """Whether the transform took the features for parts of a whole, such as cell types."""
        return self.transform is not None and "composition" in self.transform.gives

    def info(self, step: str) -> Mapping[str, Any]:
        """The numbers that a step recorded; none if it has not run."""
        return self.steps[step]["info"] if step in self.steps else {}

    def columns_read(self, step: str, slot: str) -> list[str]:
        """The columns of `obs` or `var` that a step read; none if it has not run, or was stored in format 1."""
        return list(self.steps.get(step, {}).get("reads", {}).get(slot, ()))

    def notes(self, since: str = "design") -> list[Note]:
        """The notes of a step and of those after it."""
        wanted = STEPS[STEPS.index(since) :]
        return [Note(**note) for step, record in self.steps.items() if step in wanted for note in record["notes"]]

    @property
    def warnings(self) -> list[str]:
        """The text of every warning."""
        return [note.text for note in self.notes() if note.warning]

    @cached_property
    def design(self) -> DesignRecord:
        """What is compared."""
        return DesignRecord.of(self.steps["design"])

    @property
    def n_samples(self) -> int:
        """The number of samples that were analysed, whatever the object holds now."""
        return self.info("design")["n_samples"]

    @property
    def design_matrix(self) -> Array:
        """Samples by coefficients, with NaN for a sample that was left out."""
        return np.asarray(self.arrays["design"])

    @cached_property
    def samples(self) -> Array:
        """A mask of the samples in the design."""
        return ~np.isnan(self.design_matrix[:, 0])

    @property
    def groups(self) -> Array | None:
        """For a comparison of two levels: +1 on the level, -1 on its reference, and otherwise 0."""
        return np.asarray(self.arrays["groups"])[:, 0] if "groups" in self.arrays else None

    @property
    def means(self) -> Array:
        """Each feature's mean after the transform."""
        return self.arrays["features"]["mean"].to_numpy() * self.design.unit

    @property
    def n_missing(self) -> Array:
        """Each feature's number of missing cells."""
        return self.arrays["features"]["n_missing"].to_numpy()

    @property
    def group_sizes(self) -> dict[str, int]:
        """The number of samples in each compared group. It is recorded only where cells are missing."""
        return self.steps["design"].get("group_sizes", {})

    @property
    def n_observed(self) -> dict[str, Array]:
        """For each of those groups, every feature's number of values."""
        features = self.arrays["features"]
        return {group: features[f"{N_OBSERVED}{number}"].to_numpy() for number, group in enumerate(self.group_sizes)}

    @cached_property
    def status(self) -> pd.Categorical:
        """Each feature's status after the steps before the test."""
        status = self.arrays.get("sphered_features", self.arrays["features"])["status"].array
        return status if status.dtype == "category" else status.astype("category")

    @property
    def sample_quality(self) -> pd.DataFrame | None:
        """What the checks of the samples found, which format 1 did not store. It is not a copy."""
        return self.arrays.get("later_quality", self.arrays.get("quality"))

    @property
    def named_samples(self) -> dict[int, str]:
        """By position, the reason for each sample that the checks named."""
        if (table := self.sample_quality) is None:
            return {}
        return {int(position): str(table["reason"].iloc[position]) for position in np.flatnonzero(table["outlier"])}

    def derived_layer(self, name: str, *, scaled: bool = True) -> Any | None:
        """One of `DERIVED_LAYERS`, samples by features, `scaled` back by any unit; None if it is the input."""
        for role in reversed(DERIVED_LAYERS[: DERIVED_LAYERS.index(name) + 1]):
            if role in self.arrays:
                return self.arrays[role] * self.design.unit if scaled and self.design.unit != 1 else self.arrays[role]
        return None

    def derived_matrix(self, name: str) -> Any:
        """That layer, or the input where no step changed it: samples by features, and maybe sparse."""
        matrix = self.derived_layer(name)
        return stored_matrix(self.adata, self.design.layer) if matrix is None else matrix

    @property
    def changes_values(self) -> bool:
        """Whether the sphering made values other than the prepared ones."""
        return "sphered" in self.arrays or "corrected" in self.arrays

    @property
    def adjusts(self) -> bool:
        """Whether there are random terms, or the sphering changed the values, their weights or the design."""
        has_new_model = self.has_random_terms or "sphered_design" in self.arrays or "sphered_weights" in self.arrays
        return self.changes_values or has_new_model

    @property
    def has_random_terms(self) -> bool:
        """Whether the formula has any, or a later stage added some."""
        return any("random" in record for record in self.steps.values())

    def covariance(self, features: Array, samples: Array) -> Covariance:
        """The fitted covariance, on the masked features and samples."""
        self.require("covariance")
        fitted = load_covariance(self.steps["covariance"], self.arrays, features, samples)
        for answer in self.other_answers:
            fitted = fitted.with_answer(answer, self.under(answer).covariance(features, samples))
        return fitted

    @property
    def covariance_df(self) -> float | None:
        """The degrees of freedom of the fitted covariance, if it gave any."""
        return self.steps.get("covariance", {}).get("df")

    @property
    def max_imbalance(self) -> float | None:
        """The worst split of a hidden batch that the results are to allow for, if one was chosen."""
        return self.steps.get("covariance", {}).get("max_imbalance")

    @property
    def imbalance(self) -> float | None:
        """The split that the cautious answer's correction stands for, if the covariance gave it."""
        return self._noise_models.get(CAUTIOUS, {}).get("imbalance")

    @property
    def batch_splits(self) -> Mapping[str, float]:
        """By column of the sample sheet, how unevenly the known batches are split between the groups."""
        return self.info("diagnostics").get("batch_splits", {})

    @property
    def robust_to(self) -> Array | None:
        """That column of the results at the usual FDR level, if it was stored."""
        return np.asarray(self.arrays["robust_to"])[:, 0] if "robust_to" in self.arrays else None

    @cached_property
    def _noise_models(self) -> dict[str, Mapping[str, Any]]:
        """The record of each answer's covariance, in the order that the estimator gave them."""
        models = {}
        record = self.steps.get("covariance", {})
        while "answer" in record:
            models[record["answer"]] = record
            record = record.get("other", {})
        return models

    @property
    def other_answers(self) -> list[str]:
        """The answers for which the covariance step fitted a noise model beside its first."""
        return list(self._noise_models)[1:]

    def under(self, answer: str) -> Analysis:
        """The steps up to the covariance, as if that had given one of its `other_answers` alone."""
        method = {name: value for name, value in self.steps["covariance"].items() if name not in _OF_NOISE_MODEL}
        record = {name: value for name, value in self._noise_models[answer].items() if name != "other"}
        names = {role: of_answer(answer, role) for role in ROLES if ROLES[role].step == "covariance"}
        return self.then("covariance", method | record, **{role: self.arrays.get(names[role]) for role in names})

    @cached_property
    def answers(self) -> dict[str, pd.DataFrame]:
        """The results of every answer by name, the leading one first; empty if there is only one."""
        names = {answer: of_answer(answer, "results") for answer in self._noise_models}
        others = {answer: self.arrays[name] for answer, name in names.items() if name in self.arrays}
        if not others:
            return {}
        # Under a bound, the first noise model's own results are set aside with the others.
        first = next(iter(names))
        return {BOUNDED if first in others else first: self.results, **others}

    def results_under(self, answer: str | None) -> pd.DataFrame:
        """The results of one answer; with None, of the leading or only one."""
        if answer is None:
            return self.results
        if answer not in self.answers:
            choices = f"Choose from {listing(self.answers)}." if self.answers else "It has only one; leave answer out."
            raise InputError(f"The analysis {self.key!r} has no answer {answer!r}. {choices}")
        return self.answers[answer]

    @property
    def leading_answer(self) -> str | None:
        """Which answer `results` holds; None if there is only one."""
        return next(iter(self.answers), None)

    @property
    def answers_with_columns(self) -> list[str]:
        """Those that have columns under their own names: the unconfounded one always, and any other unless it leads."""
        named = [answer for answer in list(self.answers)[1:] if answer != UNCONFOUNDED]
        return [UNCONFOUNDED, *named] if UNCONFOUNDED in self.answers else named

    @property
    def models_counting_noise(self) -> bool:
        """Whether the covariance models each count's own noise, and the sphering went back to the counts for it."""
        modelled = "counting_variance" in self.arrays
        return modelled and self.has("sphering") and "counts" in self.method("sphering").asks

    @property
    def feature_precision(self) -> Any | None:
        """The features' sparse precision, if one was fitted."""
        return self.arrays.get("feature_precision")

    @property
    def surrogates(self) -> Array | None:
        """The hidden variables that the sphering estimated, samples by variables."""
        return np.asarray(self.arrays["surrogates"]) if "surrogates" in self.arrays else None

    @property
    def results(self) -> pd.DataFrame:
        """The stored table of results. It is not a copy."""
        self.require("test")
        return self.arrays["results"]

    @cached_property
    def tested(self) -> Array:
        """A mask of the features that have a p-value."""
        return np.asarray(self.results["status"].array == OK)

    @property
    def unadjusted(self) -> pd.DataFrame:
        """The `statistic` and `p_value` of the same test with no adjustment, and from format 3 on the `log_fc`."""
        self.require("test")
        return self.arrays["unadjusted"]

    @property
    def is_signed(self) -> bool:
        """Whether the statistic is a t or z, and not an F."""
        self.require("test")
        return self.steps["test"]["df_numerator"] is None

    @property
    def min_log_fc(self) -> float:
        """The threshold that the effects were tested against; zero if there was none, or no test yet."""
        return self.steps["test"]["min_log_fc"] if self.has("test") else 0.0

    @property
    def further_steps(self) -> list[FurtherRecord]:
        """The steps that have added columns to the results, such as the shrinking of effects."""
        return [FurtherRecord.of(record) for record in self.steps.get("further", {}).get("methods", ())]

    @property
    def further_columns(self) -> dict[str, Any]:
        """Their columns."""
        return {name: values.array for name, values in self.arrays.get("further", {}).items()}

    @property
    def sets(self) -> SetsRecord:
        """The test of sets, which must have run."""
        self.require("sets")
        return SetsRecord.of(self.steps["sets"])

    @property
    def sets_table(self) -> pd.DataFrame:
        """Its table, indexed by set. It is not a copy."""
        self.require("sets")
        return self.arrays["sets"]

    @property
    def set_members(self) -> Any | None:
        """A sparse mask, features by sets, of the members that were found. Format 2 did not store it."""
        return self.arrays.get("set_members")

    @property
    def shares(self) -> pd.DataFrame:
        """The shares of variance, features by terms. They are an analysis of their own, with no contrast."""
        names = self.adata.var_names.rename("feature")
        return pd.DataFrame(np.array(self.arrays["shares"]), index=names, columns=self.steps["shares"]["terms"])

    @property
    def null_scale(self) -> float:
        """The null's spread over the textbook's."""
        self.require("test")
        return self.steps["null"]["scale"]
