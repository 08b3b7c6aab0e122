"""A leak search's files for other programs: result.json, the workbook, the zones and the model with its leaks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from leakloc.hydraulics.inp.editor import ModelEditor
from leakloc.hydraulics.units import HOUR_S
from leakloc.messages import say, translated
from leakloc.notes import Notes
from leakloc.reports.common.gis import Feature, crs_members, earth_files, point
from leakloc.reports.common.output import json_text
from leakloc.reports.common.positions import course, has_coordinates, placed_nodes
from leakloc.reports.common.routes import route_sheets
from leakloc.reports.common.sheets import flat, notes_table, worded, workbook_bytes
from leakloc.reports.common.siting import note_siting
from leakloc.reports.run import words
from leakloc.reports.run.findings import LeakFindings

ZONES = "zones.geojson"
_DEGREES = ["latitude", "longitude"]
LEAKY_MODEL = "model_with_leaks.inp"


def record(findings: LeakFindings) -> dict[str, Any]:
    """Return the part of result.json that is the answer."""
    outcome, network = findings.outcome, findings.network
    balance, mismatch, smallest_m3s = outcome.balance, outcome.mismatch, outcome.smallest_leak_m3s
    return {
        "verdict": outcome.verdict,
        "leaks": [_leak_record(findings, number) for number in findings.leaks.index],
        "causes": findings.causes.to_dict("records"),
        "headline": words.headline(findings),
        "reason": translated(outcome.reason),
        "leak_probability": outcome.leak_probability,
        "leak_start": outcome.start,
        "smallest_leak_m3h": None if smallest_m3s is None else smallest_m3s * HOUR_S,
        "advice": [row | {"node": row["node"] or None} for row in findings.advice.to_dict("records")],
        "faulty_loggers": [
            {"logger": fault.sensor.name, "fault": fault.kind, "detail": translated(fault.sentence)}
            for fault in outcome.faults
        ],
        "rivals": [[pair.first.kind, pair.second.kind] for pair in outcome.rivals],
        "mismatch": mismatch
        and {
            "closed_links": [network.link_ids[link] for link in mismatch.links],
            "loggers": [sensor.name for sensor in mismatch.sensors],
            "times": mismatch.times,
        },
        "fit": findings.fit_figures
        | {"boundaries_imposed": findings.fit.imposed}
        | dict(zip(("misfit_before", "misfit_after"), outcome.misfits or (None, None), strict=True)),
        "balance": balance
        and {"unexplained_m3h": balance.unexplained_m3s * HOUR_S, "tolerance_m3h": balance.tolerance_m3s * HOUR_S},
        "error_sizes": outcome.error_sizes,
        "period": findings.period,
        "baseline_period": findings.baseline_period,
        "settings": findings.settings,
    }


def _leak_record(findings: LeakFindings, number: int) -> dict[str, Any]:
    leak, found = findings.leaks.loc[number], findings.outcome.leaks[number - 1]
    zone = {
        "pipes": [findings.network.link_ids[pipe] for pipe in found.zone.pipes],
        "length_m": found.zone.length_m,
        "probability": found.zone.probability,
        "pipe_probabilities": found.pipe_probability[found.zone.pipes] if findings.has_probabilities else None,
    }
    own = leak[["node", "pipe", "street", *_DEGREES, "flow_m3h", "flow_error_m3h", "exponent"]].to_dict()
    return own | {"stretches": [row for row in findings.routes.rows if row["leak"] == number], "zone": zone}


def workbook(findings: LeakFindings, assumptions: Sequence[str], warnings: Sequence[str]) -> bytes:
    causes = findings.causes.assign(
        kind=[worded("run.kind.", kind) for kind in findings.causes.kind],
        element=[translated(cause.element) for cause in findings.outcome.causes],
        form=[worded("run.fault.", worded("run.form.", form)) for form in findings.causes.form],
    )
    sheets = {
        "summary": pd.DataFrame({"summary": [line for line in words.summary(findings).splitlines() if line]}),
        "leaks": findings.leaks.drop(columns=[] if findings.crs else _DEGREES),
        "causes": causes,
        "suspects": findings.suspects,
        "streets": findings.streets,
        "demands": findings.demands,
        "residuals": findings.residuals,
        "loggers": findings.loggers.assign(fault=[one and words.fault_text(one) for one in findings.loggers.fault]),
        "balance": findings.balance,
        "convergence": findings.convergence,
    }
    sheets = {name: flat(table).rename(columns=lambda key: say(f"run.column.{key}")) for name, table in sheets.items()}
    sheets["notes"] = notes_table(assumptions, warnings)
    summary, *others = ((say(f"run.sheet.{name}"), table) for name, table in sheets.items())
    routes = route_sheets(findings.routes.table(), findings.routes.fitting_table())
    return workbook_bytes(dict([summary, *routes.items(), *others]))


def zone_files(findings: LeakFindings, stem: str = "zones") -> dict[str, str]:
    """Return the zones pipe by pipe in the model's coordinates, and with their stretches on Earth if that is known."""
    own = list(_zone_features(findings))
    features = [
        {"type": "Feature", "geometry": _geometry(one), "properties": {"kind": one.kind, **one.properties}}
        for one in own
    ]
    files = {
        f"{stem}.geojson": json_text({"type": "FeatureCollection", **crs_members(findings.crs), "features": features})
    }
    if findings.crs is None:
        return files
    leaks, others = ([one for one in own if (one.kind == "leak") == is_leak] for is_leak in (True, False))
    title = say("run.title", model=findings.model.name)
    return files | earth_files(stem, title, [*leaks, *findings.routes.features(), *others], findings.crs)


