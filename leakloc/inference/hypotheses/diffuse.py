"""More loss, spread over the pipes of the network or of one zone."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from leakloc.arrays import Bools
from leakloc.hydraulics.units import HOUR_S
from leakloc.inference.cause import Cause
from leakloc.inference.errors.sources import Source
from leakloc.inference.errors.uses import zones
from leakloc.inference.hypotheses.draws import pressure_shape
from leakloc.inference.hypotheses.family import Family, Key, Listed
from leakloc.inference.hypotheses.scene import Scene
from leakloc.inference.size_laws import Law
from leakloc.messages import say

_SMALL_LEAKS = 25  # about so many make up the loss, so it is that uneven
_SCATTERINGS = 200  # ways in which they may fall: the evidence is the mean over them


def diffuse_losses(scene: Scene) -> Iterator[Family]:
    linear, network = scene.linear, scene.linear.network
    count, key = network.junction_count, Key("diffuse_loss", "steady", scene.observations.first_current)
    parts: dict[str, Bools] = {say("place_name.network"): np.ones(count, dtype=bool), **zones(linear)}
    ends = np.concatenate([network.from_node, network.to_node])
    weight = network.is_pipe * (network.length_m + network.length_m.mean()) + 1e-9
    weight = np.bincount(ends, np.tile(weight, 2), network.node_count)[:count]
    spread = np.array([weight * inside / (weight * inside).sum() for inside in parts.values()])
    shape = pressure_shape(linear, 0.5, scene.timing(key))[:, :count]
    uneven, rng = 1 / np.sqrt(_SMALL_LEAKS), np.random.default_rng(0)
    ways = np.ceil(_SCATTERINGS * (spread.astype(bool) @ weight / weight.sum()) ** 2).astype(int)
    part = np.repeat(np.arange(len(parts)), ways)
    scattered = rng.multinomial(_SMALL_LEAKS, spread[part]) / _SMALL_LEAKS
    scattered[ways[part] == 1] = spread[ways == 1]
    scattered = sparse.csr_array(scattered.astype(np.float32))
    effects = [
        scattered @ (slopes.T * own[:, None]) if own.any() else np.zeros((len(part), len(slopes)), dtype=np.float32)
        for slopes, own in zip(linear.slopes["demand"], shape.astype(np.float32), strict=True)
    ]
    shares = spread.astype(bool) @ weight

    def own_errors(place: int, size: float) -> list[Source]:
        weights = uneven * size * shape * np.sqrt(spread[part[place]])
        # Its total is the hypothesis' own size.
        return [Source("unevenness of a diffuse loss, share", uneven, "demand", weights, presence="given")]

    yield Listed(
        key=key,
        places=np.arange(len(part)),
        law=Law.POSITIVE,
        scale=scene.leak_m3s[1],
        shares=(shares / shares.sum() / ways)[part],
        listed=np.stack([effect.T for effect in effects]),
        describe=lambda place, size: Cause(
            key.kind, list(parts)[part[place]], size * HOUR_S, "m3/h", key.form, **scene.when(key)
        ),
        put=lambda place, size: ({"demand": size * shape * scattered[[place]].toarray()}, size),
        own_errors=own_errors,
    )
