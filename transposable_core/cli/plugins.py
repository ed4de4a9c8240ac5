"""`transposable plugins`."""

import textwrap
from typing import Annotated

import typer

from transposable_core.cli.common import say

_WIDTH = 110


def plugins(
    kind: Annotated[str | None, typer.Argument(help="Only this kind, such as covariance or workflow.")] = None,
) -> None:
    """List every method, with its package, options and needs."""
    from transposable_core.registry import methods

    detail = textwrap.TextWrapper(_WIDTH, initial_indent=" " * 6, subsequent_indent=" " * 8, break_long_words=False)
    for title, table in methods(kind).groupby("kind", sort=False):
        say(title)
        for row in table.itertuples():
            say(f"  {row.name} [{row.package}]  {row.summary}")
            for label, text in (("options", row.options), ("stages" if title == "workflow" else "needs", row.needs)):
                if text:
                    say(detail.fill(f"{label}: {text}"))
        say()
