"""Say when a flag that takes one value is given several, of which the parser keeps only the last."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from transposable_core.cli.common import say


class CheckedCommand(TyperCommand):
    """A command that drops no flag in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for flag, count in Counter(given).items():
            takes_one = not flag.multiple and not getattr(flag, "is_flag", False)
            if count > 1 and takes_one:
                last = values[str(flag.name)]
                say(f"Warning: {flag.opts[0]} takes one value, so only the last, {last!r}, is used.", error=True)
        return super().parse_args(ctx, args)
