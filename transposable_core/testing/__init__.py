"""Conformance checks for plugin authors. They need no test framework, and take one line in any."""

import warnings
from collections.abc import Iterable
from typing import Any

from transposable_core.contracts.method import Method, Workflow
from transposable_core.errors import InputError, TransposableError, TransposableWarning, listing
from transposable_core.progress import quiet
from transposable_core.testing import analyses, sets, sources
from transposable_core.testing.trial import Trial

__all__ = ["check_method"]

_CHECKS_OF_KIND = {**sources.CHECKS, "set_test": sets.CHECKS}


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
    if not isinstance(method, Method | Workflow):
        raise InputError(f"{method!r} is neither a Workflow nor a function wrapped with @tx.method(kind).")
    checks = {"documented": _documented, **_CHECKS_OF_KIND.get(method.kind, analyses.CHECKS)}
    skipped = {skip} if isinstance(skip, str) else set(skip)
    if unknown := skipped - set(checks):
        raise InputError(f"There is no check {listing(unknown)} to skip. The checks are {listing(checks, most=20)}.")
    trial = Trial(method, options)
    failures: list[str] = []
    for name in (name for name in checks if name not in skipped):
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
