"""A leak search's outcome in the user's IDs and units: the tables that every output is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.fieldwork.earth import to_degrees
from leakloc.fieldwork.stretches import stretches
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import HOUR_S
from leakloc.localization.outcome import Fit, Outcome
from leakloc.measurements.mapping import element_id
from leakloc.measurements.readings import Readings, Sensor, SensorRow
from leakloc.measurements.valves import Valves
from leakloc.messages import in_english
from leakloc.reports.common.positions import placed_nodes
from leakloc.reports.common.routes import Routes

_SUSPECT_COLUMNS = [
    "leak",
    "rank",
    "pipe",
    "street",
    "tag",
    "from_node",
    "to_node",
    "diameter_mm",
    "length_m",
    "probability",
    "score",
    "cumulative_length_m",
    "cumulative_probability",
]


@dataclass(frozen=True, eq=False, kw_only=True)
class LeakFindings:
    model: Model
    outcome: Outcome
    fit: Fit
    sensors: tuple[Sensor, ...]
    period: tuple[pd.Timestamp, pd.Timestamp]
    baseline_period: tuple[pd.Timestamp, pd.Timestamp] | None
    model_time_s: Floats  # of `fit.times`
    street_names: Sequence[str]  # per link
    crs: str | None
    settings: Mapping[str, Any]
    sensor_rows: tuple[SensorRow, ...] = ()
    materials: Sequence[str] = ()  # per link, or none
    valves: Valves | None = None
    hydrants: tuple[int, ...] = ()
    readings: Readings | None = None  # at their own time step, where `fit` has hourly means

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def has_probabilities(self) -> bool:
        return self.settings["method"] == "genetic"

    @cached_property
    def routes(self) -> Routes:
        by_leak = {
            number: stretches(
                self.network, leak.zone.pipes, leak.pipe_probability[leak.zone.pipes], self.street_names, self.materials
            )
            for number, leak in enumerate(self.outcome.leaks, start=1)
        }
        return Routes(self.network, by_leak, self.crs, self.valves, self.hydrants, self.has_probabilities)

    @cached_property
    def leaks(self) -> pd.DataFrame:
        network, found = self.network, self.outcome.leaks
        longitude, latitude = to_degrees(placed_nodes(network)[[leak.node for leak in found]], self.crs).T
        table = {
            "node": pd.array([network.node_ids[leak.node] for leak in found], dtype="str"),
            "pipe": pd.array([network.link_ids[leak.pipe] for leak in found], dtype="str"),
            "street": pd.array([self.street_names[leak.pipe] for leak in found], dtype="str"),
            "flow_m3h": _floats([leak.flow_m3s for leak in found]) * HOUR_S,
            "flow_error_m3h": _floats([leak.flow_error_m3s for leak in found]) * HOUR_S,
            "exponent": _floats([leak.exponent for leak in found]),
            "zone_pipes": np.array([len(leak.zone.pipes) for leak in found], dtype=int),
            "zone_length_m": _floats([leak.zone.length_m for leak in found]),
            "zone_probability": _floats([leak.zone.probability for leak in found]),
            "latitude": latitude,
            "longitude": longitude,
        }
        return pd.DataFrame(table, index=pd.RangeIndex(1, len(found) + 1, name="leak"))

    @cached_property
    def causes(self) -> pd.DataFrame:
        columns = ["kind", "element", "size", "unit", "probability", "form", "start", "end"]
        rows = [[getattr(cause, name) for name in columns] for cause in self.outcome.causes]
        elements = [in_english(cause.element) for cause in self.outcome.causes]
        table = pd.DataFrame(rows, columns=columns).assign(element=pd.array(elements, dtype="str"))
        return table.astype(dict.fromkeys(["start", "end"], "datetime64[ns]"))

    @cached_property
    def suspects(self) -> pd.DataFrame:
        network, rows = self.network, []
        for number, leak in enumerate(self.outcome.leaks, start=1):
            pipes = leak.zone.pipes
            values = leak.pipe_probability[pipes]
            so_far = zip(pipes, values, np.cumsum(network.length_m[pipes]), np.cumsum(values), strict=True)
            for rank, (pipe, value, length_m, probability) in enumerate(so_far, start=1):
                names = network.link_ids[pipe], self.street_names[pipe], network.link_tags[pipe]
                ends = network.node_ids[network.from_node[pipe]], network.node_ids[network.to_node[pipe]]
                sizes = round(network.diameter_m[pipe] * 1000, 3), network.length_m[pipe]
                rows.append((number, rank, *names, *ends, *sizes, value, value, length_m, probability))
        unused = ["score"] if self.has_probabilities else ["probability", "cumulative_probability"]
        return pd.DataFrame(rows, columns=_SUSPECT_COLUMNS).drop(columns=unused)

    @cached_property
    def streets(self) -> pd.DataFrame:
        """Return the zones' pipes gathered by street, likeliest first; empty where no pipe has a name."""
        suspects = self.suspects if self.suspects.street.any() else self.suspects.head(0)
        value = ("probability", "sum") if self.has_probabilities else ("score", "max")
        table = suspects.groupby(["leak", "street"], as_index=False, sort=False).agg(
            pipes=("pipe", ", ".join), length_m=("length_m", "sum"), **{value[0]: value}
        )
        return table.sort_values(["leak", value[0]], ascending=[True, False], kind="stable", ignore_index=True)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """Return one row per time and sensor. A residual is measured minus simulated."""
        fit, count = self.fit, len(self.fit.times)
        scale = np.array([1.0 if sensor.kind == "pressure" else HOUR_S for sensor in fit.sensors])
        measured, before, after = ((values * scale).T.ravel() for values in (fit.measured, fit.before, fit.after))
        table = {
            "time": np.tile(fit.times, len(fit.sensors)),
            "model_hour": np.tile(self.model_time_s / HOUR_S, len(fit.sensors)),
            "logger": np.repeat([sensor.name for sensor in fit.sensors], count),
            "unit": np.repeat([unit_of(sensor) for sensor in fit.sensors], count),
            "measured": measured,
            "before": before,
            "after": after,
            "residual_before": measured - before,
            "residual_after": measured - after,
        }
        return pd.DataFrame(table)

    @cached_property
    def loggers(self) -> pd.DataFrame:
        fit, faults = self.fit, {fault.sensor: fault.kind for fault in self.outcome.faults}
        table: dict[str, Any] = {
            "element": [element_id(self.network, sensor) for sensor in fit.sensors],
            "unit": [unit_of(sensor) for sensor in fit.sensors],
            "fault": [faults.get(sensor, "") for sensor in fit.sensors],
        }
        for stage in ("before", "after"):
            misses = pd.DataFrame(self.residuals[f"residual_{stage}"].to_numpy().reshape(-1, len(fit.times)).T)
            table[f"mean_residual_{stage}"] = misses.mean().to_numpy()
            table[f"rmse_{stage}"] = np.sqrt((misses**2).mean()).to_numpy()
        return pd.DataFrame(table, index=pd.Index([sensor.name for sensor in fit.sensors], name="logger"))

    @cached_property
    def sound_pressures(self) -> pd.DataFrame:
        """Return the residuals of the pressure loggers that have no fault."""
        is_sound = (self.loggers.unit == "m") & (self.loggers.fault == "")
        return self.residuals[np.repeat(is_sound.to_numpy(), len(self.fit.times))].dropna()

    @cached_property
    def fit_figures(self) -> dict[str, float]:
        rows, figures = self.sound_pressures, {}
        for stage in ("before", "after"):
            misses = rows[f"residual_{stage}"]
            varies = rows.measured.nunique() > 1 and rows[stage].nunique() > 1
            figures[f"rmse_{stage}_m"] = float(np.sqrt((misses**2).mean()))
            figures[f"largest_residual_{stage}_m"] = float(misses.abs().max())
            figures[f"correlation_{stage}"] = float(rows.measured.corr(rows[stage])) if varies else np.nan
        return figures

    @cached_property
    def demands(self) -> pd.DataFrame:
        old, new = self.fit.old_demand_m3s * HOUR_S, self.fit.new_demand_m3s * HOUR_S
        junctions = pd.Index(self.network.node_ids[: self.network.junction_count], name="node")
        return pd.DataFrame({"old_demand_m3h": old, "new_demand_m3h": new, "change_m3h": new - old}, index=junctions)

    @cached_property
    def balance(self) -> pd.DataFrame:
        fit = self.fit
        flows = {"supply_m3h": fit.supply_m3s, "demand_m3h": fit.demand_m3s, "leak_m3h": fit.leak_m3s}
        flows["unexplained_m3h"] = fit.supply_m3s - fit.demand_m3s - fit.leak_m3s
        return pd.DataFrame(flows, index=fit.times.rename("time")) * HOUR_S

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """Return the best and median fitness per generation; where it has several terms, the first."""
        rows = [(one.evaluations, np.ravel(one.best)[0], np.ravel(one.median)[0]) for one in self.outcome.history]
        return pd.DataFrame(rows, columns=["evaluations", "best", "median"]).rename_axis("generation")

    @cached_property
    def advice(self) -> pd.DataFrame:
        names = self.network.node_ids
        rows = [
            (one.kind, "" if one.node is None else names[one.node], one.zone_length_m) for one in self.outcome.advice
        ]
        return pd.DataFrame(rows, columns=["add", "node", "zone_length_m"])

    @cached_property
    def zoned_pipes(self) -> list[int]:
        """Return the pipes of all zones, each once."""
        return list(dict.fromkeys(int(pipe) for leak in self.outcome.leaks for pipe in leak.zone.pipes))

    def street_at(self, node: int, preference: Floats | None = None) -> str:
        """Return a node's street; where streets meet, that of the link with the highest `preference`."""
        touching = np.flatnonzero((self.network.from_node == node) | (self.network.to_node == node))
        if preference is not None:
            touching = touching[np.argsort(-preference[touching], kind="stable")]
        return next((self.street_names[link] for link in touching.tolist() if self.street_names[link]), "")


def unit_of(sensor: Sensor) -> str:
    return "m" if sensor.kind == "pressure" else "m3/h"


def span(readings: Readings) -> tuple[pd.Timestamp, pd.Timestamp]:
    return readings.times[0], readings.times[-1]


def _floats(values: Sequence[float | None]) -> Floats:
    return np.array(values, dtype=float)
