"""Where to put pressure loggers."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from leakloc.api.job import job
from leakloc.api.options.place import PlaceOptions
from leakloc.api.results.place import PlacementResult
from leakloc.errors import InputError
from leakloc.evolution.settings import GeneticSettings
from leakloc.hydraulics.model import ModelSource
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import HOUR_S
from leakloc.inference.settings import SettingsSource
from leakloc.inference.setup import load_setup
from leakloc.measurements.readings import Sensor
from leakloc.messages import listing, option, say
from leakloc.notes import Notes, Progress, no_progress
from leakloc.options import part_of
from leakloc.placement.search import Placement, PlacementRequest, place_loggers
from leakloc.placement.sensors import flow_meters, read_junctions, tank_levels, usual_meters
from leakloc.placement.settings import Ignored, with_held_outlets
from leakloc.reports.common.gis import with_degrees
from leakloc.reports.common.output import describe_inputs
from leakloc.reports.common.siting import note_siting
from leakloc.simulation.readings import USUAL_LEAK_PERCENT, Schedule, mean_demand_m3s

if TYPE_CHECKING:
    from leakloc.api.results.calibrate import CalibrationResult
    from leakloc.api.results.locate import LocateResult
    from leakloc.api.results.place_around import PlaceAroundResult


Junctions: TypeAlias = str | os.PathLike[str] | Iterable[str] | pd.DataFrame


@job(PlaceOptions)
def place(
    model: ModelSource | None = None,
    count: int | None = None,
    *,
    keep: Junctions = (),
    candidates: Junctions | None = None,
    meters: str | Iterable[str] | None = None,
    levels: bool = True,
    baseline: bool = True,
    leak_m3h: float | tuple[float, float] | None = None,
    settings: SettingsSource | None = None,
    calibration: "str | os.PathLike[str] | CalibrationResult | None" = None,
    genetic: GeneticSettings | None = None,
    crs: str | int | None = None,
    seed: int = 0,
    around: "str | os.PathLike[str] | LocateResult | None" = None,
    move: int = 0,
    days: int = 1,
    offset_m: float | None = None,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> "PlacementResult | PlaceAroundResult":
    """Choose the junctions at which pressure loggers place leaks most closely.

    With `around`, they are placed to narrow the zone of that search, which also gives the model and the meters.

    Args:
        model: an `.inp` file, or a WNTR or EPyT model.
        count: the number of loggers, those kept included. With `around`, the number to place each day: by default
            as many as are moved, or else 5.
        keep: junctions that already have a logger. With `around`, those whose logger cannot be moved.
        candidates: the only junctions that may get one, such as hydrants.
        meters: the flow meters, by the ID of a link or a reservoir, or `inflow`. By default each reservoir and each
            pump has one; an empty list means none.
        levels: whether the tanks' levels are logged.
        baseline: whether there will be readings from before the leak.
        leak_m3h: the size of leak to place for, or its range. By default 2 to 10 % of the mean demand.
        settings: as for `calibrate`. What they ignore is no place for a logger, and their outlets hold a pressure.
        calibration: the result of `calibrate`, or its folder, whose model and uncertainties are used.
        genetic: settings of the search that follows the greedy start.
        crs: the EPSG code of the coordinates, which puts the map's files and its background on Earth.
        seed: the same seed gives the same answer.
        around: the result of `locate`, or the folder or file in which it was saved.
        move: how many of the loggers are taken from those of that search. The others are added.
        days: for how many days. Each day, they may go to other places.
        offset_m: the standard deviation of a new place's offset, which is mostly the error of its elevation. By
            default that of the search's own loggers, and at least 0.15 m.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    if around is not None:
        from leakloc.api.place_around import place_around

        return place_around(part_of(PlaceOptions, locals()), progress)
    assert count is not None  # as the options have checked
    notes = Notes()
    setup = load_setup(model, settings, calibration, notes)
    loaded = with_held_outlets(setup.model, setup.settings, notes)
    network, ignored = loaded.network, Ignored(loaded.network, setup.settings, notes)
    system = None if crs is None else str(crs)
    note_siting(network, system, notes)
    kept = ignored.other_nodes(read_junctions(network, keep, option("keep"), notes))
    everywhere = range(network.junction_count)
    allowed = everywhere if candidates is None else read_junctions(network, candidates, option("candidates"), notes)
    if count < len(kept):
        raise InputError(say("place.count_below_kept", count=len(kept)))
    if kept:
        notes.assume(say("place.count_includes_kept", total=count, kept=len(kept), count=count - len(kept)))
    request = PlacementRequest(
        count=count,
        keep=kept,
        candidates=np.array(ignored.other_nodes(allowed), dtype=int),
        others=_other_sensors(network, meters, levels, ignored, notes),
        baseline=baseline,
        leak_m3s=_leak_range_m3s(network, leak_m3h, notes),
        priors=setup.priors,
        seed=seed,
        genetic=genetic or GeneticSettings(),
    )
    notes.assume(say("place.day_and_baseline" if baseline else "place.day_alone"))
    notes.assume(say("place.misses_are_estimates"))
    placement = place_loggers(loaded, request, notes, progress)
    pipes = {"pipe": [network.link_ids[pipe] for pipe in placement.pipes], "expected_miss_m": placement.pipe_miss_m}
    return PlacementResult(
        sensors=tuple(network.node_ids[node] for node in placement.nodes),
        expected_miss_m=float(placement.miss_m[-1]),
        loggers=with_degrees(_logger_table(network, placement, len(kept)), network, system),
        pipes=pd.DataFrame(pipes),
        **notes.kept(),
        _model=loaded,
        _brief=request,
        _placement=placement,
        _crs=system,
        _inputs=describe_inputs(**setup.sources, keep=keep, candidates=candidates),
    )


