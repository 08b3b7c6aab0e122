"""A district's readings logger by logger, and what its calibrated model gives at the same times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from leakloc.districts.folder import District
from leakloc.districts.placing import named_channels, sensor_table
from leakloc.districts.readings import Archive
from leakloc.hydraulics.units import HOUR_S
from leakloc.inference.setup import ModelSetup
from leakloc.inference.states.imposing import impose
from leakloc.inference.states.metered import with_metered_draws
from leakloc.inference.states.observations import channels_of
from leakloc.inference.states.slots import make_slots
from leakloc.inference.states.switching import settle_switches
from leakloc.localization.case import Workbench
from leakloc.measurements.mapping import Mapper
from leakloc.measurements.moves import by_place
from leakloc.measurements.quality.ranges import without_impossible
from leakloc.measurements.readings import FLOW_KINDS, Readings, Sensor, Survey
from leakloc.measurements.series import to_index
from leakloc.notes import Notes


def shown_unit(sensor: Sensor) -> str:
    return "m3/h" if sensor.kind in FLOW_KINDS else "m"


def label(sensor: Sensor) -> str:
    """Return a series' name with its unit, since a logger may give both a pressure and a flow."""
    return f"{sensor.name} ({shown_unit(sensor)})"


def measured_series(district: District, archive: Archive, span_s: tuple[int, int]) -> dict[Sensor, pd.Series]:
    """Return each logger's readings on its own clock, in m or m3/h. One that has no element has the index -1."""
    network, described, notes = district.model.network, district.description, Notes()
    tables = archive.tables(span_s)
    mapper = Mapper(
        network, sensor_table(network, described.sensors, tables, described.reading), described.reading, notes
    )
    found: dict[Sensor, pd.Series] = {}
    channels = named_channels(tables, mapper)
    for placed in (one for channel in channels for one in by_place(mapper, channel, is_current=False)):
        logger = without_impossible(network, placed, notes)
        sensor = replace(logger.sensor, accuracy=None)
        values = (logger.channel.values * sensor.scale + sensor.shift_m) * (HOUR_S if sensor.kind in FLOW_KINDS else 1)
        series = pd.Series(values, to_index(logger.channel.seconds), name=label(sensor)).dropna()
        found[sensor] = series.combine_first(found[sensor]) if sensor in found else series  # its unit has changed
    return found


def simulated_series(setup: ModelSetup, survey: Survey, notes: Notes) -> pd.DataFrame:
    """Return what each logger would read with no new leak, by the hour, with levels, pumps and boundaries as logged.

    The demands are the calibration's, and are not scaled to the meters, so that a leak shows in the flows too.
    """
    boundaries = setup.boundaries(survey, notes)
    network = boundaries.model.network
    slots = make_slots(network, _with_unused(boundaries.survey.current, survey.current.sensors))
    with Workbench(boundaries.model) as bench, bench.solver.rough():
        states = boundaries.adjust(slots, with_metered_draws(network, slots, impose(bench.simulator, slots)))
        _, simulated = settle_switches(bench.solver, slots, states)
    offsets_m, columns = setup.calibration.offsets_m if setup.calibration else {}, {}
    for channel, values in zip(channels_of(slots.sensors), simulated.T, strict=True):
        sensor = channel.sensor
        if channel.kind == "pressure":
            columns[label(sensor)] = values - network.elevation_m[sensor.index] + offsets_m.get(sensor.name, 0.0)
        elif channel.kind == "flow":
            columns[label(sensor)] = values * HOUR_S * (-1 if sensor.name in setup.settings.reversed else 1)
    middles_s = [round(rows.mean() - rows[0]) for rows in slots.row_times_s]
    return pd.DataFrame(columns, slots.times + pd.to_timedelta(middles_s, unit="s"))


def _with_unused(readings: Readings, sensors: Sequence[Sensor]) -> Readings:
    """Return the readings with an empty column for each logger that was set aside, so that it is simulated too."""
    unused = [one for one in sensors if one not in readings.sensors and one.kind in ("pressure", *FLOW_KINDS)]
    gaps = np.full((len(readings.times), len(unused)), np.nan)
    return replace(readings, sensors=(*readings.sensors, *unused), values=np.hstack([readings.values, gaps]))
