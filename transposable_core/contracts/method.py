"""A method is a plain function beside a record of its name, needs and limits."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from transposable_core.errors import PluginError, listing

Progress: TypeAlias = Callable[[str, int, int], None]
"""Reports long work: `progress(label, done, total)`."""

STAGES = ("covariance", "sphering", "test", "null", "fdr")

# Per kind: the arguments passed by position, then those passed to a function that names them.
_ARGUMENTS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "covariance": (("data", "design"), ("rng", "progress")),
    "sphering": (("data", "design"), ("covariance", "rng", "progress")),
    "test": (("data", "design"), ("feature_means", "rng", "progress")),
    "null": (("statistics",), ("rng", "progress")),
    "fdr": (("p_values",), ("statistics", "design", "permuted", "rng", "progress")),
    "scenario": (("rng",), ()),
    "reader": (("path",), ()),
}
KINDS = (*STAGES, "workflow", "scenario", "reader")

_TRAITS = {
    "needs": {"signed", "two_groups"},
    "supports": {"missing", "joint"},
    "gives": {"new_design", "unsigned"},
}


@dataclass(frozen=True, eq=False)
class Method:
    """A registrable method. Build one with the `method` decorator; calling it calls the function."""

    kind: str
    name: str
    function: Callable[..., Any]
    reference: str = ""
    needs: frozenset[str] = frozenset()
    supports: frozenset[str] = frozenset()
    gives: frozenset[str] = frozenset()
    sample_columns: tuple[str, ...] = ()
    sample_matrices: tuple[str, ...] = ()
    feature_sets: tuple[str, ...] = ()
    max_samples: int | None = None
    max_features: int | None = None
    recognizes: Callable[[Path], bool] | None = None

    def __post_init__(self) -> None:
        if self.kind not in _ARGUMENTS:
            raise PluginError(f"{self.name!r} has the kind {self.kind!r}. Choose from {listing(_ARGUMENTS)}.")
        for trait, known in _TRAITS.items():
            if unknown := getattr(self, trait) - known:
                raise PluginError(f"{self} {trait} {listing(unknown)}. Choose from {listing(sorted(known))}.")
        positional = _ARGUMENTS[self.kind][0]
        if len(self._parameters) < len(positional):
            raise PluginError(f"{self} must take ({', '.join(positional)}) first.")
        if unknown := {*self.sample_columns, *self.sample_matrices, *self.feature_sets} - set(self.options):
            raise PluginError(f"{self} declares {listing(unknown)}, but takes no such option.")

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __str__(self) -> str:
        return f"{self.kind} method {self.name!r}"

    @cached_property
    def _parameters(self) -> list[inspect.Parameter]:
        parameters = inspect.signature(self.function).parameters.values()
        return [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]

    @property
    def summary(self) -> str:
        """The first line of the function's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @property
    def requests(self) -> frozenset[str]:
        """The extra arguments that the function asks the runner for, by naming them."""
        positional, offered = _ARGUMENTS[self.kind]
        return frozenset(p.name for p in self._parameters[len(positional) :] if p.name in offered)

    @property
    def options(self) -> dict[str, Any]:
        """The user's options with their defaults; `inspect.Parameter.empty` marks a required one."""
        positional, offered = _ARGUMENTS[self.kind]
        return {p.name: p.default for p in self._parameters[len(positional) :] if p.name not in offered}


def method(
    kind: str,
    name: str | None = None,
    *,
    reference: str = "",
    needs: Iterable[str] = (),
    supports: Iterable[str] = (),
    gives: Iterable[str] = (),
    sample_columns: Iterable[str] = (),
    sample_matrices: Iterable[str] = (),
    feature_sets: Iterable[str] = (),
    max_samples: int | None = None,
    max_features: int | None = None,
    recognizes: Callable[[Path], bool] | None = None,
) -> Callable[[Callable[..., Any]], Method]:
    """Turn a function into a method of the given kind. Its keyword arguments become its options.

    Args:
        kind: `covariance`, `sphering`, `test`, `null`, `fdr`, `scenario` or `reader`.
        name: What users type; the function's name by default.
        reference: The publication to cite.
        needs: `two_groups` (two groups, no covariates, the design as the user gave it) and
            `signed` (t or z statistics).
        supports: `missing` (features with NaN cells) and `joint` (several contrasts at once).
        gives: `new_design` (a sphering that changes the design) and `unsigned` (an F statistic).
        sample_columns: Options that name a column of the sample sheet. The function gets a label
            per sample, as an array of text.
        sample_matrices: Options that give a samples-by-samples matrix, as an array, a table joined
            by ID, or a key of `obsp`. The function gets an array.
        feature_sets: Options that pick features by names, mask or column. The function gets a mask.
        max_samples: More samples are refused before the function is called.
        max_features: Likewise for features.
        recognizes: For a reader, whether a path is in its format.
    """

    def wrap(function: Callable[..., Any]) -> Method:
        return Method(
            kind,
            name or function.__name__,
            function,
            reference,
            frozenset(_words(needs)),
            frozenset(_words(supports)),
            frozenset(_words(gives)),
            _words(sample_columns),
            _words(sample_matrices),
            _words(feature_sets),
            max_samples,
            max_features,
            recognizes,
        )

    return wrap


def _words(value: Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


@dataclass(frozen=True, eq=False)
class Workflow:
    """A named choice of the five stages, each a registered name or a `Method`.

    Attributes:
        options: Defaults for the stages' options, named as in `analyze`.
    """

    kind: ClassVar[str] = "workflow"

    name: str
    summary: str = ""
    covariance: str | Method | None = None
    sphering: str | Method = "none"
    test: str | Method = "moderated_t"
    null: str | Method = "theoretical"
    fdr: str | Method = "bh"
    options: Mapping[str, Any] = field(default_factory=dict)
