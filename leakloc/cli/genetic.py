"""The options of a genetic search. Left out, each takes the default of the job."""

from typing import Annotated, Any

import typer

from leakloc.cli.bundles import bundle
from leakloc.evolution.settings import CROSSOVERS, MUTATIONS, SELECTIONS, GeneticSettings


def _flag(kind: Any, metavar: str, text: str) -> Any:
    return Annotated[kind | None, typer.Option(metavar=metavar, help=text, rich_help_panel="Genetic search")]


_FLAGS = {
    "population": _flag(int, "N", "Individuals per generation."),
    "generations": _flag(int, "N", "The most generations to breed."),
    "selection": _flag(str, "NAME", f"One of {', '.join(SELECTIONS)}."),
    "crossover": _flag(str, "NAME", f"One of {', '.join(CROSSOVERS)}."),
    "mutation": _flag(str, "NAME", f"One of {', '.join(MUTATIONS)}."),
    "crossover_rate": _flag(float, "SHARE", "The chance that two parents are crossed, from 0 to 1."),
    "mutation_rate": _flag(float, "SHARE", "The chance that a child is mutated, from 0 to 1."),
}

with_genetic_options = bundle("genetic", GeneticSettings, _FLAGS)
