"""A command checks what was typed against its job's options, calls the function, saves the result and shows it."""

import inspect
from dataclasses import MISSING
from importlib import import_module
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from leakloc.api.options import options_of
from leakloc.cli import help as helping
from leakloc.cli.console import clear_errors, command_line, progress_bar, show, show_result
from leakloc.cli.destination import check_results_folder
from leakloc.cli.flags import parameters
from leakloc.errors import HydraulicError, InputError
from leakloc.messages import listing, say, speaking
from leakloc.options import DeclaredOption, Flag, validated
from leakloc.options.offers import Offer, given_values, offers, usual_flag


def _offer(name: str, kind: type, default: Any, flag: Flag) -> Offer:
    return Offer(DeclaredOption(name, kind, default, flag, (), {}), flag)


def _saved_in(folder: str | None) -> list[Offer]:
    return [_offer("out", str, folder, Flag("DIR")), _offer("report", bool, True, Flag())]


class Command(click.Command):
    """The command of the function `leakloc.JOB`, whose options are `JobOptions` in `leakloc.api.options.JOB`."""

    allow_extra_args = True  # to refuse them in the user's language
    saving = _saved_in("leakloc-results")

    def __init__(self, name: str, job: str) -> None:
        self.job = job
        self.model = options_of(job)
        self.offers = [*offers(self.model), *self.saving]
        own = [parameter for offer in self.offers for parameter in parameters(offer)]
        super().__init__(name, params=[*own, *helping.shared_parameters()])

    def spelling(self, name: str, value: str | None) -> str:
        """Return an option, known by its name in Python, as it is typed after this command."""
        named = [one for one in self.offers if one.option.name == name]
        named += [one for one in self.offers if one.own_name == name]
        if named and named[0].flag.positional:
            return value or helping.metavar(named[0].flag.metavar)
        flag, _, opposite = (named[0].flags[0] if named else usual_flag(name)).partition("/")
        if value == "False":
            return opposite or "--no-" + flag.removeprefix("--").removeprefix("no-")
        if value in (None, "True"):
            return f"{flag}/{opposite}" if opposite and not value else flag
        return f'{flag} "{value}"' if " " in value else f"{flag} {value}"

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, helping.Rows] = {"arguments": [], "options": []}
        with speaking(spelling=self.spelling):
            for offer in self.offers:
                group = "arguments" if offer.flag.positional else offer.flag.group or "options"
                groups.setdefault(group, []).extend(helping.offer_rows(self.job, offer))
            groups["options"] += helping.shared_rows()
            usage = " ".join(["[OPTIONS]", *self._arguments().values()])
            helping.write_help(formatter, (ctx.command_path, usage), say(f"command.{self.job}"), groups)

    def _arguments(self) -> dict[str, str]:
        return {offer.key: helping.argument_name(offer) for offer in self.offers if offer.flag.positional}

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            if extra := super().parse_args(ctx, args):
                raise click.UsageError(say("cli.extra_arguments", words=listing(extra), count=len(extra)))
        except click.UsageError as error:
            complaint = helping.usage_complaint(error, self, self._arguments())
            raise InputError(say("cli.see_help", complaint=complaint, command=ctx.command_path)) from None
        return []

    def invoke(self, ctx: click.Context) -> None:
        typed = {
            key: value
            for key, value in ctx.params.items()
            if ctx.get_parameter_source(key) is ParameterSource.COMMANDLINE and value != ()
        }
        with speaking(spelling=self.spelling), clear_errors():
            arguments = dict(vars(validated(self.model, given_values(self.model, typed))))
            out = ctx.params.get("out")
            self.run(arguments, None if out is None else Path(out), report="report" not in typed)

    def run(self, arguments: dict[str, Any], out: Path | None, *, report: bool) -> Any:
        if out:
            check_results_folder(str(self.name), out, arguments, report=report)
        with progress_bar() as progress:
            result = self.call(arguments, progress)
            progress(say("cli.saving"), 0, 1)
            saved = result.save(out, report=report) if out else []
        show_result(result, saved)
        return result

    def call(self, arguments: dict[str, Any], progress: Any = None) -> Any:
        function = getattr(import_module(f"leakloc.api.{self.job}"), self.job)
        is_long = "progress" in inspect.signature(function).parameters
        return function(**arguments, **({"progress": progress} if is_long else {}))


