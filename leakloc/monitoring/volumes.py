"""The table of volumes that a water balance starts from."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats
from leakloc.errors import InputError
from leakloc.hydraulics.model import Model, load_model
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.sources import Source
from leakloc.measurements.table import Column, Table, read_table
from leakloc.measurements.units import FLOW
from leakloc.notes import Notes, listing

_ALIASES = {
    "district": "district, dma, zone, sector, secteur, area, name, nom, commune, reseau",
    "period": "period, periode, year, annee, exercice, month, mois, quarter, trimestre",
    "days": "days, period days, duration, jours, nombre de jours, duree",
    "system_input": "system input*, input, input volume, inflow, supplied, volume mis en distribution, "
    "mis en distribution, volume distribue, volume introduit, volume produit, production",
    "exported": "exported, exports, water exported, volume exporte, exporte, vente en gros",
    "billed_metered": "billed metered*, facture mesure, volume facture mesure, volume comptabilise, comptabilise",
    "billed_unmetered": "billed unmetered*, facture non mesure, volume facture non mesure, forfait, volume au forfait",
    "billed": "billed, billed authorised*, billed authorized*, billed volume, billed consumption, "
    "volume facture, facture",
    "unbilled_metered": "unbilled metered*, non facture mesure, volume non facture mesure",
    "unbilled_unmetered": "unbilled unmetered*, non facture non mesure, volume de service, volume sans comptage",
    "unbilled": "unbilled, unbilled authorised*, unbilled authorized*, unbilled consumption, non facture, "
    "volume non facture, volume autorise non facture",
    "unauthorised": "unauthorised*, unauthorized*, theft, illegal use, vol, vols, fraude, branchements illicites",
    "meter_errors": "meter errors, meter error, metering errors, meter inaccuracies, metering inaccuracies, "
    "under registration, sous comptage, erreurs de comptage",
    "apparent_losses": "apparent losses, apparent, commercial losses, pertes apparentes, pertes commerciales",
    "mains": "mains, mains length, length of mains, length, pipe length, network length, lineaire*, longueur, "
    "longueur du reseau",
    "connections": "connections, service connections, number of connections, branchements, nombre de branchements",
    "private": "private pipes, private pipe length, private length, service pipes, longueur des branchements",
    "pressure": "pressure, mean pressure, average pressure, pression, pression moyenne",
    "supply": "supply, supply hours, hours of supply, heures de distribution, plage horaire",
    "model": "model, modele",
}
_COLUMNS = [Column(key, aliases.split(", "), required=key == "system_input") for key, aliases in _ALIASES.items()]
_SHEETS = ("volumes", "balance", "bilan")


def read_volumes(source: Source, model: Model | None, options: ReadingOptions, notes: Notes) -> pd.DataFrame:
    """A row per district and period, each district's periods in the order of time. Unknown sizes are NaN."""
    table = read_table(source, _COLUMNS, what="table of volumes", sheet=_SHEETS, notes=notes, options=options)
    if not len(table):
        raise InputError(f"{table.where} has headings and no rows. `leakloc example` writes a table to fill in.")
    if not any(table.has(key) for key in ("billed", "billed_metered", "billed_unmetered")):
        raise InputError(f"{table.where} needs a column headed 'billed', or 'billed metered' and 'billed unmetered'.")
    read = {table.heading(key) for key in _ALIASES if table.has(key)}
    if ignored := [repr(heading) for heading in table.headings if heading and heading not in read]:
        notes.warn(f"In {table.where}, these columns were not used: {listing(ignored)}.")
    districts = pd.Series(table.text("district")).replace("", None).ffill().fillna("District").tolist()
    days = _days(table, notes)
    system_input = _volume(table, "system_input", days)
    _require(table, "system_input", system_input > 0, "must be given, and above zero")
    billed = _total(table, "billed", ("billed_metered", "billed_unmetered"), days)
    billed_key = next(key for key in ("billed", "billed_metered", "billed_unmetered") if table.has(key))
    _require(table, billed_key, np.isfinite(billed), "is missing; write 0 if nothing was billed")
    unbilled = _total(table, "unbilled", ("unbilled_metered", "unbilled_unmetered"), days)
    apparent = _total(table, "apparent_losses", ("unauthorised", "meter_errors"), days)
    if np.isnan(unbilled).any():
        notes.assume("Where no unbilled authorised use is given, it was taken as zero.")
    if np.isnan(apparent).any():
        notes.assume("Where no apparent losses are given, all losses were taken as real.")
    volumes = pd.DataFrame(
        {
            "district": districts,
            "period": table.text("period"),
            "days": days,
            "system_input_m3": system_input,
            "billed_m3": billed + np.nan_to_num(_volume(table, "exported", days)),
            "unbilled_m3": np.nan_to_num(unbilled),
            "apparent_losses_m3": np.nan_to_num(apparent),
            **_sizes(table, districts, model, notes),
            "place": [table.place(row, "system_input") for row in range(len(table))],
        }
    )
    return _in_time_order(volumes, notes)


def _require(table: Table, key: str, right: Bools, rule: str) -> None:
    if not right.all():
        raise InputError(f"{table.place(int(np.argmin(right)), key)}: the value {rule}.")


def _volume(table: Table, key: str, days: Floats) -> Floats:
    is_rate = table.unit(key) in FLOW
    values = table.numbers(key, to="m3/d" if is_rate else "m3", blank=np.nan) * (days if is_rate else 1.0)
    _require(table, key, ~(values < 0), "cannot be negative")
    return values


