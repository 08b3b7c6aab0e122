"""Water that leaves at one place: a leak, one that was repaired or was always there, or a passing draw."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.cause import Cause
from leakloc.inference.errors.covariance import Covariance, pieces
from leakloc.inference.errors.sources import PIPE_LOSS, Source
from leakloc.inference.hypotheses.family import ALWAYS, Family, Key
from leakloc.inference.hypotheses.scene import Scene
from leakloc.inference.linearisation import Linearisation, Shift
from leakloc.inference.priors import FORMS, OCCURRENCES, SPELL_S, Kind
from leakloc.inference.secants import Draw
from leakloc.inference.sites import spread_sample
from leakloc.inference.size_laws import Law
from leakloc.threads import side_by_side

_MIN_SHARE = 1e-3  # of a demand that is met, lest a dry junction divide by zero
_SAMPLED_SITES, _SITES_FOR_HOURS = 70, 40
_MAX_CELLS, _MANY_SITES, _NEAR_M = 2e7, 500, 300.0  # beyond so many sites x readings, a larger sample does for all
_ORIFICE = 0.5  # the exponent of a leak's flow against pressure
_KEPT_CELLS = 1_500_000
_CLEAR_MISFIT = 4.0
_HOURS_LISTED = 2
_PROMISING_LOG_ODDS, _HOPELESS_LOG_ODDS = -2.0, -7.0
_COMMON_FACTOR = 6.0  # times the next, is the part that all loggers share: most of the way to them is the same
_SIGNATURE_ERROR = 0.007  # while the pipes are as wrong as first guessed


def pressure_shape(linear: Linearisation, exponent: float, timing: Floats) -> Floats:
    """Return the demand to ask for, states x nodes, so that a draw that follows pressure has a mean of 1."""
    network, pressure_m = linear.network, linear.pressure_m
    shape = np.where(pressure_m > 0, pressure_m**exponent, 0.0)
    shape /= np.maximum(timing @ shape / max(timing.sum(), 1e-9), 1e-9)
    shape /= np.maximum(network.delivered_share(pressure_m), _MIN_SHARE)
    shape[:, network.junction_count :] = 1
    return shape * timing[:, None]


@dataclass(eq=False, kw_only=True)
class Draws(Family):
    """Its places are sites."""

    scene: Scene
    exponent: float

    @cached_property
    def timing(self) -> Floats:
        return self.scene.ramp() if self.key.form == "growing" else self.scene.timing(self.key)

    @cached_property
    def _shape(self) -> Floats:
        return pressure_shape(self.scene.linear, self.exponent, self.timing)

    @cached_property
    def _first(self) -> int:
        return int(np.argmax(self.timing > 0))

    @cached_property
    def _mix(self) -> tuple[Ints, sparse.csr_array]:
        """Return the nodes that matter, and places x those nodes."""
        mix = self.scene.sites.mix(self.places, self.scene.linear.network.node_count)
        nodes = np.unique(mix.indices)
        return nodes, mix[:, nodes]

    def _at(self, nodes: Ints) -> Floats:
        """Return the effects at the nodes, from the first state with any."""
        linear, states = self.scene.linear, slice(self._first, None)
        slopes = self.scene.secants.slopes[states].take(nodes, axis=2, mode="clip")
        if (is_fixed := nodes >= linear.network.junction_count).any():
            slopes[:, :, is_fixed] = 0
            for place, (kind, node) in enumerate(linear.observations.probes):
                if kind in ("source", "inflow"):  # a leak at the very outlet shows only in what the source gives
                    slopes[:, place, np.isin(nodes, linear.network.reservoirs if kind == "inflow" else node)] = 1
        return slopes * self._shape[states][:, None, nodes]

    @cached_property
    def _kept(self) -> Floats | None:
        """Return the effects at all the nodes that matter, unless they are too many to keep."""
        nodes = self._mix[0]
        return self._at(nodes) if len(nodes) * self.scene.linear.seen[self._first :].size <= _KEPT_CELLS else None

    def _piece(self, some: Ints) -> Floats:
        return self._at(self._mix[0][some]) if self._kept is None else self._kept.take(some, axis=2)

    def effects(self, rows: Ints) -> Floats:
        sites, places = self.scene.sites, self.places[rows]
        effects, along = np.zeros((*self.scene.linear.seen.shape, len(rows))), sites.along[places]
        effects[self._first :] = self._at(sites.first[places]) * (1 - along) + self._at(sites.second[places]) * along
        return effects

    def against(self, weights: Floats) -> Floats:
        (nodes, mix), weights = self._mix, weights[self._first :].reshape(-1, weights.shape[2])
        if self._kept is not None:
            return mix @ (self._kept.reshape(len(weights), -1).T @ weights)
        parts = [nodes[some] for some in pieces(len(nodes), len(weights))]
        return mix @ np.vstack(side_by_side(lambda some: self._at(some).reshape(len(weights), -1).T @ weights, parts))

    def information(self, covariance: Covariance) -> Floats:
        nodes, mix = self._mix
        first, second = mix.indptr[:-1], mix.indptr[1:] - 1
        ends, near, far = mix.indices[[first, second]], mix.data[first], mix.data[second] * (second > first)
        information = np.empty(len(first))

        def fill(rows: Ints) -> None:
            own, (one, other) = np.unique(ends[:, rows], return_inverse=True)
            white = covariance.whiten_pieces(lambda some: self._piece(own[some]), len(own), self._first)
            squares = white.paired(white)
            pairs, pair = np.unique((one * len(own) + other)[far[rows] > 0], return_inverse=True)
            parts = np.array_split(pairs, len(pairs) // 32 + 1)  # small enough for the processor's cache
            shared = np.zeros(len(rows))
            shared[far[rows] > 0] = np.concatenate(
                [white[part // len(own)].paired(white[part % len(own)]) for part in parts]
            )[pair]
            information[rows] = near[rows] ** 2 * squares[one] + far[rows] ** 2 * squares[other]
            information[rows] += 2 * near[rows] * far[rows] * shared

        # A large network is taken a district at a time, in an order that keeps the two ends of a pipe together.
        order, districts = np.arange(len(first)), len(nodes) * covariance.seen[self._first :].size // _KEPT_CELLS + 1
        if districts > 1:
            position = np.argsort(reverse_cuthill_mckee((mix.T @ mix).tocsr(), symmetric_mode=True))
            order = np.argsort(position[ends].min(axis=0), kind="stable")
        side_by_side(fill, np.array_split(order, districts))
        return information

    def draw(self, place: int, size: float) -> Draw:
        mix = self.scene.sites.mix(np.array([place]), self.scene.linear.network.node_count)
        return Draw(mix.indices, mix.data, size * self._shape[:, mix.indices] @ mix.data)

    def shift(self, place: int, size: float) -> tuple[Shift, float]:
        network = self.scene.linear.network
        demand_m3s = size * self._shape * self.scene.sites.mix(np.array([place]), network.node_count).toarray()
        return {"demand": demand_m3s[:, : network.junction_count]}, size

    def errors(self, place: int, size: float) -> Iterable[Source]:
        linear = self.scene.linear
        effect = size * self.effects(self.row(place))[:, :, 0] * linear.observations.of_kind("pressure")
        use_m3s = linear.use_m3s.sum(axis=1)[self.timing > 0]
        busy = (linear.use_m3s.sum(axis=1, keepdims=True) - use_m3s.mean()) / (
            use_m3s.std() + 0.1 * use_m3s.mean() + 1e-12
        )
        for part in (
            effect,
            effect * busy / 2,
            _COMMON_FACTOR * effect[:, :, None],
            _COMMON_FACTOR * (effect * busy / 2)[:, :, None],
        ):
            yield Source(
                "a draw's effect on a logger, share",
                _SIGNATURE_ERROR,
                "reading",
                _SIGNATURE_ERROR * part,
                presence="given",
                follows=PIPE_LOSS,
            )

    def cause(self, place: int, size: float) -> Cause:
        network, when = self.scene.linear.network, self.scene.when(self.key)
        node = network.node_ids[self.scene.sites.nearest_node(network)[place]]
        if self.key == Key("repair", "steady", last=self.key.last):
            when["end"] = None
        return Cause(self.kind, node, size * HOUR_S, "m3/h", self.key.form, **when)


def steady_leaks(scene: Scene, *, everywhere: bool = True) -> Draws:
    count = len(scene.sites) if everywhere else _SAMPLED_SITES
    return _family(scene, Key("leak", "steady", scene.observations.first_current), count=count)


def draws(scene: Scene) -> Iterator[Family]:
    first = scene.observations.first_current
    yield steady_leaks(scene)
    if scene.exponent is None and _may_be_constant(scene):
        yield _family(scene, Key("leak", "constant", first), count=len(scene.sites))
    if scene.observations.is_current.sum() > 3:
        yield _family(scene, Key("leak", "growing", first))
    if first:
        yield _family(scene, Key("repair", "steady", last=first - 1))
        yield _family(scene, Key("demand_change", "standing"))
    yield from _for_some_hours(scene)


def _family(
    scene: Scene, key: Key, share: float = 1.0, *, everywhere: bool = False, count: int = _SAMPLED_SITES
) -> Draws:
    """Return the draws at every site if they may well be so, and otherwise at a sample that stands for all."""
    sites, (least_m3s, typical_m3s, most_m3s) = scene.sites, scene.leak_m3s
    is_leak, network = key.kind == "leak", scene.linear.network
    held, weights = [one.place for one in scene.members if one.key == key], sites.prior + scene.importance
    is_affordable = len(sites) * scene.linear.seen.size <= _MAX_CELLS
    if count >= len(sites) or (held and is_leak) or ((everywhere or held) and is_affordable):
        count = len(sites)
    elif everywhere or held:
        count, weights = _MANY_SITES, weights + _nearness(scene, held)
    places, inclusion = spread_sample(weights, count)
    # The head that a flow takes grows along a pipe in proportion, and with the square of the flow.
    drain = np.pad(scene.secants.most_m3s**-2.0, (0, network.node_count - network.junction_count))
    possible_m3s = (sites.mix(places, network.node_count) @ drain + 1e-12) ** -0.5
    return Draws(
        key=key,
        places=places,
        law=Law.POSITIVE,
        scale=typical_m3s,
        shares=share * sites.prior[places] / inclusion,
        least=least_m3s * is_leak,
        most=np.maximum(np.minimum(possible_m3s, most_m3s if is_leak else np.inf), least_m3s),
        scene=scene,
        exponent=0.0 if key.form in ("spell", "constant") else _ORIFICE if scene.exponent is None else scene.exponent,
    )


def _nearness(scene: Scene, places: list[int]) -> Floats:
    """Return weights per site that favour the surroundings of the places, and make sure of the places themselves."""
    sites, weights = scene.sites, np.zeros(len(scene.sites))
    for apart_m in (
        sites.distances_m(PipeGraph(scene.linear.network).distances_m(sites.first[places])) if places else ()
    ):
        weights += (near := 1 / (apart_m + _NEAR_M) ** 2) / near.sum()
    weights[places] = len(sites)
    return weights


def _may_be_constant(scene: Scene) -> bool:
    """Return whether the readings can tell a constant flow from one that follows pressure."""
    leaks = [one for one in scene.members if one.key[:2] == ("leak", "steady")]
    if scene.is_precise or scene.keys("leak", "constant") or not leaks:
        return scene.is_precise or bool(scene.keys("leak", "constant"))
    usual = _family(scene, leaks[0].key)
    usual, constant = (
        replace(usual, places=np.array([one.place for one in leaks]), exponent=power) for power in (_ORIFICE, 0.0)
    )
    rows = np.arange(len(leaks))
    change = (constant.effects(rows) - usual.effects(rows)) @ [one.size for one in leaks]
    residual = scene.linear.residual
    return scene.covariance.misfit(residual) - scene.covariance.misfit(residual - change) > _CLEAR_MISFIT


def _for_some_hours(scene: Scene) -> Iterator[Family]:
    """Yield the draws with the likeliest first and last hours, of all that were tried at a few sites."""
    observations = scene.observations
    count, first, rows = len(observations), observations.first_current, np.arange(len(observations))
    if count - first < 4:
        return
    sample = _family(scene, Key("leak", "steady", ALWAYS), count=_SITES_FOR_HOURS)
    effects = sample.effects(np.arange(len(sample.places))) * sample.scale
    factors = scene.window_log_factors(effects, np.asarray(sample.shares) / np.sum(sample.shares))

    within = (rows > first) / (count - first - 1)
    step_s = max(float(np.median(np.diff(observations.time_s))), 60.0)
    goes_on = np.exp(-step_s / SPELL_S)
    # A draw that runs when the readings end may go on for any time.
    ends = np.where(np.isin(rows, (first - 1, count - 1)), 1.0, 1 - goes_on)
    is_spell = (rows >= rows[:, None]) & (observations.is_current == observations.is_current[:, None])
    spells = is_spell * goes_on ** np.abs(rows - rows[:, None]) * ends * step_s / DAY_S
    offers: list[tuple[Kind, str, Floats]] = [
        ("leak", "starting", np.outer(within, rows == count - 1)),
        ("repair", "ending", np.outer(rows == 0, np.roll(within, -1))),
        ("demand_change", "spell", spells),
    ]
    for kind, form, shares in offers:
        with np.errstate(divide="ignore"):
            logs = factors + np.log(shares * OCCURRENCES[kind].odds * FORMS[kind, form].share)
        best = np.argsort(-logs, axis=None, kind="stable")[:_HOURS_LISTED]
        windows = [divmod(int(one), count) for one in best if logs.flat[one] > _HOPELESS_LOG_ODDS]
        for key in scene.keys(kind, form):
            windows.append((max(key.first, 0), key.last % count))
            if kind == "leak":  # its own size would hide a start that is an hour off
                windows += [(start, count - 1) for start in (key.first - 1, key.first + 1) if first < start < count]
        for start, end in dict.fromkeys(windows):
            key = Key(kind, form, ALWAYS if kind == "repair" else start, -1 if kind == "leak" else end)
            everywhere = kind == "leak" and (logs[start, end] > _PROMISING_LOG_ODDS or bool(scene.keys(kind, form)))
            yield _family(scene, key, max(shares[start, end], 1e-300), everywhere=everywhere)
