"""One call of a plugin: its options, its random generator, its failures and its record; and what calls share."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias, TypeVar

import numpy as np

from transposable_core.contracts.arrays import is_sparse
from transposable_core.contracts.design import Design, RandomTerm
from transposable_core.contracts.method import OWN_PACKAGE, STAGES, Method, may_ask
from transposable_core.contracts.results import Result
from transposable_core.errors import InputError, PluginError, TransposableError, listing
from transposable_core.progress import progress_bar
from transposable_core.registry import registry
from transposable_core.storage.record import findings, holds_description, to_json
from transposable_core.storage.steps import MethodRecord
from transposable_core.storage.values import dense_values

Rng: TypeAlias = int | np.random.Generator | None
"""A seed, a generator to draw one from, or None for a fresh one. The seed is recorded either way."""
_Result = TypeVar("_Result")

# Each kind has its own stream of random numbers, so that running step by step equals running at once.
# A new kind goes last, so that a seed keeps giving the same results.
_STREAMS = (*STAGES, "transform", "set_test", "check", "step", "partition")


def as_seed(rng: Rng) -> int:
    """The integer seed for an `rng` argument."""
    if isinstance(rng, int | np.integer) and rng >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**32))
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a whole number from 0 up, or a NumPy Generator, not {rng!r}.") from error


@dataclass(frozen=True, eq=False)
class Call:
    """A method with the options that the user gave it."""

    method: Method
    package: str
    version: str
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0

    @classmethod
    def of(cls, kind: str, wanted: str | Method, options: Mapping[str, Any], rng: Rng = 0) -> Call:
        """Look a method up, and check the names of its options."""
        entry = registry().find(kind, wanted)
        method = entry.item
        assert isinstance(method, Method)
        known = method.options
        if unknown := [name for name in options if name not in known]:
            takes = f"It takes {listing(known, 20)}." if known else "It takes none."
            raise InputError(f"The {method} has no option {listing(unknown)}. {takes}")
        for name, default in known.items():
            if default is inspect.Parameter.empty and options.get(name) is None:
                what = ", the name of a column of the sample sheet" if name in method.sample_columns else ""
                what = ", the name of a column of row_data" if name in method.feature_columns else what
                hint = f" If the runner is to fill it in, declare asks={name!r}." if may_ask(method, name) else ""
                raise InputError(f"The {method} needs the option {name}={what} (--option {name}=...).{hint}")
        # The command reads `block=2020` as a number, and a column is found by the text of its name.
        pointers = (*method.sample_columns, *method.feature_columns)
        as_text = {name: str(value) for name, value in options.items() if name in pointers and type(value) is int}
        return cls(method, entry.package, entry.version, {**options, **as_text}, as_seed(rng))

    @classmethod
    def again(cls, kind: str, record: MethodRecord) -> Call | None:
        """The call that made a record; None if its method is not registered or its options were not stored whole."""
        known = {(entry.package, entry.item.name) for entry in registry().of_kind(kind)}
        if record.described or (record.package, record.method) not in known:
            return None
        return cls.of(kind, f"{record.package}:{record.method}", record.options, record.seed or 0)

    @property
    def can_be_repeated(self) -> bool:
        """Whether any installation can make this call again from its record, whatever is renamed in the meantime."""
        method = self.method
        pointers = (*method.sample_columns, *method.sample_matrices, *method.feature_sets, *method.feature_columns)
        uses_names = any((method.options | dict(self.options))[name] is not None for name in pointers)
        return self.package == OWN_PACKAGE and not uses_names and not self.identity()["described"]

    def __str__(self) -> str:
        return f"{self.method} of the package {self.package!r}"

    def run(self, *arguments: Any, options: Mapping[str, Any], **offers: Callable[[], Any]) -> Any:
        """Call the function. Each offer is worked out only if the function asks for it."""
        requests = self.method.requests
        extra = {name: offer() for name, offer in offers.items() if name in requests}
        if "sparse" not in self.method.supports:
            arguments = tuple(dense_values(value.T) if is_sparse(value) else value for value in arguments)
        if "rng" in requests:
            extra["rng"] = np.random.default_rng([self.seed, _STREAMS.index(self.method.kind)])
        with progress_bar() as progress:
            if "progress" in requests:
                extra["progress"] = progress
            try:
                return self.method(*arguments, **extra, **options)
            except TransposableError:
                raise
            except Exception as error:
                given = f" with {to_json(self.options)}" if self.options else ""
                raise PluginError(f"The {self} failed{given}: {type(error).__name__}: {error}") from error

    def record(self, result: Result) -> dict[str, Any]:
        """What is stored about this call."""
        return {**self.identity(), "reads": self.columns_read(), **findings(result.info, result.notes)}

    def columns_read(self) -> dict[str, list[str]]:
        """The columns of `obs` and of `var` that the options name."""
        method = self.method
        options = {**{name: method.options[name] for name in method.feature_columns}, **self.options}
        pointers = {"obs": method.sample_columns, "var": (*method.feature_columns, *method.feature_sets)}
        return {
            slot: [options[name] for name in names if isinstance(options.get(name), str)]
            for slot, names in pointers.items()
        }

    def identity(self) -> dict[str, Any]:
        """Which method this is and how it is called: the fields of a `MethodRecord`."""
        options = to_json({**self.method.options, **self.options})
        return {
            "method": self.method.name,
            "title": self.method.title or self.method.name,
            "package": self.package,
            "version": self.version,
            "summary": self.method.summary,
            "reference": self.method.reference,
            "gives": sorted(self.method.gives),
            "asks": sorted(self.method.asks),
            "options": options,
            "described": [name for name, value in options.items() if holds_description(value)],
            "seed": self.seed if "rng" in self.method.requests else None,
        }


class Once:
    """What plugins get as `once`: it lets the contrasts of one fit share the work that does not depend on them.

    Args:
        keeps: False where there is one contrast, so that nothing stays in memory.
    """

    def __init__(self, *, keeps: bool = False) -> None:
        self._keeps = keeps
        self._last_calls: dict[Any, tuple[tuple[Any, ...], Any]] = {}

    def __call__(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """`function(*arguments)`, unless its last call had the same arguments. The result must not be changed."""
        if function in self._last_calls and _same(arguments, self._last_calls[function][0]):
            return self._last_calls[function][1]
        result = function(*arguments)
        if self._keeps:
            self._last_calls[function] = (arguments, result)
        return result


def _same(first: Any, second: Any) -> bool:
    """Arrays, designs, terms, tuples, text and numbers are compared by value, and anything else by identity."""
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second)
    if isinstance(first, Design | RandomTerm):
        return all(_same(getattr(first, field.name), getattr(second, field.name)) for field in fields(first))
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return isinstance(first, str | int | float) and first == second
