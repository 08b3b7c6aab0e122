"""The `leakloc` program."""

import io
import sys
from collections.abc import Sequence
from typing import Any

import click

from leakloc.cli import help as helping
from leakloc.cli.console import BAD_INPUT_STATUS, clear_errors, show
from leakloc.cli.language import chosen_language, language_hint
from leakloc.cli.process import tune_memory
from leakloc.errors import InputError, did_you_mean
from leakloc.messages import joined, say, speaking
from leakloc.version import __version__

# Each command's function, in the order of the help.
COMMANDS = {
    "run": "locate",
    "check": "check",
    "example": "example",
    "simulate": "simulate",
    "calibrate": "calibrate",
    "place": "place",
    "study": "study",
    "monitor": "monitor",
    "init": "init",
    "update": "update",
    "record": "record",
    "status": "status",
    "balance": "balance",
    "plan": "plan",
    "step-test": "step_test",
    "size": "size",
    "layout": "layout",
}
_OFFERED = {"app": "app", **COMMANDS}  # the app is another front to the same functions
_HELP_FLAGS = ["-h", "--help"]


class _Program(click.Group):
    def main(self, args: Sequence[str] | None = None, *others: Any, **keywords: Any) -> Any:
        with clear_errors():
            lang = chosen_language(sys.argv[1:] if args is None else args)
            if lang is None and (hint := language_hint()):
                click.echo(hint, err=True)
            with speaking(lang), clear_errors():
                return super().main(args, *others, **keywords)

    def get_help_option_names(self, ctx: click.Context) -> list[str]:
        return _HELP_FLAGS  # Click keeps the first context's, and a caller's own context may not have ours

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_OFFERED)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        """Return the command, which is built only now: the others' options are never loaded."""
        if cmd_name not in _OFFERED:
            complaint = joined(
                say("cli.no_such_command", name=cmd_name), did_you_mean(cmd_name, _OFFERED), separator=""
            )
            raise InputError(say("cli.see_help", complaint=complaint, command=ctx.command_path))
        from leakloc.cli.commands import SPECIAL, Command

        return SPECIAL.get(cmd_name, Command)(cmd_name, _OFFERED[cmd_name])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            complaint = helping.usage_complaint(error, self, {})
            raise InputError(say("cli.see_help", complaint=complaint, command=ctx.command_path)) from None

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, helping.Rows] = {
            "options": [("--version", say("help.version")), *helping.shared_rows()],
            "commands": [(name, say(f"command.{job}").partition("\n")[0]) for name, job in _OFFERED.items()],
        }
        usage = helping.metavar("[OPTIONS] COMMAND [ARGUMENTS]...")
        helping.write_help(formatter, (ctx.command_path, usage), say("help.program"), groups)


def _without_command(version: bool) -> None:
    ctx = click.get_current_context()
    if version:
        show(f"leakloc {__version__}")
        ctx.exit()
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help(), err=True)
        ctx.exit(BAD_INPUT_STATUS)


app = _Program(
    "leakloc",
    callback=_without_command,
    params=[click.Option(["--version"], is_flag=True, default=False), *helping.shared_parameters()],
    invoke_without_command=True,
    no_args_is_help=False,
    context_settings={"help_option_names": _HELP_FLAGS, "max_content_width": 120},
)


def main() -> None:
    tune_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="leakloc.nearest")  # registered by leakloc.cli.console
    app(prog_name="leakloc")
