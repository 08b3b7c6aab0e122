"""The options of the commands that read a district's meters."""

from pathlib import Path
from typing import Annotated

import typer

FlowsFile = Annotated[Path, typer.Argument(metavar="FLOWS", help="A table of times and flows.", show_default=False)]
Inflow = Annotated[str | None, typer.Option(metavar="A,B", help="Columns that flow in; not needed if there is one.")]
Outflow = Annotated[str | None, typer.Option(metavar="C,D", help="Columns that flow out of the district.")]
