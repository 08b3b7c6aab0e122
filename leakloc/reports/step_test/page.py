"""A step test, for the terminal and as a page."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from leakloc.messages import number, say
from leakloc.reports.common.plain import plain_table
from leakloc.reports.run.words import length_text, percent_text
from leakloc.reports.step_test.zone import NarrowedZone

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = ["section", "shut", "drop_m3h", "night_use_m3h", "loss_m3h", "uncertainty_m3h", "loss_m3h_km", "significant"]


def _headline(sections: pd.DataFrame) -> str:
    clear = sections[sections["significant"]]
    if clear.empty:
        return say("step_test.no_loss")
    worst = clear.loc[clear["loss_m3h"].idxmax()]
    return say(
        "step_test.worst", name=worst["section"], loss_m3h=worst["loss_m3h"], margin_m3h=worst["uncertainty_m3h"]
    )


def _shown(sections: pd.DataFrame) -> pd.DataFrame:
    table = sections[_SHOWN].assign(shut=[number(time, "time") for time in sections["shut"]])
    if "leak_probability" in sections:  # a plan's sections overlap, so a loss per km says little
        table = table.drop(columns="loss_m3h_km").assign(
            leak_probability=sections["leak_probability"].map(percent_text)
        )
    if not sections["night_use_m3h"].any():
        table = table.drop(columns=["drop_m3h", "night_use_m3h"])
    return table.dropna(axis=1, how="all").rename(columns=lambda key: say(f"step_test.heading_{key}"))


def summary(sections: pd.DataFrame, remaining: str | None, zone: NarrowedZone | None) -> str:
    parts = [zone.headline() if zone else _headline(sections), plain_table(_shown(sections))]
    if remaining:
        parts.append(say("step_test.rest_takes", flow=remaining))
    return "\n\n".join([*parts, "\n".join(zone.lines())] if zone else parts)


def plot_steps(readings: pd.DataFrame, sections: pd.DataFrame, meters: Sequence[str]) -> "Figure":
    from leakloc.reports.common.figures import BLUE, GREY, INK, RED, legend_above, name_meters, new_figure, time_axis

    figure, (axes,) = new_figure(height_in=4)
    used, flow = readings["used"], readings["flow_m3h"]
    axes.plot(flow[used], ".", color=BLUE, markersize=4, label=say("step_test.readings"))
    axes.plot(flow[~used], "x", color=GREY, markersize=4, label=say("step_test.left_out"))
    axes.plot(readings["fitted_m3h"], color=RED, drawstyle="steps-post", linewidth=1.2, label=say("step_test.fitted"))
    for name, shut in zip(sections["section"], sections["shut"], strict=True):
        axes.axvline(shut, color=GREY, linewidth=0.8, linestyle=":")
        place = {"xycoords": ("data", "axes fraction"), "xytext": (3, -3), "textcoords": "offset points"}
        axes.annotate(name[:24], (shut, 1), rotation=90, va="top", fontsize=8, color=INK, **place)  # type: ignore[arg-type]
    axes.set_ylabel(say("step_test.inflow_axis"))
    name_meters(axes, meters)
    time_axis(axes)
    legend_above(figure)
    return figure


def page(
    sections: pd.DataFrame,
    remaining: str | None,
    readings: pd.DataFrame,
    meters: Sequence[str],
    zone: NarrowedZone | None,
    assumptions: Sequence[str],
    warnings: Sequence[str],
) -> str:
    from leakloc.reports.common.page import Chart, Fact, Section, Table, render_page

    clear = sections["significant"]
    caption = say("step_test.caption")
    main = [
        say(f"step_test.heading_{key}") for key in ("section", "loss_m3h", "significant", "uncertainty_m3h", "shut")
    ]
    facts = [Fact(say("step_test.clear_sections"), say("step_test.share", clear=clear.sum(), total=len(sections)))]
    if remaining:  # sections that overlap cannot be added up
        facts.append(Fact(say("step_test.their_losses"), f"{number(sections['loss_m3h'][clear].sum(), ',.2f')} m³/h"))
        facts.append(Fact(say("step_test.rest"), remaining, say("step_test.rest_hint")))
    if zone:
        lengths_m = {"now": zone.suspicion.zone_length_m, "before": zone.earlier_length_m}
        facts = [Fact(say(f"step_test.zone.{when}"), length_text(one)) for when, one in lengths_m.items()] + facts
    return render_page(
        title=say("step_test.title"),
        lead=zone.headline() if zone else _headline(sections),
        tone="alert" if clear.any() or zone else "good",
        facts=facts,
        sections=[
            Section(say("step_test.zone.title"), zone.blocks() if zone else []),
            Section(say("step_test.by_section"), [Table(_shown(sections), caption, main_columns=main)]),
            Section(say("step_test.inflow"), [Chart(plot_steps(readings, sections, meters))]),
        ],
        assumptions=assumptions,
        warnings=warnings,
    )
