"""Arguments and options that mean the same in every command."""

import os
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_OUT = Path("leakloc-results")


def _writable_folder(out: Path | None) -> Path | None:
    """Refuse before the work is done, not after."""
    if out is None:
        return None
    nearest = next(folder for folder in (out, *out.absolute().parents) if os.path.exists(folder))  # noqa: PTH110
    if not nearest.is_dir():
        raise typer.BadParameter(f"{nearest} is a file. Name a folder for the results.")
    if not os.access(nearest, os.W_OK):
        raise typer.BadParameter(f"{nearest} is read-only. Name a folder that you can write in.")
    return out


ModelFile = Annotated[Path, typer.Argument(metavar="MODEL.inp", help="The EPANET model.", show_default=False)]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", callback=_writable_folder, help="Folder for the results.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="The same seed gives the same answer.")]
Streets = Annotated[Path | None, typer.Option(metavar="FILE", help="Table of pipes and their streets.")]
Crs = Annotated[str | None, typer.Option(metavar="EPSG:N", help="The model's coordinate system, for the GeoJSON.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the report and the workbook.")]
