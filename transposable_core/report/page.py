"""Fill a template, and write the page."""

from os import PathLike
from typing import Any

from transposable_core.io.atomic import atomic_path


def write_page(path: str | PathLike[str], template: str, **values: Any) -> None:
    """An earlier file stays whole until the new one is."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("transposable_core.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.get_template(template).render(**values)
    with atomic_path(path) as draft:
        draft.write_bytes(page.encode(errors="replace"))
