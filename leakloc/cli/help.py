"""Help and usage errors from the catalogue, in place of Click's own English."""

import re
from dataclasses import MISSING
from typing import TYPE_CHECKING

import click

from leakloc.errors import did_you_mean
from leakloc.messages import joined, languages, number, say
from leakloc.messages.catalogue import ENGLISH, catalogue

if TYPE_CHECKING:
    from leakloc.options.offers import Offer

Rows = list[tuple[str, str]]


def shared_parameters() -> list[click.Parameter]:
    """Return --lang, which the program has read already."""
    return [click.Option(["--lang"], default=None, expose_value=False)]


def shared_rows() -> Rows:
    return [(f"--lang {'|'.join(languages())}", say("help.lang")), ("-h, --help", say("help.help"))]


def metavar(text: str) -> str:
    """Return what stands for a value, with its words translated."""
    return re.sub("[A-Z]{2,}", lambda word: _first_said(f"metavar.{word[0].lower()}") or word[0], text)


def argument_name(offer: "Offer") -> str:
    name = metavar(offer.flag.metavar) + "..." * bool(offer.flag.gather)
    return name if offer.option.default is MISSING else f"[{name}]"


def offer_rows(command: str, offer: "Offer") -> Rows:
    option, flag = offer.option, offer.flag
    codes = (f"help.{command}.{option.name}", f"help.{option.name}")
    text = _first_said(*codes, choices=", ".join(option.choices))
    if flag.positional:
        return [(argument_name(offer), text)]
    remarks = [say("help.repeatable")] if flag.gather else []
    if option.default is MISSING:
        remarks.append(say("help.required"))
    elif option.default not in (None, ()) and option.kind is not bool:
        shown = option.default if isinstance(option.default, str) else number(option.default, "g")
        remarks.append(say("help.default", value=shown))
    flags = ", ".join(offer.flags).replace("/", " / ")
    rows = [(f"{flags} {metavar(flag.metavar)}".rstrip(), " ".join([text, *remarks]))]
    return [*rows, (", ".join(flag.empty), say(f"help.{command}.no_{option.name}"))] if flag.empty else rows


def write_help(formatter: click.HelpFormatter, usage: tuple[str, str], text: str, groups: dict[str, Rows]) -> None:
    formatter.write_usage(*usage, prefix=say("help.usage") + " ")
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(text)
    for group, rows in groups.items():
        if rows:
            formatter.write(f"\n{say('help.heading', name=say(f'help.group.{group}'))}\n")
            with formatter.indentation():
                formatter.write_dl(rows)


def usage_complaint(error: click.UsageError, command: click.Command, names: dict[str, str]) -> str:
    """Return what Click refused. `names` gives the arguments as the help shows them."""
    options = {flag: one for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag[0] == "-"}
    if isinstance(error, click.MissingParameter) and (missing := error.param):
        if isinstance(missing, click.Argument):
            return say("cli.missing_argument", name=names[str(missing.name)])
        return say("cli.missing_option", name=missing.opts[0])
    if isinstance(error, click.NoSuchOption):
        hint = did_you_mean(error.option_name, options, cutoff=0.7)
        return joined(say("cli.no_such_option", name=error.option_name), hint, separator="")
    if isinstance(error, click.BadOptionUsage):
        is_switch = getattr(options.get(error.option_name), "is_flag", True)
        return say("cli.takes_no_value" if is_switch else "cli.needs_value", name=error.option_name)
    return error.message


def _first_said(*codes: str, **values: object) -> str:
    return next((say(code, **values) for code in codes if code in catalogue(ENGLISH).templates), "")