class CalibrateCommand(Command):
    saving = _saved_in("leakloc-calibration")


class CheckCommand(Command):
    saving = _saved_in(None)

    def run(self, arguments: dict[str, Any], out: Path | None, *, report: bool) -> None:
        if not super().run(arguments, out, report=report).solves:
            raise HydraulicError(say("cli.does_not_solve", model=Path(arguments["model"]).name))


class PlaceCommand(Command):
    def invoke(self, ctx: click.Context) -> None:
        # The usual folder is where the search itself was saved.
        if ctx.params["around"] and ctx.get_parameter_source("out") is not ParameterSource.COMMANDLINE:
            ctx.params["out"] = "leakloc-survey"
        super().invoke(ctx)


class StudyCommand(Command):
    def run(self, arguments: dict[str, Any], out: Path | None, *, report: bool) -> None:
        try:
            super().run(arguments | {"out": out}, out, report=report)
        except KeyboardInterrupt:
            show(say("cli.study_resumes"))
            raise


class InitCommand(Command):
    saving = _saved_in(None)


class PlanCommand(Command):
    saving = _saved_in("leakloc-plan")


class RecordCommand(Command):
    saving = _saved_in(None)


class StatusCommand(Command):
    saving = _saved_in("leakloc-status")


class UpdateCommand(Command):
    saving = _saved_in(None)

    def run(self, arguments: dict[str, Any], out: Path | None, *, report: bool) -> None:
        from leakloc.districts.folder import is_district

        # What follows a lone district is its files.
        words, files = arguments["districts"], arguments["files"]
        if isinstance(words, list) and not any(map(is_district, words[1:])):
            more = files if isinstance(files, list) else [files] if files else []
            arguments |= {"districts": words[0], "files": [*words[1:], *more]}
        if failures := super().run(arguments, out, report=report).failures:
            raise InputError(say("update.some_failed", count=len(failures), names=listing(failures)))


class AppCommand(Command):
    saving = []  # noqa: RUF012

    def run(self, arguments: dict[str, Any], out: Path | None, *, report: bool) -> None:
        from leakloc.app.server import serve

        serve(arguments["folder"], arguments["port"], announce=show, opens_browser=arguments["browser"])


class SimulateCommand(Command):
    saving = [_offer("out", str, MISSING, Flag("FILE"))]  # noqa: RUF012

    def run(self, arguments: dict[str, Any], out: Any, *, report: bool) -> None:
        from leakloc.api.results.simulate import check_readings_file, run_arguments

        sources = [arguments["model"], arguments["sensors"]]
        check_readings_file(out, sources, has_flows=bool(arguments["meters"]), has_baseline=arguments["baseline"])
        with progress_bar() as progress:
            result = self.call(arguments, progress)
            saved = result.save(out)
        show_result(result, saved)
        show(say("cli.next", command=command_line("run", arguments["model"], *run_arguments(result, saved))))


class ExampleCommand(Command):
    saving = [_offer("out", str, MISSING, Flag("DIR", positional=True))]  # noqa: RUF012

    def run(self, arguments: dict[str, Any], out: Any, *, report: bool) -> None:
        from leakloc.reports.common.output import check_destination

        check_destination(out)
        result = self.call(arguments)
        show_result(result, result.save(out))
        show(say("cli.next", command=command_line("run", out / "model.inp", out / "pressures.xlsx")))


SPECIAL: dict[str, type[Command]] = {
    one.__name__.removesuffix("Command").lower(): one for one in Command.__subclasses__()
}
