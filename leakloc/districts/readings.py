"""A district's readings, kept by week as they were exported, so that any later model can be set against them."""

import io
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from leakloc.districts.exports import Export
from leakloc.districts.folder import District
from leakloc.districts.store import Store, transaction
from leakloc.errors import InputError
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import WEEK_S
from leakloc.measurements.files.grid import Grid, grid_from_frame
from leakloc.measurements.files.sources import Sheet, Source
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.parsing.channels import Channel
from leakloc.measurements.readings import Survey
from leakloc.measurements.series import UNDATED_S
from leakloc.measurements.survey import load_survey
from leakloc.messages import listing, say
from leakloc.notes import Notes

_DESCRIBED = [one.name for one in fields(Channel) if one.name not in ("seconds", "values", "where")]
_LOST_HOURS_SHARE = 0.002  # on another clock, the hour in which summer time ends is logged twice and averaged
_IDENTITY = ("is_flow", "name", "unit", "is_absolute")


def week_of(seconds: Any) -> Any:
    """Return the number of the week, from Monday to Sunday, of local times in seconds."""
    return (seconds - UNDATED_S) // WEEK_S


def monday_of(week: int) -> pd.Timestamp:
    return pd.Timestamp(UNDATED_S + week * WEEK_S, unit="s").as_unit("ns")


def _no_grid() -> Grid:
    return grid_from_frame(pd.DataFrame(), "", "", with_index=False)


@dataclass(eq=False)
class Archive:
    """The readings of some weeks, and what has changed in them since they were read from the store."""

    series: dict[int, dict[str, Any]]
    weeks: dict[int, pd.Series] = field(default_factory=dict)  # values by series and second
    changed: dict[int, tuple[int, int]] = field(default_factory=dict)  # by week, the first and last second

    @classmethod
    def read(cls, store: Store, weeks: Iterable[int]) -> Self:
        blobs = {week: store.blob("readings", week) for week in weeks}
        tables = {week: pd.read_parquet(io.BytesIO(blob)) for week, blob in blobs.items() if blob}
        return cls(
            store.documents("series"),
            {week: one.set_index(["series", "second"])["value"] for week, one in tables.items()},
        )

    def write(self, store: Store) -> None:
        store.write("series", self.series)
        store.write_blobs(
            "readings", {week: self.weeks[week].reset_index().to_parquet(compression="zstd") for week in self.changed}
        )

    def add(self, exports: Sequence[Export], notes: Notes) -> None:
        """Take in the readings that are new or differ. Where exports disagree, the one given last holds."""
        if not exports:
            return
        numbers = [np.full(len(one.values), self._number(is_flow, one)) for is_flow, one in exports]
        seconds = np.concatenate([one.seconds for _, one in exports])
        index = pd.MultiIndex.from_arrays([np.concatenate(numbers), seconds], names=["series", "second"])
        values = pd.Series(np.concatenate([one.values for _, one in exports]), index, name="value")
        revised: list[int] = []
        for week, given in values.groupby(week_of(seconds)):
            week, given = int(week), given[np.isfinite(given)]
            held = self.weeks.get(week, given.iloc[:0])
            whole = pd.concat([held, given])
            whole = whole[~whole.index.duplicated(keep="last")].sort_index()
            before = held.reindex(whole.index)
            is_changed = ~np.isclose(whole, before, rtol=1e-9, atol=0)
            if is_changed.any():
                changed_s = whole.index.get_level_values("second")[is_changed]
                self.weeks[week], self.changed[week] = whole, (int(changed_s.min()), int(changed_s.max()))
                revised += whole.index.get_level_values("series")[is_changed & before.notna()].tolist()
        if revised:
            names = listing(dict.fromkeys(self.series[number]["name"] for number in revised))
            notes.warn(say("district.revised", count=len(revised), names=names))

    def _number(self, is_flow: bool, channel: Channel) -> int:
        described = {name: getattr(channel, name) for name in _DESCRIBED} | {"is_flow": is_flow}
        same = (number for number, one in self.series.items() if all(one[key] == described[key] for key in _IDENTITY))
        number = next(same, len(self.series))
        self.series[number] = described
        return number

    def tables(self, span_s: tuple[int, int], without: Collection[str] = ()) -> tuple[Any, Any]:
        """Return the pressures and the flows from one second to another, as any job takes them."""
        found: tuple[list[Channel], list[Channel]] = ([], [])
        where = say("district.the_readings")
        weeks = range(week_of(span_s[0]), week_of(span_s[1]) + 1)
        held = pd.concat([self.weeks[week] for week in weeks if week in self.weeks]).reset_index()
        for number, rows in held[held["second"].between(*span_s)].groupby("series"):
            described = dict(self.series[number], seconds=rows["second"].to_numpy(), values=rows["value"].to_numpy())
            if described["name"] not in without:
                found[described.pop("is_flow")].append(Channel(**described, where=where))
        pressures, flows = (
            Sheet("table", where, _no_grid, channels=channels) if channels else None for channels in found
        )
        return pressures, flows

    def without_readings(self) -> list[Channel]:
        """Return every series that was ever given, empty."""
        channels, where = [], say("district.the_readings")
        for one in self.series.values():
            described: dict[str, Any] = dict(one, seconds=np.empty(0, int), values=np.empty(0))
            described["quantity"] = "flow" if described.pop("is_flow") else one["quantity"]
            channels.append(Channel(**described, where=where))
        return channels

    def survey(
        self, network: Network, span_s: tuple[int, int], sensors: Source | None, options: ReadingOptions, notes: Notes
    ) -> Survey:
        return load_survey(network, *self.tables(span_s), None, None, sensors, options, notes, keep_unmapped=True)


def refuse_fewer(district: District, archive: Archive) -> None:
    """Raise if these readings could not replace the stored ones without some being lost."""
    with transaction(district.folder) as store:
        held = sum(len(one) for week in store.keys("readings") for one in Archive.read(store, [week]).weeks.values())
    if (given := sum(map(len, archive.weeks.values()))) < held - _LOST_HOURS_SHARE * held:
        counts = {"given": given, "held": held}
        raise InputError(say("district.exports_incomplete", folder=str(district.description.exports or ""), **counts))
