"""Choose the transform, and bring the values to the scale on which the methods work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.method import Method
from transposable_core.contracts.results import Note, Transformed
from transposable_core.contracts.scale import RecordedScale
from transposable_core.errors import InputError, listing
from transposable_core.prepare.choice import AUTO, CANDIDATES, Choice, choose_transform, doubts_about
from transposable_core.prepare.moments import spread_of_features
from transposable_core.prepare.shift import shift_notes
from transposable_core.registry import PROJECT, get_method
from transposable_core.runner import validation
from transposable_core.runner.call import Step
from transposable_core.runner.compatibility import check_fits
from transposable_core.runner.options import resolve_pointers
from transposable_core.runner.scale_evidence import last_pseudobulk, recorded_scale
from transposable_core.runner.sharing import NOTHING_SHARED, Shared, without_contrast

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass(frozen=True, eq=False)
class TransformChoice:
    """The transform that was asked for, with its options.

    Attributes:
        method: None where the values are to decide.
    """

    method: Method | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0

    @classmethod
    def of(cls, wanted: str | Method | None) -> TransformChoice:
        """Look a transform up."""
        return cls(None if wanted in (None, AUTO) else get_method("transform", wanted))

    @property
    def candidates(self) -> list[Method]:
        """Every transform that may run."""
        return [_built_in(name) for name in CANDIDATES] if self.method is None else [self.method]

    def takes(self, option: str) -> bool:
        """Whether any transform that may run has that option."""
        return any(option in method.options for method in self.candidates)

    def step(self, method: Method) -> Step:
        """A transform with these options. One that was meant for another candidate is refused, never dropped."""
        if self.method is None and (others := [name for name in self.options if name not in method.options]):
            raise InputError(
                f"The values call for the transform {method.name!r}, which has no option {listing(others)}. "
                "Leave that out, or set transform (--transform)."
            )
        return Step.of("transform", method, self.options, self.seed)


@dataclass(frozen=True, eq=False)
class Prepared:
    """A transform that has run.

    Attributes:
        odd: A mask of the samples that came on another scale than the rest.
    """

    step: Step
    result: Transformed
    odd: Array


def run_transform(
    choice: TransformChoice,
    values: Array,
    design: Design,
    adata: AnnData,
    layer: str | None,
    samples: Array,
    shared: Shared = NOTHING_SHARED,
) -> Prepared:
    """Transform all the features of the masked samples of a layer."""
    names = read_only(adata.obs_names[samples].to_numpy(dtype=str))
    decides = choice.method is None
    some = shared.once(spread_of_features, values)
    recorded, record_notes, chosen = shared.once(
        _look_at_scale, adata, layer, samples, values, some, without_contrast(design), decides
    )
    given = values
    if chosen is None:
        assert choice.method is not None
        step = choice.step(choice.method)
    else:
        values = chosen.values if chosen.values is values else read_only(chosen.values)
        step = replace(choice, options={**chosen.options, **choice.options}).step(_built_in(chosen.transform))

    check_fits(step.method, design, len(values), ())
    options = resolve_pointers(step, adata, slice(None), samples)

    def run(design: Design) -> Transformed:
        offers = {"sample_names": lambda: names, "recorded_scale": lambda: recorded}
        return validation.checked_transformed(step, step.call(values, design, options=options, **offers), values)

    result = shared.transformed(run, f"{step} {step.options}", design, samples)

    from_counts = result.size_factors is not None
    odd, remarks = doubts_about(some, from_counts, names) if chosen is None else (chosen.odd, chosen.notes)
    notes = [*record_notes, *remarks, *result.notes]
    if not from_counts:
        some_after = some if result.data is given else spread_of_features(result.data)
        notes += shift_notes(some_after, design, "normalize" in step.method.options)
    return Prepared(step, replace(result, notes=notes), odd)


def _look_at_scale(
    adata: AnnData, layer: str | None, samples: Array, values: Array, some: Array, design: Design, decides: bool
) -> tuple[RecordedScale, list[Note], Choice | None]:
    """What the object records of the scale, the notes on that, and the transform to use if the look `decides` it."""
    recorded, notes = recorded_scale(adata, layer, values, design, samples, decides=decides)
    if not decides:
        return recorded, notes, None
    _refuse_summed_logs(adata, layer)
    names = adata.obs_names[samples].to_numpy(dtype=str)
    return recorded, notes, choose_transform(values, some, design, recorded, names)


def _refuse_summed_logs(adata: AnnData, layer: str | None) -> None:
    if layer in (None, "X") and (last_pseudobulk(adata) or {}).get("summed_logs"):
        raise InputError(
            "These samples are sums of logged or scaled values, which grow with the number of cells and are no "
            "counts. Run pseudobulk on the layer that holds the counts, or with how='mean'. To test the sums all "
            "the same, set transform.",
            options=["layer", "transform"],
        )


def _built_in(name: str) -> Method:
    """The name is qualified, so that another package's transform of that name cannot get in the way."""
    return get_method("transform", f"{PROJECT}:{name}")
