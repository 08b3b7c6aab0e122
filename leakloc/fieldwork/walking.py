"""The order in which to listen to stretches so that the leak is found soonest on average."""

import numpy as np

from leakloc.arrays import Floats, Ints

LISTENING_M_PER_H = 1000.0  # with a stop at each fitting
WALKING_M_PER_H = 4000.0
_MAX_BEAM = 1000  # which holds every state of up to 8 stretches
_BEAM_BUDGET = 2e6  # states times moves times steps


def walking_order(chance: Floats, length_m: Floats, centre: Floats, apart_m: Floats) -> Ints:
    """Return the end by which to enter each stretch, in order. Stretch `i` has the ends `2 i` and `2 i + 1`.

    `centre` is where a stretch's chance lies on average, from 0 at its first end to 1 at its second. `apart_m` is the
    walk between any two ends. The crew starts where it likes.

    This is the travelling repairman's problem: each hour costs the chance that the leak is still to be found. It is
    solved by dynamic programming over (stretches done, end reached), keeping the most promising states of each step.
    """
    count = len(chance)
    listen_h, walk_h = length_m / LISTENING_M_PER_H, apart_m / WALKING_M_PER_H
    stretch = np.arange(2 * count) // 2
    unheard_h = listen_h[stretch] * np.column_stack([1 - centre, centre]).ravel()  # what is saved by finding it there
    approach_h = np.where(stretch[:, None] == stretch, np.inf, walk_h).reshape(count, -1).min(axis=1)
    least_h = listen_h + np.nan_to_num(approach_h, posinf=0.0)
    width = int(np.clip(_BEAM_BUDGET / (2 * count**2), 1, _MAX_BEAM))

    left, cost, routes = np.ones((1, count), dtype=bool), np.zeros(1), np.zeros((1, 0), dtype=int)
    for step in range(count):
        to_end_h = walk_h[routes[:, -1] ^ 1] if step else 0.0
        costs = cost[:, None] + (left @ chance)[:, None] * (to_end_h + listen_h[stretch]) - chance[stretch] * unheard_h
        promise = np.where(left[:, stretch], costs + _cost_of_the_rest(left, chance, least_h)[:, stretch], np.inf)
        best = np.argsort(promise, axis=None, kind="stable")[: min(2 * int(left.sum()), 8 * width)]
        state, end = np.divmod(best, 2 * count)
        left = left[state]
        left[np.arange(len(end)), stretch[end]] = False
        keys = np.column_stack([np.packbits(left, axis=1), end.astype(np.uint32)[:, None].view(np.uint8)])
        kept = np.sort(np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True)[1])[:width]
        left, cost = left[kept], costs[state[kept], end[kept]]
        routes = np.column_stack([routes[state[kept]], end[kept]])
    return routes[np.argmin(cost)]


def _cost_of_the_rest(left: np.ndarray, chance: Floats, hours: Floats) -> Floats:
    """Return, per state and next stretch, the cost of the others if each took its least time. Smith's rule gives it."""
    order = np.argsort(-chance / np.maximum(hours, 1e-12), kind="stable")
    chances, times = left[:, order] * chance[order], left[:, order] * hours[order]
    own = chances * (times.cumsum(axis=1) - times / 2)
    delay = times * (chances.sum(axis=1, keepdims=True) - chances.cumsum(axis=1))
    return (own.sum(axis=1, keepdims=True) - own - delay)[:, np.argsort(order)]
