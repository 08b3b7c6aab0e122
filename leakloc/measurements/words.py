"""The English and French words by which headings and sheets are recognised, in folded form."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

Quantity = Literal["pressure", "head", "level", "flow"]
Role = Literal["pressures", "levels", "flows", "baseline", "baseline_levels", "baseline_flows", "sensors"]


def unaccented(text: str) -> str:
    """Lower case, without accents, and with superscripts and unusual spaces made plain."""
    if text.isascii():
        return text.lower()
    plain = unicodedata.normalize("NFKD", text.casefold().replace("œ", "oe"))
    return "".join(letter for letter in plain if unicodedata.category(letter) not in ("Mn", "Cf"))


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """The words of a heading with single spaces between them: `Débit_Moyen` gives `debit moyen`."""
    return " ".join(re.findall(r"[^\W_]+", unaccented(text)))


def _phrases(text: str) -> tuple[str, ...]:
    return tuple(phrase.strip() for phrase in text.split(","))


FRENCH_TIME = _phrases("heure, heures, horodatage, horodate, temps, jour, dateheure, instant, horaire, duree")
TIME = (*FRENCH_TIME, *_phrases("time, times, timestamp, datetime, date, dates, hour, hours, hr, hrs, elapsed, day"))
TIME_ALONE = _phrases("t, h, ts, dt, seconds, secondes, minutes, days, jours, utc")
DATE_PARTS = (
    _phrases("year, annee, an"),
    _phrases("month, mois"),
    _phrases("day, jour"),
    _phrases("hour, heure"),
    _phrases("minute, minutes"),
    _phrases("second, seconde"),
)

LOGGER = _phrases(
    "logger, logger id, logger name, sensor, sensor id, sensor name, capteur, id capteur, nom capteur, nom du capteur, "
    "enregistreur, meter, meter id, compteur, debitmetre, name, nom, tag, tagname, site, site id, site name, station, "
    "point, point de mesure, device, device id, channel, voie, location, loggers, sensors, capteurs, id, identifiant"
)
ELEMENT = _phrases(
    "model id, id modele, id du modele, epanet id, id epanet, model, modele, element, element id, model node, node, "
    "node id, noeud, id noeud, noeud du modele, junction, junction id, jonction, link, link id, pipe, pipe id, "
    "conduite, troncon, tuyau, nodes, noeuds"
)
_MEAN = _phrases("mean, average, avg, moyenne, moy")
_EXTREME = _phrases("min, max, minimum, maximum, mini, maxi")
VALUE = _MEAN + _phrases("value, valeur, reading, mesure, measurement, values, valeurs, val")
UNIT = _phrases("unit, units, unite, unites, uom")
KIND = _phrases("kind, type, quantity, parameter, variable, measure, grandeur, parametre, nature, type de mesure")
STATUS = _phrases("status, statut, etat, quality, qualite, flag")
_REMARKS = _phrases(
    "comment, comments, commentaire, commentaires, remark, remarks, remarque, remarques, note, notes, observation, "
    "observations"
)
# Columns that loggers export beside their readings.
ASIDE = _EXTREME + STATUS + _REMARKS + _phrases("std, battery, batterie, temperature, index, row, record, no, ligne")

_QUANTITY_WORDS: dict[Quantity, tuple[str, ...]] = {
    "head": _phrases("head, heads, hgl, charge, charges, piezometrique, piezo, piezometric"),
    "level": _phrases("level, levels, niveau, niveaux, niv, depth"),
    "pressure": _phrases("pressure, pressures, pression, pressions, press"),
    "flow": _phrases("flow, flows, flowrate, debit, debits, discharge"),
}
QUANTITIES = {word: quantity for quantity, words in _QUANTITY_WORDS.items() for word in words}
_FILLERS = _phrases("total, hydraulic, hydraulique, cote, water, eau, d, de, du, en, in, at, au, rate, measured")
INFLOW = _phrases("inflow, total inflow, inflow total, debit entrant, debit total, debit d entree, apport, entree")

_BASELINE = _phrases("baseline, reference, ref, before, avant, temoin")
_SENSORS = _phrases("sensors, sensor, loggers, capteurs, capteur, enregistreurs, mapping, correspondance")


def is_time_heading(heading: str) -> bool:
    words = fold(re.sub(r"[(\[].*", "", heading)).split()
    if any(word.isdigit() for word in words):  # `T 1` and `Day-2` are names of tanks
        return False
    is_short_form = bool(words) and words[0] in TIME_ALONE and set(words[1:]) <= {"s", "min", "h", "d", "utc"}
    return is_short_form or any(word in TIME for word in words)


def quantity_in(text: str) -> Quantity | None:
    """What a heading says it measures. A `pressure head` is a pressure."""
    found = {QUANTITIES[word] for word in fold(text).split() if word in QUANTITIES}
    if found == {"pressure", "head"}:
        return "pressure"
    return found.pop() if len(found) == 1 else None


def is_generic(heading: str) -> bool:
    """Whether a heading says only what is measured (`Mean pressure`), not where."""
    words = fold(heading).split()
    return any(word in QUANTITIES or word in VALUE for word in words) and all(
        word in QUANTITIES or word in VALUE or word in _FILLERS for word in words
    )


def is_aside(heading: str) -> bool:
    words = [word for word in fold(re.sub(r"[(\[].*", "", heading)).split() if word not in QUANTITIES]
    return (len(words) == 1 and words[0] in ASIDE) or unaccented(heading).strip() in ("n°", "#")


def split_statistic(name: str) -> tuple[str, Literal["mean", "extreme"] | None]:
    """`J12 max` gives `J12` and which kind of statistic that is."""
    if found := re.fullmatch(r"(.+?)[\s_.-]+\(?([^\W\d_]+)[.)]?", name):
        if fold(found[2]) in _MEAN:
            return found[1], "mean"
        if fold(found[2]) in _EXTREME:
            return found[1], "extreme"
    return name, None


def without_quantity(heading: str) -> str:
    """`Pression J-12` gives `J-12`."""
    pieces = re.split(r"([\s_:()\[\]]+|(?<=[^\W\d]{4})[-.])", heading)
    kept = [piece for piece in pieces if fold(piece) not in QUANTITIES]
    return re.sub(r"^(at|au|en|de|du)\s+", "", "".join(kept).strip(" _:-.()[]"))


def role_of(sheet_name: str) -> Role | None:
    """What a sheet, or a file in a folder, holds according to its name."""
    words = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", sheet_name)).split()
    quantity = quantity_in(" ".join(words)) or ("flow" if "inflow" in words else None)
    if any(word in _BASELINE for word in words) or ("base" in words and (quantity or "ligne" in words)):
        return "baseline_flows" if quantity == "flow" else "baseline_levels" if quantity == "level" else "baseline"
    if quantity:
        return "flows" if quantity == "flow" else "levels" if quantity == "level" else "pressures"
    fillers = ("table", "list", "liste", "des", "de", "map")
    return "sensors" if words and all(word in _SENSORS or word in fillers for word in words) else None
