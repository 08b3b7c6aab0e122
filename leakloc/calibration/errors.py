"""The part of the catalogue of errors that a calibration allows for.

Systematic errors of single pipes and junctions are too many to fit, and are never written into the model. They keep a
week of readings from passing for 168 independent proofs of the same small misfit.
"""

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.calibration.forward import Forward, Linearised
from leakloc.calibration.parameters import Parameters
from leakloc.inference.errors.sources import PIPE_LOSS, Source, error_sources
from leakloc.inference.linearisation import Linearisation
from leakloc.inference.priors import CALIBRATED

BASE_DEMAND = "base demand at a junction, share"
_MAX_GROWTH = 10.0  # of the local errors: a model that needs calibrating may be far worse than others


def unfitted_errors(forward: Forward, around: Linearised, *, per_logger: bool) -> list[Source]:
    """Return the sources of error, less the systematic ones that are fitted or that the user takes as right.

    With `per_logger`, each logger's systematic error has its usual size but is its own. An error that all share can
    no longer be put down to one pipe near the source, and the parameters must take it up. Nor may it grow, or it would
    excuse the very misfit that the saved model, which holds no such errors, is left with.
    """
    linear, parameters, skeleton = around.linear, forward.parameters, forward.skeleton
    # A meter's noise goes with its reading: the simulated flow may be far off, and would excuse itself if too high.
    as_read = replace(linear, simulated=np.where(linear.seen, linear.observations.values, linear.simulated))
    sources = error_sources(as_read, CALIBRATED)
    hourly = {source.name for source in sources if source.independent}
    kept, local = [], []
    for source in sources:
        if source.name == PIPE_LOSS:  # of its friction alone, or a throttle would bring its own excuse
            shares = skeleton.lasting_losses(source.weights * around.friction_share, linear.drop_m)
            local += [replace(source, weights=weights) for weights in shares]
        elif source.name == BASE_DEMAND:
            moved = _moved(parameters, linear, list(skeleton.lasting_demands(source.weights)))
            local.append(replace(source, target="reading", weights=moved))
        elif source.presence == "given" and source.target == "reading":
            kept.append(replace(source, presence="maybe"))  # an unlogged level, which fitted demands may foretell well
        elif source.presence == "given":
            kept += [source] if source.target != "demand" else []  # the draw behind a meter is fitted, not imposed
        elif source.independent and source.target == "demand" and source.weights.ndim == 3 and parameters.shaped.any():
            # A shared hourly error is a pattern's twin. Were it let grow, the two could stray far in opposite ways.
            kept.append(replace(source, most=source.size))
        elif source.independent and source.target == "demand" and source.weights.ndim == 2:
            kept.append(replace(source, weights=skeleton.hourly_demands(source.weights)))
        elif source.name in hourly or (source.presence == "always" and "offsets" not in parameters.scope.settings.fit):
            kept.append(source)
    local = [replace(source, most=_MAX_GROWTH * source.size) for source in local]
    if per_logger and local:
        sd = np.sqrt(sum(np.sum(source.effect(linear) ** 2, axis=2) for source in local))
        local = [Source("lasting error at a logger, share", local[-1].size, "reading", sd, most=local[-1].size)]
    return kept + local


def _moved(parameters: Parameters, linear: Linearisation, errors_m3s: list[Floats]) -> Floats:
    """Return the effects of errors of demand, each taken from the rest of a zone whose total is fitted."""
    names = np.array([parameters.items[column].name for column in parameters.of_kind("zone")], dtype=str)
    inside = (names[:, None] == np.array(parameters.scope.zones[: linear.use_m3s.shape[1]])).astype(np.float32)
    use_m3s, slopes = linear.use_m3s[:, None].astype(np.float32) * inside, linear.slopes["demand"]
    of_zones = slopes @ (use_m3s / (use_m3s.sum(axis=2, keepdims=True) + 1e-12)).transpose(0, 2, 1)
    effects = []
    for error_m3s in errors_m3s:
        used = np.flatnonzero(error_m3s.any(axis=0))
        moved = slopes.take(used, axis=2) - of_zones @ inside[:, used]
        effects.append(moved * error_m3s[:, None, used].astype(np.float32))
    return np.concatenate(effects, axis=2)


def linearisation_error(linear: Linearisation, share: float) -> Source:
    """Return the linear model's own error far from the fit: about this share of each logger's misfit."""
    misfit = np.sqrt(np.sum(linear.residual**2, axis=0) / linear.seen.sum(axis=0).clip(1))
    return Source("curvature, share of the misfit", share, "reading", share * misfit[None], independent=True)
