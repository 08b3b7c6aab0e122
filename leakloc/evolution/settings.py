"""What a user may set in any genetic search. Imports no numerical library, so the command line can list the names."""

from dataclasses import dataclass, fields, replace
from numbers import Integral, Real

from leakloc.errors import InputError, did_you_mean

SELECTIONS = ("tournament", "roulette", "elitist", "stochastic-universal")
CROSSOVERS = ("one-point", "two-point", "uniform", "arithmetic", "heuristic")
MUTATIONS = ("uniform", "non-uniform", "boundary")

_NAMES = {"selection": SELECTIONS, "crossover": CROSSOVERS, "mutation": MUTATIONS}
_LEAST_COUNTS = {"population": 2, "generations": 0, "stall_generations": 1, "elites": 0, "tournament_size": 1}
_RATES = ("crossover_rate", "mutation_rate", "gene_rate")


@dataclass(frozen=True, kw_only=True)
class GeneticSettings:
    """Settings of a genetic search. Whatever is left at None takes the default of the job that runs it.

    Attributes:
        population: Individuals per generation.
        generations: The most generations to breed.
        stall_generations: Stop after this many generations without a better individual.
        selection: "tournament", "roulette", "elitist" or "stochastic-universal".
        crossover: "one-point", "two-point", "uniform", "arithmetic" or "heuristic".
        mutation: "uniform", "non-uniform" or "boundary".
        crossover_rate: The chance that two parents are crossed.
        mutation_rate: The chance that a child is mutated.
        gene_rate: The share of a mutated child's genes that change; at least one always does.
        elites: How many of the best parents compete with the children for a place.
        tournament_size: Individuals drawn for each tournament.
    """

    population: int | None = None
    generations: int | None = None
    stall_generations: int | None = None
    selection: str | None = None
    crossover: str | None = None
    mutation: str | None = None
    crossover_rate: float | None = None
    mutation_rate: float | None = None
    gene_rate: float | None = None
    elites: int | None = None
    tournament_size: int | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            if name in _NAMES:
                object.__setattr__(self, name, _known_name(name, value))
            elif name in _RATES:
                object.__setattr__(self, name, _rate(name, value))
            else:
                object.__setattr__(self, name, _count(name, value))

    def given(self) -> dict[str, int | float | str]:
        """The settings that are not None, by name."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def over(self, defaults: "GeneticSettings") -> "GeneticSettings":
        """These settings, with `defaults` filling the gaps."""
        return replace(defaults, **self.given())  # type: ignore[arg-type]


def _known_name(kind: str, value: object) -> str:
    known = _NAMES[kind]
    name = str(value).strip().casefold().replace("_", "-").replace(" ", "-")
    if name not in known:
        raise InputError(f"There is no {kind} called {value!r}.{did_you_mean(name, known)} Use {', '.join(known)}.")
    return name


def _rate(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"The genetic setting {name} must be a number from 0 to 1, not {value!r}.")
    return float(value)


def _count(name: str, value: object) -> int:
    least = _LEAST_COUNTS[name]
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"The genetic setting {name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
