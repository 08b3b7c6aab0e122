"""The stretches of some leaks' zones, with their valves and hydrants, in the user's IDs and units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.fieldwork.earth import to_degrees
from leakloc.fieldwork.fittings import Fitting, fittings_along
from leakloc.fieldwork.stretches import Stretch
from leakloc.hydraulics.network import Network
from leakloc.measurements.valves import Valves
from leakloc.messages import joined, say
from leakloc.reports.common.gis import Feature, point
from leakloc.reports.common.positions import course, middle_of, placed_nodes

_STRETCHES: dict[str, Any] = {
    **{"leak": int, "stretch": int, "street": str},
    **{"from_node": str, "from_street": str, "to_node": str, "to_street": str},
    **dict.fromkeys(["length_m", "probability", "diameter_mm"], float),
    **{"material": str, "valves": str, "hydrants": str},
    **dict.fromkeys(["walk_m", "cumulative_length_m", "cumulative_probability"], float),
    **dict.fromkeys(["from_latitude", "from_longitude", "to_latitude", "to_longitude"], float),
    "pipes": str,
}
_FITTINGS: dict[str, Any] = {"leak": int, "stretch": int, "kind": str, "name": str, "pipe": str, "node": str}
_FITTINGS |= dict.fromkeys(["x", "y", "latitude", "longitude"], float)
_RED = "#d7301f"


def end_name(network: Network, node: int, street: str) -> str:
    return f"{street} ({network.node_ids[node]})" if street else network.node_ids[node]


def stretch_name(network: Network, stretch: Stretch) -> str:
    start, end = (
        end_name(network, stretch.start, stretch.start_street),
        end_name(network, stretch.end, stretch.end_street),
    )
    return say(
        "stretch.of_street" if stretch.street else "stretch.unnamed", street=stretch.street, start=start, end=end
    )


@dataclass(frozen=True, eq=False)
class Routes:
    network: Network
    by_leak: Mapping[int, Sequence[Stretch]]  # by the leak's number
    crs: str | None = None
    valves: Valves | None = None
    hydrants: Sequence[int] = ()
    has_probabilities: bool = True  # else the stretches' chances are sums of scores, which are not shown

    def __iter__(self) -> Iterator[tuple[int, int, Stretch]]:
        """Yield the leak's number, the stretch's number and the stretch."""
        for leak, stretches in self.by_leak.items():
            for number, stretch in enumerate(stretches, start=1):
                yield leak, number, stretch

    def label(self, leak: int, number: int) -> str:
        """Return what marks a stretch on a map."""
        return f"{leak}.{number}" if len(self.by_leak) > 1 else str(number)

    @cached_property
    def _nodes(self) -> Floats:
        return placed_nodes(self.network)

    @cached_property
    def degrees(self) -> Floats:
        """Return each node's longitude and latitude, or NaN."""
        return to_degrees(self._nodes, self.crs)

    @cached_property
    def fittings(self) -> dict[int, list[Fitting]]:
        """Return the valves and hydrants of each leak's zone."""
        return {
            leak: fittings_along(self.network, own, self.valves, self.hydrants) for leak, own in self.by_leak.items()
        }

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """Return a record of each stretch, in which valves, hydrants and pipes are lists."""
        network, rows = self.network, []
        for leak, number, stretch in self:
            if number == 1:
                length_m = chance = 0.0
            length_m, chance = length_m + stretch.length_m, chance + stretch.chance
            row: dict[str, Any] = {"leak": leak, "stretch": number, "street": stretch.street}
            for end, node, street in (
                ("from", stretch.start, stretch.start_street),
                ("to", stretch.end, stretch.end_street),
            ):
                row |= {f"{end}_node": network.node_ids[node], f"{end}_street": street}
                row |= {f"{end}_latitude": self.degrees[node, 1], f"{end}_longitude": self.degrees[node, 0]}
            own = [one for one in self.fittings[leak] if one.stretch == number - 1]
            row |= {f"{kind}s": [one.name for one in own if one.kind == kind] for kind in ("valve", "hydrant")}
            row |= {
                "length_m": stretch.length_m,
                "probability": stretch.chance if self.has_probabilities else np.nan,
                "diameter_mm": round(stretch.diameter_m * 1000, 3),
                "material": stretch.material,
                "walk_m": stretch.walk_m,
                "cumulative_length_m": length_m,
                "cumulative_probability": chance if self.has_probabilities else np.nan,
                "pipes": [network.link_ids[pipe] for pipe in stretch.pipes],
            }
            rows.append({key: row[key] for key in _STRETCHES})
        return rows

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(map(_flat, self.rows), columns=list(_STRETCHES)).astype(_STRETCHES)

    def fitting_table(self) -> pd.DataFrame:
        network, rows = self.network, []
        for leak, fittings in self.fittings.items():
            for one in fittings:
                pipe = "" if one.link is None else network.link_ids[one.link]
                node = "" if one.node is None else network.node_ids[one.node]
                at = (
                    middle_of(course(network, self._nodes, one.link or 0))
                    if one.node is None
                    else self._nodes[one.node]
                )
                rows.append((leak, one.stretch + 1, one.kind, one.name, pipe, node, *at, np.nan, np.nan))
        table = pd.DataFrame(rows, columns=list(_FITTINGS)).astype(_FITTINGS)
        table[["longitude", "latitude"]] = to_degrees(table[["x", "y"]].to_numpy(), self.crs)
        return table

    def features(self) -> Iterator[Feature]:
        """Yield each stretch, drawn the way that it is walked and then its branches, and the valves and hydrants."""
        network = self.network
        for (leak, number, stretch), row in zip(self, self.rows, strict=True):
            lines = [
                course(network, self._nodes, link)[:: 1 if network.from_node[link] == node else -1]
                for link, node in zip(stretch.route, stretch.nodes, strict=False)
            ]
            parts = [np.vstack([lines[0][:1], *(line[1:] for line in lines)])]
            parts += [course(network, self._nodes, pipe) for pipe in stretch.pipes if pipe not in stretch.route]
            name = say("common.labelled", label=self.label(leak, number), text=stretch_name(network, stretch))
            chance = say("stretch.chance", percent=100 * stretch.chance) if self.has_probabilities else None
            size = say("stretch.size", length_m=stretch.length_m, diameter_mm=row["diameter_mm"])
            description = joined(size, stretch.material, chance, separator=", ")
            yield Feature("stretch", name, "MultiLineString", parts, _flat(row), description, _RED, is_destination=True)
        for row in self.fitting_table().to_dict("records"):
            name = joined(say(f"gis.kind.{row['kind']}"), row["name"])
            yield point(row["kind"], name, np.array([row["x"], row["y"]]), row)


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    return {key: ", ".join(value) if isinstance(value, list) else value for key, value in row.items()}


def without_blank_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table without the columns that say nothing, such as latitudes where no system was given."""
    return table.loc[:, (table.notna() & (table != "")).any()] if len(table) else table


def route_sheets(stretches: pd.DataFrame, fittings: pd.DataFrame | None = None) -> dict[str, pd.DataFrame]:
    """Return these tables as a workbook's sheets. That of valves and hydrants is left out if there are none."""
    sheets = {"stretches": stretches}
    if fittings is not None and len(fittings):
        sheets["fittings"] = fittings.assign(kind=[say(f"stretch.kind.{kind}") for kind in fittings["kind"]])
    return {
        say(f"stretch.sheet.{name}"): without_blank_columns(table).rename(
            columns=lambda key: say(f"stretch.column.{key}")
        )
        for name, table in sheets.items()
    }
