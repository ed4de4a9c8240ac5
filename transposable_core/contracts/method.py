"""A method is a plain function beside a record of its name, needs and limits."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from transposable_core.errors import PluginError, listing

Progress: TypeAlias = Callable[[str, int, int], None]
"""Reports long work: `progress(label, done, total)`."""

STAGES = ("covariance", "sphering", "test", "null", "fdr")
"""The steps that follow the design and its transform."""


@dataclass(frozen=True)
class _Arguments:
    """What the runner passes to the methods of one kind.

    Attributes:
        positional: Passed to every method, in this order.
        by_name: Passed to a function that has a parameter of that name. These lists never grow, since a new
            name would take over the option of some plugin that already uses it.
        on_request: Passed only to a method that declares it in `asks`. Anything new belongs here.
    """

    positional: tuple[str, ...]
    by_name: tuple[str, ...] = ()
    on_request: tuple[str, ...] = ()


_OBSERVATIONS = ("weights", "counts", "size_factors")
_OF_DATA = ("are_cells", "is_composition")
_OF_SAMPLES = ("sample_sheet", "typed_sheet", "groups", "named")
_OF_CHECKS = ("given", "size_factors", *_OF_SAMPLES, "records", "covariance", "weights", "once", *_OF_DATA)
_OF_PARTITIONS = ("fixed_terms", "weights", "surrogates", "covariance", "analysed_design")
_ARGUMENTS = {
    "scale": _Arguments(("data", "design"), (), ("sample_names", "feature_names", "recorded_scale")),
    "transform": _Arguments(("data", "design"), ("rng", "progress"), ("sample_names", "recorded_scale")),
    "check": _Arguments(("data", "design"), ("rng", "progress"), _OF_CHECKS),
    "covariance": _Arguments(("data", "design"), ("rng", "progress"), (*_OBSERVATIONS, "once", *_OF_DATA)),
    "sphering": _Arguments(("data", "design"), ("covariance", "rng", "progress"), (*_OBSERVATIONS, "for_plots")),
    "test": _Arguments(("data", "design"), ("feature_means", "rng", "progress"), (*_OBSERVATIONS, "once", *_OF_DATA)),
    "null": _Arguments(("statistics",), ("rng", "progress"), ("feature_means",)),
    "fdr": _Arguments(("p_values",), ("statistics", "design", "permuted", "rng", "progress"), ("feature_means",)),
    "step": _Arguments(("statistics",), ("rng", "progress"), ("data", "design", "sample_sheet")),
    "partition": _Arguments(("data", "design"), ("rng", "progress"), _OF_PARTITIONS),
    "set_test": _Arguments(
        ("statistics", "sets"), ("rng", "progress"), ("data", "design", "covariance", "feature_means", *_OBSERVATIONS)
    ),
    "scenario": _Arguments(("rng",)),
    "metric": _Arguments(("results", "truth"), ("alpha", "held_out")),
    "reader": _Arguments(("path",)),
}
KINDS = (
    "transform", *STAGES, "set_test", "workflow", "scenario", "reader", "scale", "check", "step", "partition", "metric",
)  # fmt: skip

NOISE_PARTS = ("blocks", "effect_offset", "variance_factor", "counting_variance", "random")
"""The fields of a `Covariance` that a sphering could overlook, and so has to declare in `honours`."""

OWN_PACKAGE = "transposable"
"""The package that the built-in methods are recorded under."""
IMBALANCE_OPTION = "max_imbalance"
"""The option that bounds the confounding, in a covariance that supports a bound."""
THRESHOLD_OPTION = "min_log_fc"
"""The option that holds the threshold, in a test that supports one."""

_TRAITS = {
    "needs": {"signed", "two_groups", "counts", "many"},
    "supports": {"missing", "joint", "moderated", "threshold", "bound", "random", "sparse"},
    "gives": {"new_design", "unsigned", "moderated", "log2", "log2_odds", "composition"},
    "honours": set(NOISE_PARTS),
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
    asks: frozenset[str] = frozenset()
    feature_columns: tuple[str, ...] = ()
    count_defaults: Mapping[str, Any] = field(default_factory=dict)
    title: str = ""
    phrases: Mapping[str, str] = field(default_factory=dict)
    honours: frozenset[str] | None = None

    def __post_init__(self) -> None:
        if self.kind not in _ARGUMENTS:
            raise PluginError(
                f"{self.name!r} has the kind {self.kind!r}. Choose from {listing(_ARGUMENTS, len(_ARGUMENTS))}."
            )
        for trait, known in _TRAITS.items():
            if unknown := (getattr(self, trait) or set()) - known:
                raise PluginError(f"{self} {trait} {listing(unknown)}. Choose from {listing(sorted(known))}.")
        if self.honours and not (self.kind == "sphering" and "covariance" in self.requests):
            raise PluginError(f"{self} declares honours=, which is for a sphering that takes a covariance.")
        arguments = _ARGUMENTS[self.kind]
        if len(self._parameters) < len(arguments.positional):
            raise PluginError(f"{self} must take ({', '.join(arguments.positional)}) first.")
        offered = (*arguments.on_request, *arguments.by_name)
        if unknown := self.asks - set(offered):
            raise PluginError(f"{self} asks for {listing(unknown)}. It may ask for {listing(offered) or 'nothing'}.")
        if unknown := self.asks - self.requests:
            raise PluginError(f"{self} asks for {listing(unknown)}, but takes no such argument.")
        declared = {*self.sample_columns, *self.sample_matrices, *self.feature_sets, *self.feature_columns}
        if unknown := {*declared, *self.count_defaults, *self.phrases} - set(self.options):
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
    def _keywords(self) -> list[inspect.Parameter]:
        return self._parameters[len(_ARGUMENTS[self.kind].positional) :]

    @cached_property
    def summary(self) -> str:
        """The first line of the function's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @cached_property
    def requests(self) -> frozenset[str]:
        """The keyword arguments that the runner fills in, and that are therefore no options."""
        offered = self.asks.union(_ARGUMENTS[self.kind].by_name)
        return frozenset(parameter.name for parameter in self._keywords if parameter.name in offered)

    @property
    def options(self) -> dict[str, Any]:
        """The user's options with their defaults; `inspect.Parameter.empty` marks a required one."""
        requests = self.requests
        return {parameter.name: parameter.default for parameter in self._keywords if parameter.name not in requests}


