"""Choose the transform, and bring the values to the scale on which the methods work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.method import Method
from transposable_core.contracts.results import Note, Transformed
from transposable_core.errors import InputError, listing
from transposable_core.prepare.choice import AUTO, CANDIDATES, choose_transform
from transposable_core.registry import PROJECT, get_method
from transposable_core.runner import validation
from transposable_core.runner.call import Step
from transposable_core.runner.compatibility import check_fits
from transposable_core.runner.options import resolve_pointers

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


def run_transform(
    choice: TransformChoice, values: Array, design: Design, adata: AnnData, samples: Array
) -> tuple[Step, Transformed]:
    """Transform all the features of the masked samples."""
    method = choice.method
    notes: list[Note] = []
    if method is None:
        name, notes = choose_transform(values, design)
        method = _built_in(name)
    step = choice.step(method)
    check_fits(method, design, len(values), ())
    names = adata.obs_names[samples]
    options = resolve_pointers(step, adata, slice(None), samples)
    returned = step.call(values, design, options=options, sample_names=lambda: read_only(names.to_numpy(dtype=str)))
    result = validation.checked_transformed(step, returned, values)
    return step, replace(result, notes=[*notes, *result.notes])


def _built_in(name: str) -> Method:
    """The name is qualified, so that another package's transform of that name cannot get in the way."""
    return get_method("transform", f"{PROJECT}:{name}")
