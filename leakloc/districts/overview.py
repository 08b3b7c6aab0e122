"""A register as tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from leakloc.districts.register import Register
from leakloc.fieldwork.stretches import Stretch, stretches
from leakloc.hydraulics.model import Model

_TIME = "datetime64[ns]"
_LEAKS: dict[str, Any] = {
    **{"leak": int, "state": str, "raised": _TIME, "start": _TIME, "end": _TIME},
    **{"pipe": str, "node": str, "street": str, "flow_m3h": float, "running_m3h": float},
    **{"volume_m3": float, "cost": float, "cost_per_day": float, "zone_length_m": float},
    **{"repair": str, "night_fall_m3h": float, "miss_m": float, "in_zone": "boolean", "note": str},
}
_RECORDS: dict[str, Any] = {"record": int, "date": _TIME, "kind": str, "leak": "Int64", "place": str, "note": str}
_RECORDS |= {"entered": _TIME, "undone": bool}
_ZONES: dict[str, Any] = {"leak": int, "pipe": str, "street": str, "length_m": float, "probability": float}


@dataclass(frozen=True, eq=False, kw_only=True)
class Overview:
    """One district. The columns are listed in docs/districts.md."""

    name: str
    currency: str
    cost_per_m3: float | None
    last_reading: pd.Timestamp
    needs_calibration: bool
    leaks: pd.DataFrame
    records: pd.DataFrame
    zones: pd.DataFrame  # of the leaks that are still to be found
    nights: pd.DataFrame
    model: Model
    street_names: tuple[str, ...]
    meters: tuple[str, ...] = ()
    materials: tuple[str, ...] = ()
    crs: str | None = None

    @cached_property
    def stretches(self) -> dict[int, list[Stretch]]:
        """Return the stretches of each zone, by the leak's number."""
        network, names = self.model.network, (self.street_names, self.materials)
        return {
            int(leak): stretches(network, zone["pipe"].map(network.link_index), zone["probability"], *names)
            for leak, zone in self.zones.groupby("leak")
        }

    @property
    def running_m3h(self) -> float:
        return float(self.leaks["running_m3h"].sum())


def overview(register: Register) -> Overview:
    district, leaks = register.district, [_leak(register, number) for number in register.numbers()]
    network, zones = district.model.network, []
    for number in (one["leak"] for one in leaks if one["state"] in ("new", "searching")):
        chances = register.chances(number)
        zones += [
            (number, network.link_ids[pipe], district.street_names[pipe], network.length_m[pipe], chances[pipe])
            for pipe in register.zone(number).pipes
        ]
    records = [
        (number, one.time, one.kind, one.leak, one.place, one.note, one.entered, one.is_undone)
        for number, one in register.records.items()
    ]
    return Overview(
        name=district.description.name,
        currency=district.description.currency,
        cost_per_m3=district.description.cost_per_m3,
        last_reading=pd.Timestamp(register.last_reading),
        needs_calibration=bool(register.facts.get("needs_calibration")),
        leaks=_table(leaks, _LEAKS),
        records=_table(records, _RECORDS),
        zones=_table(zones, _ZONES),
        nights=register.night_flow_m3h.to_frame("night_flow_m3h"),
        model=district.model,
        street_names=district.street_names,
        meters=(*district.description.inflow, *district.description.outflow),
        materials=district.materials,
        crs=district.description.crs,
    )


def _table(rows: Sequence[Any], kinds: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def _leak(register: Register, number: int) -> dict[str, Any]:
    district, entry, state = register.district, register.entries[number], register.state(number)
    network, price = district.model.network, district.description.cost_per_m3
    found, repair = register.latest(number, "found"), register.latest(number, "repaired")
    check, last = register.repair_check(number), register.latest(number, "found", "repaired", "false_alarm")
    seen = next((one for one in (found, repair) if one and (one.pipes or one.node)), None)
    aim, zone = seen and seen.aim, register.zone(number)
    pipe, node = entry.pipe, entry.node
    if seen:
        pipe, node = seen.pipes[0] if len(seen.pipes) == 1 else "", seen.node
    elif state == "searching" and len(zone.pipes):
        pipe = network.link_ids[zone.pipes[0]]
    street = district.street_names[network.link_index[pipe]] if pipe in network.link_index else ""
    volume_m3 = np.nan if state == "dismissed" or entry.volume_m3 is None else entry.volume_m3
    running_m3h = register.running_m3h(number)
    return {
        "leak": number,
        "state": state,
        "raised": entry.raised,
        "start": entry.start,
        "end": entry.end or (repair.time if repair and not running_m3h else None),
        "pipe": pipe,
        "node": node,
        "street": street or (seen.place if seen and not pipe and not node else ""),
        "flow_m3h": entry.flow_m3h,
        "running_m3h": running_m3h,
        "volume_m3": volume_m3,
        "cost": None if price is None else price * volume_m3,
        "cost_per_day": None if price is None else price * 24 * running_m3h,
        "zone_length_m": aim.zone_length_m if aim else zone.length_m or None,
        "repair": check.verdict if check else "unreported" if state == "repaired" else "",
        "night_fall_m3h": check and check.fall_m3h,
        "miss_m": aim and aim.distance_m,
        "in_zone": aim and aim.in_zone,
        "note": last.note if last else "",
    }


def named_apart(overviews: Mapping[Path, Overview]) -> list[Overview]:
    """Return the districts, with their folders added to names that several share."""
    counts = Counter(one.name for one in overviews.values())
    return [
        one if counts[one.name] == 1 else replace(one, name=f"{one.name} ({folder})")
        for folder, one in overviews.items()
    ]


def ranked(overviews: Sequence[Overview]) -> list[Overview]:
    """Return the districts by what their leaks cost each day, or by the water where their prices do not compare."""
    are_priced = len({one.currency for one in overviews}) == 1 and all(one.cost_per_m3 for one in overviews)
    return sorted(overviews, key=lambda one: -one.running_m3h * ((one.cost_per_m3 or 1) if are_priced else 1))


def districts_table(overviews: Sequence[Overview]) -> pd.DataFrame:
    def row(one: Overview) -> dict[str, Any]:
        price, network = np.nan if one.cost_per_m3 is None else one.cost_per_m3, one.model.network
        return {
            "district": one.name,
            "open_leaks": int(
                (one.leaks["state"].isin(("new", "searching", "found")) | (one.leaks["running_m3h"] > 0)).sum()
            ),
            "running_m3h": one.running_m3h,
            "cost_per_day": price * 24 * one.running_m3h,
            "volume_m3": one.leaks["volume_m3"].sum(),
            "cost": price * one.leaks["volume_m3"].sum(),
            "currency": one.currency,
            "length_km": network.length_m.sum() / 1000,
            "night_flow_m3h": one.nights["night_flow_m3h"].dropna().tail(7).median(),
            "last_reading": one.last_reading,
            "needs_calibration": one.needs_calibration,
        }

    return pd.DataFrame([row(one) for one in overviews])


def stacked(overviews: Sequence[Overview], table: str) -> pd.DataFrame:
    """Return one of the tables for all districts, led by a column `district`."""
    parts = [getattr(one, table) for one in overviews]
    whole = pd.concat(parts, keys=[one.name for one in overviews], names=["district"])
    return whole.reset_index(level=[name for name in whole.index.names if name]).reset_index(drop=True)