def _geometry(feature: Feature) -> dict[str, Any] | None:
    points = feature.parts[0][0] if feature.shape == "Point" else feature.parts[0]
    return {"type": feature.shape, "coordinates": points} if np.isfinite(points).all() else None


def _zone_features(findings: LeakFindings) -> Iterator[Feature]:
    """Yield a line per pipe to search, a point per leak, and a line per link that seems shut."""
    network, placed = findings.network, placed_nodes(findings.network)
    for row in findings.suspects.to_dict("records"):
        yield Feature(
            "pipe", row["pipe"], "LineString", [course(network, placed, network.link_index[row["pipe"]])], row
        )
    rows = findings.leaks.drop(columns=_DEGREES).reset_index().to_dict("records")
    for leak, row in zip(findings.outcome.leaks, rows, strict=True):
        name = words.leak_name(findings, leak, numbered=True)
        yield point("leak", name, placed[leak.node], row, words.size_text(leak))
    for rank, link in enumerate(findings.outcome.mismatch.links if findings.outcome.mismatch else (), start=1):
        names = {"rank": rank, "pipe": network.link_ids[link], "street": findings.street_names[link]}
        name, line = say("run.is_closed", link=network.link_ids[link]), course(network, placed, link)
        yield Feature("closed_link", name, "LineString", [line], names, is_destination=True)


def leaky_model(findings: LeakFindings) -> bytes:
    """Return the user's file with the leaks added: as emitters where they follow pressure, else as demands."""
    editor = ModelEditor(findings.model.data, findings.network)
    if findings.settings["method"] == "dense":
        _set_mean_demands(editor, findings)
        return editor.to_bytes()
    for leak in findings.outcome.leaks:
        if leak.exponent:
            editor.add_emitter_leak(leak.node, leak.flow_m3s, leak.pressure_m, leak.exponent)
        else:
            editor.add_leak(leak.node, leak.flow_m3s)
    return editor.to_bytes()


def _set_mean_demands(editor: ModelEditor, findings: LeakFindings) -> None:
    """Write the dense method's demands: what a junction gains is constant, and what it loses comes off every use."""
    demands, old_m3s, new_m3s = findings.network.demands, findings.fit.old_demand_m3s, findings.fit.new_demand_m3s
    changed = ~np.isclose(new_m3s, old_m3s, rtol=1e-7, atol=1e-10)
    fell = changed & (new_m3s < old_m3s) & (old_m3s > 0)
    for entry in np.flatnonzero(fell[demands.node] & (demands.base_m3s != 0)):
        node = demands.node[entry]
        editor.set_base_demand(int(entry), demands.base_m3s[entry] * new_m3s[node] / old_m3s[node])
    for node in np.flatnonzero(changed & ~fell):
        editor.add_leak(node, new_m3s[node] - old_m3s[node])


def note_limits(findings: LeakFindings, notes: Notes) -> None:
    """Say where the files cannot hold the answer exactly."""
    network, leaks = findings.network, findings.outcome.leaks
    placed = has_coordinates(network)
    if not placed.any():
        notes.assume(say("run.no_coordinates", file=ZONES))
    elif findings.crs is None:
        notes.assume(say("run.own_coordinates", file=ZONES))
    note_siting(network, findings.crs, notes)
    if leaks and findings.fit.imposed:
        notes.assume(say("run.imposed", file=LEAKY_MODEL))
    if leaks and findings.settings["method"] == "dense" and np.isfinite(findings.fit.supply_m3s).any():
        notes.assume(say("run.mean_demands", file=LEAKY_MODEL))
    if network.emitter.any() and any(leak.exponent not in (0, network.emitter_exponent) for leak in leaks):
        notes.assume(say("run.one_exponent", file=LEAKY_MODEL, exponent=network.emitter_exponent))
