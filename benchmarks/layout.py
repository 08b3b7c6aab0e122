"""How short and how fast layouts are: python benchmarks/layout.py

The reference is a flow formulation on all pairs of nodes, which shares no code with the layout's own search.
"""

import itertools
import time

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

import leakloc


def scattered_nodes(count: int, seed: int, sources: int = 1, clusters: int = 0) -> pd.DataFrame:
    """The first nodes are sources, with a tenth more capacity than is needed."""
    random = np.random.default_rng(seed)
    xy_m = random.uniform(0, 5000, (count, 2))
    if clusters:
        xy_m = xy_m[random.integers(clusters, size=count)] + random.normal(0, 60, (count, 2))
    demand_m3h, capacity_m3h = random.uniform(1, 5, count), np.full(count, np.nan)
    demand_m3h[:sources] = 0
    capacity_m3h[:sources] = 1.1 * demand_m3h.sum() * random.dirichlet(np.full(sources, 8))
    return pd.DataFrame(
        {
            "node": [f"N{node}" for node in range(count)],
            "x_m": xy_m[:, 0],
            "y_m": xy_m[:, 1],
            "elevation_m": np.where(np.isnan(capacity_m3h), 10, 80),
            "demand_m3h": demand_m3h,
            "capacity_m3h": capacity_m3h,
        }
    )


def exact_length_m(xy_m: np.ndarray, connections: int) -> float:
    """The shortest connected network with that many pipes at every node but the first, which is the source.

    Each other node is sent a unit of its own along a tree that points away from the source.
    """
    count = len(xy_m)
    pairs = np.array(list(itertools.combinations(range(count), 2)))
    links, others = len(pairs), count - 1
    inflow = (np.eye(count)[pairs[:, 1]] - np.eye(count)[pairs[:, 0]]).T[1:]
    arcs, each = np.eye(2 * links), np.eye(others)
    blank = np.zeros((others * 2 * links, links))
    # Columns: pipes laid, arcs of the tree, and each node's flow in each arc.
    degree = np.pad(np.abs(inflow), ((0, 0), (0, count * 2 * links)))
    tree = np.pad(np.hstack([np.eye(links), -np.eye(links), -np.eye(links)]), ((0, 0), (0, others * 2 * links)))
    along = np.hstack([blank, np.tile(arcs, (others, 1)), -np.kron(each, arcs)])
    delivered = np.pad(np.kron(each, np.hstack([inflow, -inflow])), ((0, 0), (3 * links, 0)))
    length_m = np.pad(np.hypot(*(xy_m[pairs[:, 0]] - xy_m[pairs[:, 1]]).T), (0, count * 2 * links))
    rows = [(degree, connections), (tree, 0), (along, 0), (delivered, each.ravel(), each.ravel())]
    constraints = [LinearConstraint(*row) for row in rows]
    return milp(length_m, integrality=length_m > 0, bounds=Bounds(0, 1), constraints=constraints).fun


def excess_over_exact(connections: int, sets: int) -> np.ndarray:
    """For random sets of 6 to 12 nodes."""
    tables = [scattered_nodes(6 + seed % 7, seed) for seed in range(sets)]
    exact_m = [exact_length_m(nodes[["x_m", "y_m"]].to_numpy(), connections) for nodes in tables]
    return np.array([leakloc.layout(nodes, connections=connections).length_m for nodes in tables]) / exact_m - 1


def main() -> None:
    for connections, sets in ((1, 14), (2, 42), (3, 14)):
        excess = excess_over_exact(connections, sets)
        print(
            f"{sets} small sets, {connections} connections: {excess.mean():.2%} over exact, {excess.max():.2%} at worst"
        )
    for name, nodes, connections in [
        ("200 scattered", scattered_nodes(200, 1), 2),
        ("2,000 scattered, tree", scattered_nodes(2000, 1), 1),
        ("2,000 scattered", scattered_nodes(2000, 1), 2),
        ("2,000 scattered, 3 connections", scattered_nodes(2000, 1), 3),
        ("2,000 in 30 villages", scattered_nodes(2000, 1, clusters=30), 2),
        ("2,000 with 5 sources", scattered_nodes(2000, 1, sources=5), 2),
    ]:
        started = time.process_time()
        found = leakloc.layout(nodes, connections=connections)
        gap = f", {found.length_m / found.bound_m - 1:z.1%} over the bound" if found.bound_m else ""
        print(f"{name}: {time.process_time() - started:.1f} s of CPU, {found.length_m:,.0f} m{gap}")


if __name__ == "__main__":
    main()
