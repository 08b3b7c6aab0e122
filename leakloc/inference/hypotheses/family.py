"""What every hypothesis has: a place, a shape in time, a prior, an effect on the readings and a way into EPANET."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from leakloc.arrays import Floats, Ints
from leakloc.inference.cause import Cause
from leakloc.inference.errors.covariance import Covariance
from leakloc.inference.errors.sources import Source
from leakloc.inference.linearisation import Shift
from leakloc.inference.priors import FORMS, Kind
from leakloc.inference.size_laws import Law

ALWAYS, TO_THE_END = -1, -1


class Key(NamedTuple):
    """Names a family from one linearisation to the next."""

    kind: Kind
    form: str  # as in `FORMS`
    first: int = ALWAYS  # the state from which it holds
    last: int = TO_THE_END
    variant: int = 0


@dataclass(eq=False, kw_only=True)
class Family:
    """Hypotheses of one kind and one shape in time, at many places. Their effects are for a size of 1, in SI."""

    key: Key
    places: Ints
    law: Law
    scale: Floats | float = 1.0  # times the form's typical size
    shares: Floats | float = 1.0  # of the form's prior, per place
    least: Floats | float = -np.inf
    most: Floats | float = np.inf

    def __post_init__(self) -> None:
        form = FORMS[self.key.kind, self.key.form]
        self.scale, self.shares = self.scale * form.size, self.shares * form.share

    @property
    def kind(self) -> Kind:
        return self.key.kind

    @property
    def elements(self) -> Ints:
        """Return, per place, a number for the valve, source, pump or instrument."""
        return self.places

    def row(self, place: int) -> Ints:
        return np.flatnonzero(self.places == place)

    def effects(self, rows: Ints) -> Floats:
        """Return the effects on the readings, as states x channels x rows."""
        raise NotImplementedError

    def against(self, weights: Floats) -> Floats:
        """Return each effect's product with `weights` (states x channels x count), as places x count."""
        raise NotImplementedError

    def information(self, covariance: Covariance) -> Floats:
        raise NotImplementedError

    def cause(self, place: int, size: float) -> Cause:
        raise NotImplementedError

    def shift(self, place: int, size: float) -> tuple[Shift, float]:
        """Return what to change in EPANET, and the size that this stands for."""
        return {}, 0.0

    def errors(self, place: int, size: float) -> Iterable[Source]:
        """Return the errors by which the true effect may differ from the one given."""
        return ()


@dataclass(eq=False, kw_only=True)
class _Described(Family):
    describe: Callable[[int, float], Cause]
    put: Callable[[int, float], tuple[Shift, float]] | None = None
    per_element: int = 1  # places
    own_errors: Callable[[int, float], Sequence[Source]] = field(default=lambda place, size: ())

    @property
    def elements(self) -> Ints:
        return self.places // self.per_element

    def cause(self, place: int, size: float) -> Cause:
        return self.describe(place, size)

    def shift(self, place: int, size: float) -> tuple[Shift, float]:
        return self.put(place, size) if self.put else ({}, 0.0)

    def errors(self, place: int, size: float) -> Iterable[Source]:
        return self.own_errors(place, size)


@dataclass(eq=False, kw_only=True)
class Listed(_Described):
    """A few hypotheses, whose effects are simply written out."""

    listed: Floats  # states x channels x places

    def effects(self, rows: Ints) -> Floats:
        return self.listed[:, :, rows]

    def against(self, weights: Floats) -> Floats:
        return np.tensordot(self.listed, weights, ((0, 1), (0, 1)))

    def information(self, covariance: Covariance) -> Floats:
        white = covariance.whiten(self.listed)
        return white.paired(white)


@dataclass(eq=False, kw_only=True)
class Brief(_Described):
    """Many hypotheses, each of which touches only a state or two."""

    brief: sparse.csc_array  # readings x places
    shape: tuple[int, ...]  # states x channels

    def effects(self, rows: Ints) -> Floats:
        return self.brief[:, rows].toarray().reshape(*self.shape, len(rows))

    def against(self, weights: Floats) -> Floats:
        return self.brief.T @ weights.reshape(-1, weights.shape[2])

    def information(self, covariance: Covariance) -> Floats:
        return covariance.sparse_information(self.brief)


class Recalled(NamedTuple):
    """A member of an earlier explanation without its family, which would keep all its linearisation in memory."""

    key: Key
    place: int
    size: float


@dataclass(frozen=True, eq=False)
class Member:
    """One hypothesis of an explanation, with its size."""

    family: Family
    place: int
    size: float
    error: float = 0.0  # one standard deviation of the size

    @property
    def key(self) -> Key:
        return self.family.key

    @property
    def recalled(self) -> Recalled:
        return Recalled(self.key, self.place, self.size)

    def detached(self) -> "Member":
        """Return the member with its effect written out, so that its linearisation need not stay in memory."""
        cause = self.cause
        family = Listed(
            key=self.key,
            places=np.array([self.place]),
            law=self.family.law,
            listed=self.unit_effect[:, :, None],
            describe=lambda place, size: cause,
        )
        return replace(self, family=family)

    @cached_property
    def unit_effect(self) -> Floats:
        return self.family.effects(self.family.row(self.place))[:, :, 0]

    @property
    def errors(self) -> Iterable[Source]:
        return self.family.errors(self.place, self.size)

    @property
    def cause(self) -> Cause:
        return self.family.cause(self.place, self.size)