def _total(table: Table, key: str, part_keys: tuple[str, ...], days: Floats) -> Floats:
    """A volume given whole or in parts; NaN where it is given neither way."""
    whole, parts = _volume(table, key, days), np.array([_volume(table, part, days) for part in part_keys])
    summed = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    rounding = 1 + 1e-3 * whole
    too_much, too_little = summed > whole + rounding, parts.sum(axis=0) < whole - rounding
    _require(table, key, ~(too_much | too_little), "is not the sum of its parts in the same row")
    return np.where(np.isnan(whole), summed, whole)


def _period(label: str) -> pd.Period | None:
    """`2024`, `2024-Q1`, `T1 2024`, `2024-03` or `03/2024`, or the first of a month as a spreadsheet stores that."""
    text = label.strip().upper()
    if year := re.fullmatch(r"((?:19|20)\d\d)(?:\.0)?", text):
        return pd.Period(year[1], "Y")
    for pattern in (
        r"(?P<year>(19|20)\d\d)[-/ ]?(?P<quarter>[QT])?(?P<part>\d\d?)(-01([ T]00:00(:00)?)?)?",
        r"(?P<quarter>[QT])?(?P<part>\d\d?)[-/ ](?P<year>(19|20)\d\d)",
    ):
        if (found := re.fullmatch(pattern, text)) and 1 <= int(found["part"]) <= (4 if found["quarter"] else 12):
            joint, span = ("Q", "Q") if found["quarter"] else ("-", "M")
            return pd.Period(f"{found['year']}{joint}{int(found['part'])}", span)
    return None


def days_in(label: str) -> float:
    period = _period(label)
    return np.nan if period is None else float(((period + 1).start_time - period.start_time).days)


def _days(table: Table, notes: Notes) -> Floats:
    given = table.numbers("days", to="d" if table.unit("days") else None, blank=np.nan)
    _require(table, "days", ~(given <= 0), "must be above zero")
    named = np.array([days_in(label) for label in table.text("period")])
    if (taken := np.isnan(given) & np.isfinite(named)).any():
        row = int(np.argmax(taken))
        notes.assume(f"Days were counted from the periods' names: {named[row]:.0f} in {table.text('period')[row]!r}.")
    days = np.where(np.isnan(given), named, given)
    if np.isnan(days).any():
        notes.warn("Periods of unknown length were taken as 365 days. If they are not years, add a column 'days'.")
    return np.nan_to_num(days, nan=365.0)


def _sizes(table: Table, districts: list[str], model: Model | None, notes: Notes) -> dict[str, Floats]:
    sizes = {
        "mains": table.numbers("mains", to="km", blank=np.nan),
        "connections": table.numbers("connections", blank=np.nan),
        "pressure": table.numbers("pressure", to="m", blank=np.nan),
        "supply": table.numbers("supply", blank=24.0),
    }
    for key, values in sizes.items():
        _require(table, key, ~(values <= 0), "must be above zero, or left empty")
    _require(table, "supply", sizes["supply"] <= 24, "is hours a day, 24 at most")
    private_km = table.numbers("private", to="km", blank=0.0)
    _require(table, "private", private_km >= 0, "cannot be negative")
    return {
        "mains_km": _with_model_lengths(table, sizes["mains"], districts, model, notes),
        "connections": sizes["connections"],
        "private_km": private_km,
        "pressure_m": sizes["pressure"],
        "supply_h": sizes["supply"],
    }


def _model_files(table: Table) -> list[Path | None]:
    """The models that a table names, each from the table's own folder."""
    folder = table.file.parent if table.file else Path()
    return [folder / name if name else None for name in table.text("model")]


def _with_model_lengths(
    table: Table, mains_km: Floats, districts: list[str], model: Model | None, notes: Notes
) -> Floats:
    def length_km(one: Model) -> float:
        total_km = float(one.network.length_m.sum() / 1000)
        notes.assume(f"The length of mains was taken from {one.name}: {total_km:,.1f} km.")
        return total_km

    files, lengths = _model_files(table), mains_km.copy()
    for file in dict.fromkeys(filter(None, files)):
        if (rows := np.isnan(lengths) & np.array([file == other for other in files])).any():
            lengths[rows] = length_km(load_model(file, notes))
    lacking = dict.fromkeys(np.array(districts)[np.isnan(lengths)].tolist())
    if model is not None and len(lacking) > 1:
        raise InputError(
            f"--model can give one district its length, and {listing(lacking)} all lack one. "
            f"In {table.where}, name each district's .inp file in a column headed 'model'."
        )
    if model is not None and not lacking:
        notes.warn(f"{model.name} was not needed: the table gives every length.")
    return np.nan_to_num(lengths, nan=length_km(model)) if model is not None and lacking else lengths


def _in_time_order(volumes: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    if len(twice := volumes[volumes.duplicated(["district", "period"])]):
        row = twice.iloc[0]
        raise InputError(
            f"{row['place']}: {row['district']} has a second row for the period {row['period']!r}. "
            "Give each row its own district or period."
        )
    periods = [_period(label) for label in volumes["period"]]
    ends = [period.end_time for period in periods if period is not None]
    if len(ends) < len(periods) and volumes["district"].duplicated().any():
        notes.assume("Each district's last row was taken as its latest period.")
    order = pd.DataFrame(
        {"district": pd.factorize(volumes["district"])[0], "end": ends if len(ends) == len(periods) else 0}
    )
    return volumes.loc[order.sort_values(["district", "end"], kind="stable").index].reset_index(drop=True)
