"""The report of a leak search: first what a crew needs, then what an engineer checks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from leakloc.hydraulics.units import HOUR_S
from leakloc.messages import number, say
from leakloc.reports.common.output import InputFile
from leakloc.reports.common.page import Block, Bullets, Chart, Fact, Section, Table, Tone, render_page
from leakloc.reports.common.plain import rounded
from leakloc.reports.common.route_blocks import stretch_table
from leakloc.reports.common.sheets import worded
from leakloc.reports.run import figures, words
from leakloc.reports.run.findings import LeakFindings

_TONES: dict[str, Tone] = {"leak": "alert", "no_leak": "good", "inconclusive": "caution", "model_mismatch": "caution"}
_PANELS_PER_FIGURE = 12  # fills its rows, whether they hold two or three
_MAX_PANELS = 36
# fmt: off
_MAIN_COLUMNS = (
    "pipe", "probability", "score", "street", "length_m", "rank",
    "logger", "fault", "rmse_before", "rmse_after", "unit",
)
# fmt: on
_FORMATS = dict.fromkeys(["diameter_mm", "length_m", "cumulative_length_m", "cumulative_probability"], "{:,.0f}")
_FORMATS |= {"probability": "{:.1f}", "score": "{:.3f}"}
_FORMATS |= dict.fromkeys(["mean_residual_before", "mean_residual_after", "rmse_before", "rmse_after"], "{:z.2f}")


def report(
    findings: LeakFindings, assumptions: Sequence[str], warnings: Sequence[str], inputs: Sequence[InputFile]
) -> str:
    outcome = findings.outcome
    advice = [*words.smallest_leak_sentences(findings), *words.advice_sentences(findings)]
    return render_page(
        title=say("run.title", model=findings.model.name),
        subtitle=words.periods_text(findings),
        lead=[words.headline(findings), *words.first_steps(findings), outcome.reason, *words.events(findings)],
        tone=_TONES[outcome.verdict],
        facts=_facts(findings),
        sections=[
            Section(say("run.what_happened"), _cause_blocks(findings)),
            Section("", [figures.zone_map(findings)]),
            Section(say("run.where" if outcome.verdict == "leak" else "run.the_best_guess"), _zone_blocks(findings)),
            Section(say("run.can_show"), [Bullets(advice)] if advice else []),
            Section(say("run.pressures"), _fit_blocks(findings)),
            Section(say("run.balance"), _balance_blocks(findings)),
            Section(say("run.the_search"), _search_blocks(findings, inputs)),
        ],
        assumptions=assumptions,
        warnings=warnings,
    )


def _facts(findings: LeakFindings) -> list[Fact]:
    outcome, facts = findings.outcome, []
    if outcome.leaks:
        flow_m3s = sum(leak.flow_m3s for leak in outcome.leaks)
        pipes = findings.zoned_pipes
        length_m, whole_m = findings.network.length_m[pipes].sum(), findings.network.length_m.sum()
        share = say("run.share", count=len(pipes), share=words.percent_text(length_m / max(whole_m, 1e-9)))
        daily = say("run.daily", flow_ls=flow_m3s * 1000, daily_m3=flow_m3s * HOUR_S * 24)
        label = say("run.leak_flow" if outcome.verdict == "leak" else "run.best_guess")
        facts.append(Fact(label, words.flow_text(flow_m3s), daily))
        facts.append(Fact(say("run.to_search"), words.length_text(length_m), share))
        if (probability := outcome.leaks[0].zone.probability) is not None and outcome.verdict == "leak":
            hint = say("run.on_coloured" if len(outcome.leaks) == 1 else "run.for_largest")
            facts.append(Fact(say("run.chance_there"), words.percent_text(probability), hint))
    is_unseen = outcome.verdict in ("inconclusive", "no_leak")
    if outcome.leak_probability is not None and is_unseen:
        facts.append(Fact(say("run.leak_chance"), words.percent_text(outcome.leak_probability), say("run.even_odds")))
    if outcome.smallest_leak_m3s and np.isfinite(outcome.smallest_leak_m3s) and is_unseen:
        facts.append(
            Fact(say("run.smallest_visible"), words.flow_text(outcome.smallest_leak_m3s), say("run.typical_pipe"))
        )
    if np.isfinite(rmse_m := findings.fit_figures["rmse_after_m"]):
        hint = say("run.typical_miss", count=findings.sound_pressures.logger.nunique())
        facts.append(Fact(say("run.pressure_fit"), f"{number(rmse_m, '.2f')} m", hint))
    return facts


def _cause_blocks(findings: LeakFindings) -> list[Block]:
    causes = findings.outcome.causes
    if all(cause.kind == "leak" for cause in causes):  # the lead has said it all
        return []
    chances = [(words.cause_sentence(findings, one), words.percent_text(one.probability)) for one in causes]
    return [Bullets([say("run.cause_with_chance", cause=cause, chance=chance) for cause, chance in chances])]


def _zone_blocks(findings: LeakFindings) -> list[Block]:
    blocks: list[Block] = []
    leaks = findings.outcome.leaks
    for rank, leak in enumerate(leaks, start=1):
        name = say("common.labelled", label=words.leak_name(findings, leak), text="") if len(leaks) > 1 else ""
        node, pipe = words.node_text(findings, leak.node), words.link_text(findings, leak.pipe)
        place = say("run.place", size=words.size_text(leak), node=node, pipe=pipe)
        blocks.append(f"{name}{place} {words.zone_sentence(findings, leak)}")
        if name:  # one map cannot come close to several places
            blocks.append(Chart(replace(figures.zone_map(findings), focus_links=leak.zone.pipes.tolist()).figure()))
        blocks.append(stretch_table(findings.routes, rank, name + say("run.by_stretch")))
        streets, pipes = (
            table[table.leak == rank].drop(columns="leak") for table in (findings.streets, findings.suspects)
        )
        if 0 < len(streets) <= 0.75 * len(pipes):  # else the names are not streets, or add nothing to the pipes
            streets = streets.assign(street=streets.street.replace("", say("run.no_name")))
            blocks.append(replace(_table(streets, name + say("run.by_street")), max_rows=12))
        if (pipes.tag == pipes.street).all():
            pipes = pipes.drop(columns="tag")
        pipes = pipes.drop(
            columns=[column for column in ("street", "tag") if column in pipes and not pipes[column].any()]
        )
        table = _table(pipes, name + say("run.by_pipe"))
        blocks.append(replace(table, link_column=say("run.heading.pipe")))
    return blocks


def _table(data: pd.DataFrame, caption: str) -> Table:
    """Return a table with headings for people, and its probabilities as percentages."""
    headings = {column: say(f"run.heading.{column}") for column in data.columns}
    percents = {column: data[column] * 100 for column in headings if column.endswith("probability")}
    formats = {str(heading): _FORMATS[column] for column, heading in headings.items() if column in _FORMATS}
    main = [headings[column] for column in _MAIN_COLUMNS if column in headings]
    return Table(data.assign(**percents).rename(columns=headings), caption, formats, main_columns=main)


def _fit_blocks(findings: LeakFindings) -> list[Block]:
    fit, loggers = findings.fit, findings.loggers
    remarks = [words.fit_sentence(findings), say("run.simulated_by_epanet")]
    if findings.outcome.verdict != "model_mismatch":
        remarks.append(say("run.some_miss_remains"))
    blocks: list[Block] = [" ".join(remarks)]
    if findings.outcome.faults:
        blocks.append(Bullets([fault.sentence for fault in findings.outcome.faults]))
    if len(findings.sound_pressures):
        caption = figures.correlation_caption(findings)
        blocks.append(Chart(figures.correlation_figure(findings), caption))
    columns = [column for column, sensor in enumerate(fit.sensors) if sensor.kind == "pressure"]
    columns.sort(key=lambda column: (not loggers.fault.iloc[column], -np.nan_to_num(loggers.rmse_before.iloc[column])))
    blocks += _series_charts(findings, columns, say("run.pressures_caption"))
    table = loggers.assign(
        unit=loggers.unit.str.replace("3", "³"), fault=[one and words.fault_text(one) for one in loggers.fault]
    )
    table = table.reset_index().drop(columns=[] if findings.outcome.faults else ["fault"])
    return [*blocks, _table(table, say("run.by_logger"))]


def _series_charts(findings: LeakFindings, columns: list[int], caption: str) -> list[Block]:
    shown = columns[:_MAX_PANELS] if len(findings.fit.times) > 1 else []
    if len(shown) < len(columns):
        caption += f" {say('run.others_in_workbook', count=len(columns) - len(shown))}"
    starts = range(0, len(shown), _PANELS_PER_FIGURE)
    return [
        Chart(
            figures.series_figure(findings, shown[start : start + _PANELS_PER_FIGURE]), caption * (start == starts[-1])
        )
        for start in starts
    ]


def _balance_blocks(findings: LeakFindings) -> list[Block]:
    meters = [column for column, sensor in enumerate(findings.fit.sensors) if sensor.kind != "pressure"]
    is_metered = findings.balance.supply_m3h.notna().any()
    caption = say("run.supply_caption") if is_metered and findings.network.tanks else ""
    chart = Chart(figures.balance_figure(findings), caption)
    return [words.balance_sentence(findings), chart, *_series_charts(findings, meters, say("run.flows_caption"))]


def _search_blocks(findings: LeakFindings, inputs: Sequence[InputFile]) -> list[Block]:
    settings = {name: value for name, value in findings.settings.items() if value not in (None, {})}
    settings |= settings.pop("genetic", {})
    files = dict.fromkeys(one.path.name for one in inputs if one.path)
    described = say("run.settings", settings=", ".join(f"{name}={value}" for name, value in settings.items()))
    blocks: list[Block] = [f"{described} {say('run.files', files=', '.join(files))}" if files else described]
    if len(findings.convergence):
        blocks.append(Chart(figures.convergence_figure(findings), say("run.convergence_caption")))
    if sizes := findings.outcome.error_sizes:
        table = pd.DataFrame(
            map(_error_row, sizes, sizes.values()), columns=[say("run.error_kind"), say("run.error_size")]
        )
        blocks.append(Table(table, say("run.errors_caption")))
    return blocks


def _error_row(key: str, size: float) -> tuple[str, str]:
    """Return the name and size of a source of error, from a key that ends in its unit, such as `logger noise, m`."""
    name, _, unit = key.rpartition(", ")
    return worded(
        "error_source.", name
    ), f"{rounded(size if unit == 'm' else 100 * size)} {worded('error_unit.', unit)}"
