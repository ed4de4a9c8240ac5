"""The `transposable` command. Each subcommand imports what it needs only when it runs."""

import signal
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from transposable_core import __version__
from transposable_core.cli.common import say, warn
from transposable_core.cli.compare import compare
from transposable_core.cli.demo import demo
from transposable_core.cli.hints import flag_hint
from transposable_core.cli.inspect import inspect
from transposable_core.cli.plugins import plugins
from transposable_core.cli.process import OwnProcess, exit_status
from transposable_core.cli.run import RunCommand, run
from transposable_core.cli.shares import shares
from transposable_core.cli.subcommand import Subcommand
from transposable_core.errors import TransposableError


class _Commands(TyperGroup):
    """Turns refusals and warnings into plain lines on standard error."""

    def invoke(self, ctx: Any) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(message)
            try:
                return super().invoke(ctx)
            except TransposableError as error:
                say(f"Error: {error}{flag_hint(error, self._flags(ctx))}", error=True)
            except OSError as error:
                say(f"Error: {error}", error=True)
            except MemoryError:
                say("Error: out of memory. Sum cells by donor with --pseudobulk, or subset the data.", error=True)
            except KeyboardInterrupt:
                say("Interrupted. No file was left half written.", error=True)
                raise typer.Exit(exit_status(signal.SIGINT)) from None
        raise typer.Exit(1)

    def _flags(self, ctx: Any) -> dict[str, str]:
        """The running command's flags, by the names of their parameters."""
        parameters = self.commands[ctx.invoked_subcommand].params
        return {str(each.name): each.opts[0] for each in parameters if each.opts[0].startswith("-")}


def _version(asked: bool) -> None:
    if asked:
        say(f"transposable {__version__}")
        raise typer.Exit


app = typer.Typer(
    cls=_Commands, add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version and exit.")] = False,
) -> None:
    """Find the features that differ between groups when both features and samples are correlated."""


app.command(cls=RunCommand)(run)
for _command in (inspect, shares, compare, plugins, demo):
    app.command(cls=Subcommand)(_command)


def main() -> None:
    """The console script."""
    with OwnProcess() as process:
        app(prog_name="transposable", obj=process)
