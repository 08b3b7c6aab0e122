"""The options of a genetic search. Left out, each takes the default of the job."""

from typing import Annotated, Any

import typer

from leakloc.evolution.settings import CROSSOVERS, MUTATIONS, SELECTIONS


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Genetic search")


Population = Annotated[int | None, _option("N", "Individuals per generation.")]
Generations = Annotated[int | None, _option("N", "The most generations to breed.")]
Selection = Annotated[str | None, _option("NAME", f"One of {', '.join(SELECTIONS)}.")]
Crossover = Annotated[str | None, _option("NAME", f"One of {', '.join(CROSSOVERS)}.")]
Mutation = Annotated[str | None, _option("NAME", f"One of {', '.join(MUTATIONS)}.")]
CrossoverRate = Annotated[float | None, _option("SHARE", "The chance that two parents are crossed, from 0 to 1.")]
MutationRate = Annotated[float | None, _option("SHARE", "The chance that a child is mutated, from 0 to 1.")]
