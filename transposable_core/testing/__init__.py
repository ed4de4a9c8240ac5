"""Conformance checks for plugin authors. They need no test framework, and take one line in any."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from transposable_core.contracts.method import Method, Workflow
from transposable_core.errors import InputError, TransposableError, TransposableWarning, listing
from transposable_core.progress import quiet
from transposable_core.testing import analyses, noise_model, sets, side_steps, sources
from transposable_core.testing.trial import Trial

__all__ = ["check_method", "check_repeated_measures"]

_CHECKS_OF_KIND = {**sources.CHECKS, "set_test": sets.CHECKS, **side_steps.CHECKS}
_CHECKS_OF_ANALYSES = analyses.CHECKS | noise_model.CHECKS


def check_method(method: Method | Workflow, /, *, skip: str | Iterable[str] = (), **options: Any) -> None:
    """Check that a method, workflow, scenario or reader keeps its contract. It need not be registered.

    A transform, stage or workflow is run on small simulated studies. Required options that name a column,
    a sample matrix or a set of features are filled in. The checks are listed in docs/plugins.md.

    Args:
        method: A function wrapped with `@tx.method(...)`, or a `Workflow`.
        skip: The names of checks that do not apply, such as `units` for a method with an absolute threshold.
        **options: The method's options. A reader also needs `path=`, an example file.

    Raises:
        AssertionError: With the name of each check that failed, and what it saw.

    Examples:
        >>> tx.testing.check_method(tx.get_method("fdr", "storey"), lambda_=0.5)
    """
    _check_type(method)
    checks = {"documented": _documented, **_CHECKS_OF_KIND.get(method.kind, _CHECKS_OF_ANALYSES)}
    skipped = {skip} if isinstance(skip, str) else set(skip)
    if unknown := skipped - set(checks):
        raise InputError(f"There is no check {listing(unknown)} to skip. The checks are {listing(checks, most=20)}.")
    _run(Trial(method, options), {name: check for name, check in checks.items() if name not in skipped})


def check_repeated_measures(method: Method | Workflow, /, **options: Any) -> None:
    """Check that a covariance, sphering, test or workflow does not count one donor's samples as independent.

    The study has eight donors, four in each group, with three samples each. A method's option `block` is given the
    donors. A sphering or a test is run under the default covariance, with that option.

    Raises:
        AssertionError: If it makes false calls, or misses large effects.

    Examples:
        >>> tx.testing.check_repeated_measures(tx.get_method("workflow", "block"))
    """
    _check_type(method)
    if method.kind not in ("covariance", "sphering", "test", "workflow"):
        raise InputError(
            f"Repeated measures are a matter for a covariance, sphering, test or workflow, not a {method.kind}."
        )
    _run(Trial(method, options), {"repeats": noise_model.repeats})


def _check_type(method: object) -> None:
    if not isinstance(method, Method | Workflow):
        raise InputError(f"{method!r} is neither a Workflow nor a function wrapped with @tx.method(kind).")


def _run(trial: Trial, checks: Mapping[str, Callable[[Trial], str | None]]) -> None:
    method = trial.subject
    failures: list[str] = []
    for name in checks:
        with quiet(), warnings.catch_warnings():
            warnings.simplefilter("ignore", TransposableWarning)
            try:
                problem = checks[name](trial)
            except TransposableError as error:
                # Later checks would only repeat the error; the cause keeps the author's traceback.
                raise _failed(method, [*failures, f"{name}: {error}"]) from error
        if problem:
            failures.append(f"{name}: {problem}")
    if failures:
        raise _failed(method, failures)


def _documented(trial: Trial) -> str | None:
    if trial.subject.summary:
        return None
    return "It has no summary. Users see the docstring's first line, or a workflow's summary."


def _failed(method: Method | Workflow, failures: list[str]) -> AssertionError:
    return AssertionError("\n- ".join([f"The {method.kind} {method.name!r} fails these checks:", *failures]))
