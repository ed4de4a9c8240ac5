"""Run several contrasts on one experiment: all of them, or none."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from transposable_core.design.formula import Contrast, build_model
from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.storage import slots

if TYPE_CHECKING:
    from anndata import AnnData


def run_contrasts(
    adata: AnnData,
    design: str | None,
    contrasts: Mapping[str, Contrast],
    analyze: Callable[[str, Contrast], object],
    *,
    drop_missing: bool,
) -> None:
    """Call `analyze(name, contrast)` for each. A warning that several of them give is passed on once."""
    # A misspelt level in the last contrast should not wait for all the others to be fitted.
    for name, contrast in contrasts.items():
        with _named(name):
            build_model(design, contrast, adata.obs, drop_missing=drop_missing)
    warned: dict[tuple[str, type[Warning]], list[str]] = {}
    with slots.restored_on_failure(adata):
        for name, contrast in contrasts.items():
            with _named(name), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", TransposableWarning)
                analyze(name, contrast)
            for warning in caught:
                warned.setdefault((str(warning.message), warning.category), []).append(name)
        for (text, category), names in warned.items():
            source = "" if len(names) == len(contrasts) else f"Contrast {listing(names)}: "
            warnings.warn(source + text, category, stacklevel=3)


@contextmanager
def _named(name: str) -> Iterator[None]:
    """Say which contrast a refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Contrast {name!r}: {error}", options=error.options) from error
