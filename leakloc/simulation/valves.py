"""Invented valves, for a model that has none."""

import numpy as np

from leakloc.hydraulics.network import Network

_MISSING = 0.2


def invented_valves(network: Network) -> list[tuple[str, str, str]]:
    """Return names, pipes and nodes. Each crossing has a valve on every pipe but one, and a fifth of them are lost."""
    rng, rows = np.random.default_rng(0), []
    for node in range(network.node_count):
        links = np.flatnonzero((network.from_node == node) | (network.to_node == node))
        for link in rng.permutation(links)[1:] if len(links) > 2 else ():
            if rng.random() >= _MISSING:
                rows.append((network.link_ids[link], network.node_ids[node]))
    return [(f"V{number}", *row) for number, row in enumerate(rows, 1)]
