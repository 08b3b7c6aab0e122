"""Which slots of a long series are averaged into one state."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.states.observations import Observations, regime_of
from leakloc.measurements.quality.gaps import is_away

_IDLE_M3S = 1e-6
_DAYS, _WIDTHS_H, _WIDE_H = (1, 2, 3, 4, 7, 14, 366), (1, 2, 3, 4, 6), (8, 12, 24)
_KEPT_SHARE, _KEPT_SHARE_OF_A_STAY = 0.9, 0.7  # of the slots
_MOSTLY_THERE = 0.7  # of the slots: the gaps of such a logger can be filled


def group_alike(
    network: Network, observations: Observations, simulated: Floats, max_groups: int, wanted: Bools
) -> Ints:
    """Return each state's group, numbered in order of time.

    A group is a few hours of one or more days, with the same links open, the same tanks at a limit or idle, and the
    same loggers in place. States not `wanted`, and the rarest beyond `max_groups`, get -1.
    """
    if len(observations) <= max_groups:
        return np.where(wanted, np.cumsum(wanted) - 1, -1)
    regimes: dict[bytes, int] = {}
    is_idle = np.abs(simulated[:, observations.of_kind("tank")]) < _IDLE_M3S
    keys = (
        regime_of(network, state) + idle.tobytes() for state, idle in zip(observations.states, is_idle, strict=True)
    )
    regime = np.array([regimes.setdefault(key, len(regimes)) for key in keys])
    clock_s = observations.model_time_s + network.times.start_clock_s
    day = clock_s // DAY_S - clock_s[0] // DAY_S
    for is_there, days, width_h in _trials(_stays(observations)):
        key = (day // days * 24 + clock_s % DAY_S // (width_h * HOUR_S)) * len(regimes) + regime
        if days > 1 and is_there.size:  # within a day, a logger's first or last hours are a gap like any other
            key = key * len(key) + np.unique(np.packbits(is_there, axis=1), axis=0, return_inverse=True)[1].ravel()
        # The few slots of a short stay are all that is known of that place.
        counts = is_there[wanted].sum(axis=0)
        worth = (is_there * len(key) / np.maximum(counts, 1)).max(axis=1, initial=1.0)
        groups, member = np.unique(key[wanted], return_inverse=True)
        kept = np.argsort(-np.bincount(member, worth[wanted]), kind="stable")[:max_groups]
        is_kept = wanted & np.isin(key, groups[kept])
        keeps_stays = (is_there[is_kept].sum(axis=0) >= _KEPT_SHARE_OF_A_STAY * counts).all()
        if is_kept.sum() >= _KEPT_SHARE * wanted.sum() and keeps_stays:
            break
    group = np.full(len(key), -1)
    group[is_kept] = pd.factorize(key[is_kept])[0]
    return group


def _stays(observations: Observations) -> Bools:
    """Return when each instrument that is away for days is in place, as slots x those instruments."""
    known = np.isfinite(observations.values[:, ~observations.of_kind("tank")])
    away = np.array([is_away(observations.model_time_s, own) for own in known.T]).reshape(-1, len(known)).T
    return ~away[:, away.any(axis=0) & known.any(axis=0)]


def _trials(is_there: Bools) -> Iterator[tuple[Bools, int, int]]:
    """Yield the stays to keep apart, the days to average and the hours, from the finest to the last resort."""
    brief = is_there[:, is_there.mean(axis=0) < _MOSTLY_THERE]
    if brief.size < is_there.size:
        yield from product([is_there], _DAYS, _WIDTHS_H)
    if brief.size:
        yield from product([brief], _DAYS, _WIDTHS_H)
        yield from product([brief], _DAYS[-1:], _WIDE_H)
    yield from product([is_there[:, :0]], _DAYS, _WIDTHS_H)
