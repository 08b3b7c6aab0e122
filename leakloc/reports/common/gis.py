"""A map as files: GeoJSON for a GIS, KML for Google Earth, and GPX for a phone or a GPS."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.fieldwork.earth import DEGREE_DECIMALS, to_degrees
from leakloc.hydraulics.network import LinkKind, Network
from leakloc.messages import say, translated
from leakloc.reports.common.output import jsonable
from leakloc.reports.common.positions import course, middle_of, placed_nodes

if TYPE_CHECKING:
    from leakloc.reports.common.colouring import Colouring

MAP = "map"  # the files of a job that has no zones
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_GREY = "#8a96a3"


@dataclass(frozen=True, eq=False)
class Feature:
    kind: str  # the same in every language, as the properties are
    name: str
    shape: Literal["Point", "LineString", "MultiLineString"]
    parts: Sequence[Floats]  # rows of (x, y); only a MultiLineString has several
    properties: Mapping[str, Any] = field(default_factory=dict)
    description: str = ""
    colour: str = _GREY
    is_destination: bool = False  # someone is to go there


def point(kind: str, name: str, at: Floats, properties: Mapping[str, Any], description: str = "") -> Feature:
    return Feature(kind, name, "Point", [at.reshape(1, 2)], properties, description, is_destination=True)


def with_degrees(table: pd.DataFrame, network: Network, crs: str | None) -> pd.DataFrame:
    """Return a table that has a column `node` with their latitudes and longitudes, if the system is known."""
    if crs is None:
        return table
    longitude, latitude = to_degrees(placed_nodes(network)[[network.node_index[one] for one in table["node"]]], crs).T
    return table.assign(latitude=latitude, longitude=longitude)


def link_features(network: Network, table: pd.DataFrame, colouring: "Colouring | None") -> list[Feature]:
    """Return a line for every link, in the colour of the report's map, with its row of `table`, which is by ID."""
    nodes, rows, features = placed_nodes(network), table.to_dict("index"), []
    texts = colouring.texts() if colouring else [""] * network.link_count
    for link, name in enumerate(network.link_ids):
        kind = "pipe" if network.is_pipe[link] else "pump" if network.link_kind[link] == LinkKind.PUMP else "valve"
        own = {"id": name, "diameter_mm": round(network.diameter_m[link] * 1000, 3), "length_m": network.length_m[link]}
        feature = Feature(kind, name, "LineString", [course(network, nodes, link)], own | rows.get(name, {}))
        if colouring and (shade := colouring.classes.of_element[link]) >= 0:
            text = say("common.labelled", label=colouring.title, text=texts[link])
            feature = replace(feature, description=text, colour=colouring.classes.colours[shade])
        features.append(feature)
    return features


def point_features(
    network: Network,
    kind: str,
    ids: Sequence[str],
    table: pd.DataFrame,
    *,
    on_links: bool = False,
    visited: bool = True,
) -> Iterator[Feature]:
    """Yield a point for each row of `table`, at the node with that ID or halfway along the link."""
    nodes = placed_nodes(network)
    for name, row in zip(ids, table.to_dict("records"), strict=True):
        if (index := (network.link_index if on_links else network.node_index).get(name)) is not None:
            at = middle_of(course(network, nodes, index)) if on_links else nodes[index]
            found = point(kind, name, at, {"id": name, **row}, say(f"gis.kind.{kind}"))
            yield replace(found, is_destination=visited)


def map_files(title: str, features: Sequence[Feature], crs: str | None, stem: str = MAP) -> dict[str, str]:
    """Return the map in the model's coordinates, and on Earth if the system is known. Without any places, nothing."""
    if not any(map(_is_placed, features)):
        return {}
    return {f"{stem}.geojson": _geojson(features, crs_members(crs))} | earth_files(stem, title, features, crs)


def earth_files(stem: str, title: str, features: Sequence[Feature], crs: str | None) -> dict[str, str]:
    """Return the files in longitude and latitude; none if nothing can be placed on Earth."""
    parts = [part for feature in features for part in feature.parts]
    if crs is None or not parts:
        return {}
    converted = iter(np.split(to_degrees(np.vstack(parts), crs), np.cumsum([len(part) for part in parts])))
    features = [replace(feature, parts=[next(converted) for _ in feature.parts]) for feature in features]
    if not (placed := list(filter(_is_placed, features))):
        return {}
    files = {f"{stem}-wgs84.geojson": _geojson(features, {}), f"{stem}.kml": _kml(title, placed)}
    destinations = [feature for feature in placed if feature.is_destination]
    return files | ({f"{stem}.gpx": _gpx(title, destinations)} if destinations else {})


