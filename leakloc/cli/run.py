"""`leakloc run`."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from leakloc.cli.calibrate import CalibrationFolder, SettingsFile
from leakloc.cli.console import progress_bar, show_result
from leakloc.cli.genetic import with_genetic_options
from leakloc.cli.options import DEFAULT_OUT, Crs, ModelFile, NoReport, Out, Seed, Streets
from leakloc.cli.reading_options import Baseline, BaselineFlows, Flows, Sensors, with_reading_options
from leakloc.evolution.settings import GeneticSettings
from leakloc.measurements.options import ReadingOptions


def _leaks(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="What to look for")


Pressures = Annotated[
    Path,
    typer.Argument(metavar="PRESSURES", help="Table of pressures and tank levels; a workbook may hold all tables."),
]
Method = Annotated[str, _leaks("NAME", "genetic, or for comparison dense or correlation.")]
MinFlow = Annotated[float | None, _leaks("M3H", "The least flow of each leak, in m3/h.")]
MaxFlow = Annotated[float | None, _leaks("M3H", "The most flow of each leak, in m3/h.")]
MaxLeaks = Annotated[int, _leaks("N", "The most leaks to look for.")]
Exponent = Annotated[float | None, _leaks("N", "Of leak flow against pressure. By default 0.5 and 0 are both tried.")]
Candidates = Annotated[str | None, _leaks("FILE|A,B,C", "The only junctions where a leak may be.")]
CandidatePipes = Annotated[str | None, _leaks("FILE|A,B,C", "The only pipes where a leak may be.")]
Bursts = Annotated[Path | None, _leaks("FILE", "Table of past bursts by pipe, which makes those pipes likelier.")]
ZoneProbability = Annotated[float, _leaks("SHARE", "The chance of the leak that a search zone must hold.")]
Tolerance = Annotated[float | None, _leaks("M", "How far a pressure may be off for --method dense.  [default: 1.5]")]


@with_reading_options()
@with_genetic_options
def command(
    model: ModelFile,
    pressures: Pressures,
    *,
    flows: Flows = None,
    baseline: Baseline = None,
    baseline_flows: BaselineFlows = None,
    sensors: Sensors = None,
    settings: SettingsFile = None,
    calibration: CalibrationFolder = None,
    streets: Streets = None,
    crs: Crs = None,
    seed: Seed = 0,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
    method: Method = "genetic",
    min_flow: MinFlow = None,
    max_flow: MaxFlow = None,
    max_leaks: MaxLeaks = 3,
    leak_exponent: Exponent = None,
    candidates: Candidates = None,
    candidate_pipes: CandidatePipes = None,
    bursts: Bursts = None,
    zone_probability: ZoneProbability = 0.9,
    tolerance: Tolerance = None,
    genetic: GeneticSettings,
    reading: ReadingOptions,
) -> None:
    """Find a leak from logger readings, and map where to search.

    The verdict is leak, no_leak, inconclusive or model_mismatch, and each exits 0.
    """
    from leakloc.api.locate import locate

    with progress_bar() as progress:
        result = locate(
            model,
            pressures,
            flows,
            baseline=baseline,
            baseline_flows=baseline_flows,
            sensors=sensors,
            reading=reading,
            settings=settings,
            calibration=calibration,
            method=cast(Any, method),  # checked there
            min_flow_m3h=min_flow,
            max_flow_m3h=max_flow,
            max_leaks=max_leaks,
            leak_exponent=leak_exponent,
            candidates=candidates,
            candidate_pipes=candidate_pipes,
            bursts=bursts,
            zone_probability=zone_probability,
            tolerance_m=tolerance,
            genetic=genetic,
            streets=streets,
            crs=crs,
            seed=seed,
            progress=progress,
        )
        progress("Saving", 0, 1)
        saved = result.save(out, report=not no_report)
    show_result(result, saved)
