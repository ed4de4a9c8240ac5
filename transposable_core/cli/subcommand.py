"""What happens around every subcommand."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from transposable_core.cli.common import warn
from transposable_core.cli.process import OwnProcess


class Subcommand(TyperCommand):
    """A command that drops no flag in silence, and loads nothing heavy before its flags are found in order."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Say when a flag that takes one value is given several, of which the parser keeps only the last."""
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for flag, count in Counter(given).items():
            takes_one = not flag.multiple and not getattr(flag, "is_flag", False)
            if count > 1 and takes_one:
                warn(f"{flag.opts[0]} takes one value, so only the last, {values[str(flag.name)]!r}, is used.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        if isinstance(ctx.obj, OwnProcess):
            ctx.obj.import_libraries()
        return super().invoke(ctx)