def crs_members(crs: str | None) -> dict[str, Any]:
    """Return what tells a GIS the system of GeoJSON that is not in WGS 84, as was usual before RFC 7946."""
    if crs is None:
        return {"description": say("run.crs_unknown")}
    # EPSG:4326 puts latitude first, and EPANET, like CRS84, longitude.
    name = "OGC:1.3:CRS84" if crs == "EPSG:4326" else crs.replace(":", "::")
    return {"crs": {"type": "name", "properties": {"name": f"urn:ogc:def:crs:{name}"}}}


def _is_placed(feature: Feature) -> bool:
    return all(np.isfinite(part).all() for part in feature.parts)


def _geojson(features: Sequence[Feature], members: Mapping[str, Any]) -> str:
    def line(feature: Feature) -> str:
        parts = [part.tolist() for part in feature.parts]
        coordinates = {"Point": parts[0][0], "LineString": parts[0], "MultiLineString": parts}[feature.shape]
        geometry = {"type": feature.shape, "coordinates": coordinates} if _is_placed(feature) else None
        properties = jsonable({"kind": feature.kind, **feature.properties} | {"kind": feature.kind})
        return json.dumps({"type": "Feature", "geometry": geometry, "properties": properties}, allow_nan=False)

    opening = json.dumps(jsonable({"type": "FeatureCollection", **members, "features": []})).removesuffix("]}")
    return "\n".join([opening, ",\n".join(map(line, features)), "]}\n"])


def _child(parent: Element, tag: str, text: object) -> None:
    SubElement(parent, tag).text = _NOT_IN_XML.sub("", translated(text) if isinstance(text, str) else str(text))


def _xml(root: Element) -> str:
    ElementTree.indent(root, " ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _degrees(value: float) -> str:
    return f"{value:.{DEGREE_DECIMALS}f}"


def _without_markup(text: object) -> str:
    """Return text that stays text in Google Earth, which reads a name, a description or a value as HTML."""
    return str(translated(text) if isinstance(text, str) else text).replace("<", "‹").replace(">", "›")


def _kml(title: str, features: Sequence[Feature]) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _child(document, "name", _without_markup(title))
    for colour in dict.fromkeys(feature.colour for feature in features):
        style = SubElement(SubElement(document, "Style", id=f"line-{colour[1:]}"), "LineStyle")
        _child(style, "color", f"ff{colour[5:7]}{colour[3:5]}{colour[1:3]}")
        _child(style, "width", 2 if colour == _GREY else 4)
    folders = {kind: SubElement(document, "Folder") for kind in dict.fromkeys(feature.kind for feature in features)}
    for kind, folder in folders.items():
        _child(folder, "name", say(f"gis.kind.{kind}"))
    for feature in features:
        mark = SubElement(folders[feature.kind], "Placemark")
        _child(mark, "name", _without_markup(feature.name))
        if feature.description:
            _child(mark, "description", _without_markup(feature.description))
        _child(mark, "styleUrl", f"#line-{feature.colour[1:]}")
        data = SubElement(mark, "ExtendedData")
        for key, value in jsonable(feature.properties).items():
            if value not in (None, ""):
                _child(SubElement(data, "Data", name=key), "value", _without_markup(value))
        holder = SubElement(mark, "MultiGeometry") if len(feature.parts) > 1 else mark
        for part in feature.parts:
            shape = SubElement(holder, "Point" if feature.shape == "Point" else "LineString")
            _child(shape, "coordinates", " ".join(f"{_degrees(x)},{_degrees(y)}" for x, y in part.tolist()))
    return _xml(root)


def _gpx(title: str, features: Sequence[Feature]) -> str:
    """Return a waypoint at each point and at the start of each line, then each line as a track."""
    root = Element("gpx", version="1.1", creator="leakloc", xmlns="http://www.topografix.com/GPX/1/1")
    _child(SubElement(root, "metadata"), "name", title)

    def located(parent: Element, tag: str, at: Floats) -> Element:
        return SubElement(parent, tag, lat=_degrees(at[1]), lon=_degrees(at[0]))

    def describe(element: Element, feature: Feature) -> None:
        for tag, text in (("name", feature.name), ("desc", feature.description), ("type", feature.kind)):
            if text:
                _child(element, tag, text)

    for feature in features:
        describe(located(root, "wpt", feature.parts[0][0]), feature)
    for feature in (feature for feature in features if feature.shape != "Point"):
        describe(track := SubElement(root, "trk"), feature)
        for part in feature.parts:
            segment = SubElement(track, "trkseg")
            for at in part:
                located(segment, "trkpt", at)
    return _xml(root)