def may_ask(method: Method, name: str) -> bool:
    """Whether the runner would fill in that argument, if the method declared it in `asks`."""
    return name in _ARGUMENTS[method.kind].on_request


def method(
    kind: str,
    name: str | None = None,
    *,
    title: str = "",
    phrases: Mapping[str, str] | None = None,
    reference: str = "",
    asks: Iterable[str] = (),
    needs: Iterable[str] = (),
    supports: Iterable[str] = (),
    gives: Iterable[str] = (),
    honours: Iterable[str] | None = None,
    sample_columns: Iterable[str] = (),
    sample_matrices: Iterable[str] = (),
    feature_sets: Iterable[str] = (),
    feature_columns: Iterable[str] = (),
    count_defaults: Mapping[str, Any] | None = None,
    max_samples: int | None = None,
    max_features: int | None = None,
    recognizes: Callable[[Path], bool] | None = None,
) -> Callable[[Callable[..., Any]], Method]:
    """Turn a function into a method of the given kind. Its keyword arguments become its options.

    Args:
        kind: `scale`, `transform`, `check`, `covariance`, `sphering`, `test`, `null`, `fdr`, `step`, `set_test`,
            `partition`, `scenario`, `metric` or `reader`.
        name: What users type; the function's name by default.
        title: Its name in prose and in other tools, where that is not `name`. In the methods paragraph it stands as
            it is if it starts with an article or a possessive ("Holm's procedure"), and otherwise in "the ... method".
        phrases: For an option, the words that follow "with" in that paragraph if it is not at its default, such
            as `{"penalty": "a penalty of {}"}`.
        reference: The publication to cite, as "Holm (1979), Scand J Stat 6:65". Semicolons part several.
        asks: Keyword arguments for the runner to fill in, such as `weights`, `counts`, `size_factors`,
            `feature_means` or `once`. Without this, an argument of such a name is the method's own option.
        needs: `two_groups` (two groups, no covariates, the design as the user gave it), `signed` (t or z
            statistics), `counts` (raw counts, which no earlier stage has adjusted) and `many` (a step that reads
            all contrasts or all levels at once).
        supports: `missing` (features with NaN cells), `joint` (several contrasts at once), `threshold` (a
            test with the option `min_log_fc`, or a null or FDR method that allows for it), `random` (a design with
            random terms) and `sparse` (the data of very many cells, as a SciPy CSR array).
        gives: `new_design` (a sphering that changes the design), `unsigned` (an F statistic), `log2` or
            `log2_odds` (a transform to that scale, which the plots' axes then name), and `composition` (a transform
            of a few parts of a whole, from which no hidden batch is to be learnt).
        honours: For a sphering, which of a covariance's `blocks`, `effect_offset`, `variance_factor`,
            `counting_variance` and `random` it applies. A covariance that has any other is refused. Without this
            the sphering runs, and the user is warned of each part that it may have dropped.
        sample_columns: Options that name a column of the sample sheet. The function gets a label
            per sample, as an array of text.
        sample_matrices: Options that give a samples-by-samples matrix, as an array, a table joined
            by ID, or a key of `obsp`. The function gets an array.
        feature_sets: Options that pick features by names, mask or column. The function gets a mask.
        feature_columns: Options that name a column of `row_data`. The function gets its values for the
            features that it is given: numbers with NaN for a missing one, or else text.
        count_defaults: Other defaults for the method's options, which hold for log counts without weights.
        max_samples: More samples are refused before the function is called.
        max_features: Likewise for features.
        recognizes: For a reader, whether a path is in its format.

    Returns:
        A decorator that gives a `Method`.

    Examples:
        >>> @tx.method("fdr")
        ... def bonferroni(p_values):
        ...     "Bonferroni's adjustment."
        ...     return np.minimum(1, p_values * len(p_values))
        >>> bonferroni(np.array([0.01, 0.6]))
        array([0.02, 1.  ])
    """

    def wrap(function: Callable[..., Any]) -> Method:
        return Method(
            kind=kind,
            name=name or function.__name__,
            function=function,
            title=title,
            phrases=dict(phrases or {}),
            reference=reference,
            asks=frozenset(_words(asks)),
            needs=frozenset(_words(needs)),
            supports=frozenset(_words(supports)),
            gives=frozenset(_words(gives)),
            honours=None if honours is None else frozenset(_words(honours)),
            sample_columns=_words(sample_columns),
            sample_matrices=_words(sample_matrices),
            feature_sets=_words(feature_sets),
            feature_columns=_words(feature_columns),
            count_defaults=dict(count_defaults or {}),
            max_samples=max_samples,
            max_features=max_features,
            recognizes=recognizes,
        )

    return wrap


def _words(value: Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


@dataclass(frozen=True, eq=False)
class Workflow:
    """A named choice of the five stages, each a registered name or a `Method`.

    Attributes:
        options: Defaults for the options of the stages and the transform, named as in `analyze`.
        transform: The transform that the workflow needs. With None, it is chosen to suit the values.
        scale: The method that makes that choice.
        checks: The checks that run beside the analysis, in order. They change no result.

    Examples:
        >>> tx.Workflow("strict", "SVA, with an FDR that holds under any dependence.", sphering="sva", fdr="by").test
        'moderated_t'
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
    transform: str | Method | None = None
    scale: str | Method = "shape"
    checks: Sequence[str | Method] = ("scale", "quality", "dependence", "replicates", "depth")
