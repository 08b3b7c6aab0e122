"""The leak search from end to end."""

from dataclasses import replace

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from leakloc.localization.case import Case, Workbench, prepare
from leakloc.localization.evidence import current_pressures_m
from leakloc.localization.explanation import Explainer, Explanation
from leakloc.localization.fit import describe_fit
from leakloc.localization.options import SearchOptions
from leakloc.localization.outcome import FoundLeak, Outcome
from leakloc.localization.zones import central_nodes, shortest_zone
from leakloc.measurements.readings import Survey
from leakloc.notes import Notes, Progress, no_progress


def search(bench: Workbench, survey: Survey, options: SearchOptions | None = None, notes: Notes | None = None, progress: Progress = no_progress) -> Outcome:
    options, notes = options or SearchOptions(), notes or Notes()
    case = prepare(bench, survey, options)
    if options.method == "dense":
        from leakloc.localization.dense import search_dense

        return search_dense(case, notes, progress)
    if options.method == "correlation":
        from leakloc.localization.correlation import search_correlation

        return search_correlation(case, notes, progress)
    explainer = Explainer(case, notes, progress)
    found = explainer.refine(explainer.screen())
    log_odds = found.posterior.log_odds
    if log_odds < 40:
        log_odds -= max(0, found.round.errors.learn(found.round.learnt.sizes, robust=False).log_evidence - found.round.plain.log_evidence)
    verdict = "leak" if log_odds > 3 else "no_leak" if log_odds < -1.2 else "inconclusive"
    leaks = _found_leaks(found) if verdict != "no_leak" else ()
    return Outcome(
        verdict=verdict,
        reason=f"{log_odds:.1f} r{found.round.number}",
        leaks=leaks,
        fit=describe_fit(case, leaks) if options.explain else None,
        history=found.history,
        leak_probability=float(expit(log_odds)),
        balance=found.round.balance,
        error_sizes=found.round.errors.standard_deviations(found.round.learnt.sizes),
    )


def _found_leaks(found: Explanation) -> tuple[FoundLeak, ...]:
    case, sites, posterior = found.round.case, found.evidence.sites, found.posterior
    pressure_m = current_pressures_m(found.round.linear).mean(axis=0)
    leaks = []
    for (_, flow_m3s), probability, error_m3s in zip(posterior.guess, posterior.probability, posterior.flow_error_m3s, strict=True):
        pipe_probability = sites.to_pipes @ probability
        zone = shortest_zone(case.network, pipe_probability, case.options.zone_probability)
        node = int(central_nodes(case.network, case.bench.graph, sites, probability)[0])
        leaks.append(FoundLeak(node, int(zone.pipes[0]), flow_m3s, zone, pipe_probability, found.signatures.exponent, max(float(pressure_m[node]), 0.1), float(error_m3s)))
    return tuple(sorted(leaks, key=lambda leak: -leak.flow_m3s))
