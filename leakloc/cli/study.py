"""`leakloc study`."""

from pathlib import Path
from typing import Annotated

import typer

from leakloc.cli.console import progress_bar, show, show_result
from leakloc.cli.options import DEFAULT_OUT, NoReport, Out


def command(
    settings: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="What to sweep; `example` writes one.")],
    out: Out = DEFAULT_OUT,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes. [default: one per core]")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Discard the scenarios already done in --out.")] = False,
    no_report: NoReport = False,
) -> None:
    """Measure what sets of loggers can find, on many simulated leaks. A stopped study resumes."""
    from leakloc.api.study import study

    try:
        with progress_bar() as progress:
            result = study(settings, out=out, workers=workers, scheduler=scheduler, restart=restart, progress=progress)
            saved = result.save(out, report=not no_report)
    except KeyboardInterrupt:
        show("The finished scenarios are kept. Run the same command again to resume.")
        raise
    show_result(result, saved)
