"""Units as people write them in headings and options."""

import re
from dataclasses import dataclass
from typing import Any

from leakloc.errors import InputError
from leakloc.hydraulics.units import CUBIC_FOOT_M3, FLOW_UNITS_M3S, FOOT_M, HOUR_S, INCH_M, PRESSURE_UNITS_M
from leakloc.measurements.words import unaccented

_GALLON_M3 = 231 * INCH_M**3

# EPANET's names of flow units -> ours.
FLOW_NAMES = {
    "LPS": "L/s",
    "CMH": "m3/h",
    "CMD": "m3/d",
    "GPM": "gpm",
    "CMS": "m3/s",
    "LPM": "L/min",
    "MLD": "ML/d",
    "CFS": "cfs",
    "MGD": "mgd",
    "IMGD": "imgd",
    "AFD": "afd",
}

ABOVE_SEA = "masl"  # metres that mark a head, whatever a heading calls it

# Each family gives SI per unit. Pressures count in metres of water, with EPANET's factors.
LENGTH = {"m": 1.0, "ft": FOOT_M, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "in": INCH_M, "mi": 5280 * FOOT_M, ABOVE_SEA: 1.0}
HEAD = PRESSURE_UNITS_M | {
    "mbar": PRESSURE_UNITS_M["bar"] / 1e3,
    "MPa": PRESSURE_UNITS_M["kPa"] * 1e3,
    "Pa": PRESSURE_UNITS_M["kPa"] / 1e3,
    "kg/cm2": 10.0,
    "cm": 1e-2,
    "mm": 1e-3,
    ABOVE_SEA: 1.0,
}
FLOW = {ours: FLOW_UNITS_M3S[theirs] for theirs, ours in FLOW_NAMES.items()} | {
    "L/h": 1e-3 / HOUR_S,
    "L/d": 1e-3 / 86400,
    "m3/min": 1 / 60,
    "m3/yr": 1 / (365 * 86400),
}
DURATION = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_FAMILIES = (
    LENGTH,
    HEAD,
    FLOW,
    DURATION,
    {"m/s": 1.0, "ft/s": FOOT_M},
    {"m3": 1.0, "L": 1e-3, "ML": 1e3, "hm3": 1e6, "ft3": CUBIC_FOOT_M3, "gal": _GALLON_M3, "Mgal": 1e6 * _GALLON_M3},
    {"m2": 1.0, "ft2": FOOT_M**2},
    {"/m": 1.0, "/km": 1e-3, "/ft": 1 / FOOT_M},
    {"%": 0.01},
)

_OTHER_SPELLINGS = {
    "m": "metre metres meter meters mce mh2o mwc mca mh mhead mdeau",
    ABOVE_SEA: "maod mngf",
    "ft": "feet foot pied pieds fth2o",
    "in": 'inch inches pouce pouces "',
    "mi": "mile miles",
    "bar": "bars barg",
    "mbar": "hpa",
    "psi": "psig",
    "kg/cm2": "kgf/cm2",
    "L/s": "ls l/sec ls-1 litres/s liters/s litre/s litres/second liters/second litres/sec litres/seconde",
    "L/min": "lmin",
    "L/h": "lph",
    "L/d": "l/j l/day l/jour",
    "m3/h": "m3h m3/hr m3/hour m3/heure m3h-1 mc/h",
    "m3/d": "m3d m3/day m3/j m3j m3/jour m3d-1",
    "m3/s": "m3s m3/sec m3s-1",
    "m3/yr": "m3/year m3/an m3/y m3/a",
    "ML/d": "ml/day ml/j",
    "gpm": "gal/min usgpm",
    "cfs": "ft3/s",
    "m/s": "ms mps m/sec ms-1",
    "ft/s": "fps fts",
    "L": "litres liters",
    "s": "sec secs seconds secondes",
    "min": "mins mn minutes",
    "h": "hr hrs hours heures",
    "d": "j days jours",
    "/m": "/ml /metre /meter",
    "/ft": "/foot",
    "%": "pct percent",
}
_SPELLINGS = (
    {name.casefold(): name for family in _FAMILIES for name in family}
    | {theirs.casefold(): ours for theirs, ours in FLOW_NAMES.items()}
    | {spelling: name for name, others in _OTHER_SPELLINGS.items() for spelling in others.split()}
)
# Without brackets these end a heading as words (`v_min`, `node_j`, `zone_d`), not as units.
_NEEDS_BRACKETS = ("min", "j", "d", "l", "ml", "mi", "pa", "mh")
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class Heading:
    name: str  # without the unit
    unit: str | None = None
    remark: str = ""  # what closing brackets hold, if it is no known unit


def find_unit(word: str) -> str | None:
    """Our name for a unit, however it is spelt: `m³/j` gives `m3/d`."""
    plain = unaccented(word[:_LONGEST_HEADING]).replace("\N{MINUS SIGN}", "-").strip(" ()[]")
    plain = re.sub(r"^(en|in)\s+(?=\S)", "", plain)
    plain = re.sub(r"(^|[\s_])(per|par)[\s_]", "/", plain)
    return _SPELLINGS.get(re.sub(r"[\s.^·']", "", plain).replace("_", "/"))


def without_datum(unit: str) -> str:
    return "m" if unit == ABOVE_SEA else unit


def require_unit(word: str, family: dict[str, float], where: str) -> str:
    unit = find_unit(word)
    if unit is None or unit not in family:
        raise InputError(f"{where}: {word!r} is not a unit that fits here. Use one of {', '.join(family)}.")
    return unit


def split_heading(heading: str) -> Heading:
    """Take the unit off the end of `Débit (l/s)`, `J1 [bar]`, `demand_m3h` or `Prix (DA/ml)`."""
    if len(heading) > _LONGEST_HEADING:
        return Heading(heading)
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", heading, re.DOTALL):
        name, inside = bracketed.groups()
        price = re.fullmatch(r"(?:[^\W\d]{2,5}|[€$£])\s*(/\s*(?:ml?|km|ft))", inside)
        unit = find_unit(inside) or (find_unit(price[1]) if price else None)
        return Heading(name, unit) if unit else Heading(heading, None, inside)
    for gap in re.finditer(r"[\s_,]+|(?=/)", heading):
        name, ending = heading[: gap.start()], heading[gap.end() :]
        if name and ending.casefold() not in _NEEDS_BRACKETS and (unit := find_unit(ending)):
            return Heading(name, unit)
    return Heading(heading)


def split_logger_heading(heading: str) -> Heading:
    """The same for a logger's name, which may well end in `_in` or `_S` without meaning inches or seconds."""
    part = split_heading(heading)
    return part if heading.endswith((")", "]")) or part.unit in HEAD | FLOW else Heading(heading)


def can_convert(unit: str, to: str) -> bool:
    return any(unit in family and to in family for family in _FAMILIES)


def convert(values: Any, unit: str, to: str) -> Any:
    """Numbers or arrays from one unit to another of its family."""
    for family in _FAMILIES:
        if unit in family and to in family:
            return values * (family[unit] / family[to])
    raise InputError(f"Values in {unit} cannot be converted to {to}.")