def _other_sensors(
    network: Network, meters: str | Iterable[str] | None, levels: bool, ignored: Ignored, notes: Notes
) -> list[Sensor]:
    named = usual_meters(network) if meters is None else flow_meters(network, meters, option("meters"))
    metered = ignored.other_sensors(named)
    notes.assume(
        say("place.metered_at" if metered else "place.not_metered", names=listing(one.name for one in metered))
    )
    if network.tanks:
        notes.assume(say("place.levels_logged" if levels else "place.levels_not_logged"))
    return [*(ignored.other_sensors(tank_levels(network)) if levels else ()), *metered]


def _leak_range_m3s(
    network: Network, leak_m3h: float | tuple[float, float] | None, notes: Notes
) -> tuple[float, float]:
    if leak_m3h is None:
        if not (demand_m3s := mean_demand_m3s(network, Schedule())):
            raise InputError(say("place.no_demand_for_leaks"))
        low, high = (percent / 100 * demand_m3s * HOUR_S for percent in USUAL_LEAK_PERCENT)
        least, most = USUAL_LEAK_PERCENT
        notes.assume(say("place.usual_leaks", low_m3h=low, high_m3h=high, low_percent=least, high_percent=most))
    else:
        low, high = float(np.min(leak_m3h)), float(np.max(leak_m3h))
    return low / HOUR_S, high / HOUR_S


def _logger_table(network: Network, placement: Placement, kept: int) -> pd.DataFrame:
    def street(node: int) -> str:
        links = np.flatnonzero((network.from_node == node) | (network.to_node == node))
        return " / ".join(dict.fromkeys(filter(None, (network.link_comments[link] for link in links))))

    nodes = list(placement.nodes)
    return pd.DataFrame(
        {
            "rank": np.arange(len(nodes)) + 1,
            "node": [network.node_ids[node] for node in nodes],
            "street": [street(node) for node in nodes],
            "kept": np.arange(len(nodes)) < kept,
            "x": network.coordinates[nodes, 0],
            "y": network.coordinates[nodes, 1],
            "elevation_m": network.elevation_m[nodes],
            "expected_miss_m": placement.miss_m[1:],
            "gain_m": -np.diff(placement.miss_m),
        }
    )
