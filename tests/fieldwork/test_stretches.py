"""Stretches and their order, against a drawing worked by hand and against trying every order."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leakloc.errors import InputError
from leakloc.fieldwork.fittings import fittings_along
from leakloc.fieldwork.stretches import stretches
from leakloc.fieldwork.walking import LISTENING_M_PER_H, WALKING_M_PER_H, walking_order
from leakloc.hydraulics.model import model_from_bytes
from leakloc.measurements.pipes import pipe_materials, street_names
from leakloc.measurements.valves import read_valves
from leakloc.notes import Notes
from tests.reports.grid import grid_network

# As a GIS exports it: High St runs from the crossing A to the crossing F in pieces, through a valve and past a
# hydrant's lead. Then it goes on to G, where it is called Low St.
PIPES = """
feed R A 300 200 120 ;Mill Rd
west A W 300 100 120 ;Mill Rd
h1 A B 4 150 120 ;High St
h2 C B 90 150 120 ;High St
lead C H 3 80 120
h3 C D 6 100 120 ;High St
h4 E F 50 100 120 ;High St
side F S 200 100 120 ;Church Ln
h5 F G 100 100 120 ;High St
l1 G K 100 100 120 ;Low St
l2 K L 100 100 120 ;Low St
l3 L M 100 100 120 ;Low St
l4 M N 5 100 120 ;Low St
"""
TOWN = model_from_bytes(
    "\n".join(
        [
            "[JUNCTIONS]",
            *(f"{name} 0 1" for name in "ABCDEFGHKLMNSW"),
            f"[RESERVOIRS]\nR 50\n[PIPES]{PIPES}[VALVES]\nv D E 100 TCV 0\n[TAGS]\nLINK h2 Fonte\nLINK lead PVC",
            "[OPTIONS]\nUnits LPS\n[END]",
        ]
    ).encode()
).network
STREETS = street_names(TOWN, None, Notes())


def walk(**chances):
    pipes = [TOWN.link_index[name] for name in chances]
    return stretches(TOWN, pipes, list(chances.values()), STREETS, pipe_materials(TOWN, None))


def links(indices):
    return [TOWN.link_ids[link] for link in indices]


def test_the_pieces_between_two_crossings_are_one_stretch():
    (high,) = walk(h4=0.5, lead=0.1, h1=0.05, h2=0.1, h3=0.05)
    assert links(high.route) == ["h4", "v", "h3", "h2", "h1"]  # from the end where the chance is
    assert links(high.pipes) == ["h4", "h3", "h2", "h1", "lead"]
    assert (TOWN.node_ids[high.start], TOWN.node_ids[high.end]) == ("F", "A")
    assert (high.start_street, high.street, high.end_street) == ("Church Ln", "High St", "Mill Rd")
    assert (high.length_m, high.chance, high.diameter_m) == pytest.approx((153, 0.8, 0.15))
    assert high.material == "Fonte"


def test_a_short_gap_is_listened_across_and_a_long_one_is_walked():
    (across,) = walk(h2=0.6, h4=0.1)
    assert (links(across.route), across.length_m) == (["h2", "h3", "v", "h4"], pytest.approx(140))
    first, second = walk(l1=0.6, l3=0.3)
    assert [TOWN.node_ids[node] for node in (first.start, first.end, second.start, second.end)] == list("GKLM")
    assert (first.walk_m, second.walk_m) == pytest.approx((0, 100))


def test_a_stretch_ends_where_the_street_takes_another_name():
    found = walk(h5=0.5, l1=0.1, l2=0.1, l3=0.1, l4=0.01)
    assert [links(one.route) for one in found] == [["h5"], ["l1", "l2", "l3", "l4"]]


def test_a_likelier_stretch_waits_if_it_is_far_from_the_rest():
    assert [links(one.pipes) for one in walk(west=0.45, h5=0.3, side=0.25)] == [["h5"], ["side"], ["west"]]


def test_the_valves_and_hydrants_are_those_on_the_way():
    table = pd.DataFrame(
        {"valve": ["at F", "far up", "elsewhere"], "pipe": ["side", "side", "l2"], "node": list("FSK")}
    )
    hydrants = [TOWN.node_index[name] for name in "HW"]
    found = fittings_along(TOWN, walk(h4=0.5, h3=0.1, h2=0.1), read_valves(TOWN, table, Notes()), hydrants)
    assert [(one.kind, one.name) for one in found] == [("valve", "at F"), ("valve", "v"), ("hydrant", "H")]


def test_materials_come_from_the_table_of_streets_and_are_no_streets():
    table, h2, h3 = pd.DataFrame({"Conduite": ["h3"], "Matériau": ["PEHD"]}), *map(TOWN.link_index.get, ("h2", "h3"))
    assert [pipe_materials(TOWN, table)[link] for link in (h2, h3)] == ["Fonte", "PEHD"]
    assert street_names(TOWN, table, Notes()) == STREETS
    assert STREETS[TOWN.link_index["lead"]] == ""
    with pytest.raises(InputError, match="street"):
        street_names(TOWN, pd.DataFrame({"pipe": ["h3"], "year": [1960]}), Notes())


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from([TOWN, grid_network(4)]), st.data())
def test_each_pipe_is_in_one_stretch_whose_route_is_unbroken(network, data):
    pipes = data.draw(st.lists(st.sampled_from(np.flatnonzero(network.is_pipe).tolist()), unique=True))
    chances = [data.draw(st.floats(0, 1)) for _ in pipes]
    found = stretches(network, pipes, chances, network.link_comments)
    assert sorted(pipe for one in found for pipe in one.pipes) == sorted(pipes)
    assert sum(one.chance for one in found) == pytest.approx(sum(chances))
    for one in found:
        ends = [{network.from_node[link], network.to_node[link]} for link in one.route]
        assert ends == [set(pair) for pair in itertools.pairwise(one.nodes)]


def scattered(count, seed):
    random = np.random.default_rng(seed)
    ends = random.uniform(0, 1500, (count, 1, 2)) + random.normal(0, 80, (count, 2, 2))
    length_m, points = np.hypot(*(ends[:, 0] - ends[:, 1]).T), ends.reshape(-1, 2)
    apart_m = np.abs(points[:, None] - points).sum(axis=2)
    return random.dirichlet(np.ones(count)), length_m, random.uniform(size=count), apart_m


def mean_hours(order, chance, length_m, centre, apart_m):
    clock_h, mean_h, at = 0.0, 0.0, order[0]
    for end in order:
        stretch, is_backwards = divmod(end, 2)
        clock_h += apart_m[at, end] / WALKING_M_PER_H
        to_leak_m = length_m[stretch] * (1 - centre[stretch] if is_backwards else centre[stretch])
        mean_h += chance[stretch] * (clock_h + to_leak_m / LISTENING_M_PER_H)
        clock_h, at = clock_h + length_m[stretch] / LISTENING_M_PER_H, 2 * stretch + 1 - is_backwards
    return mean_h


@pytest.mark.parametrize("seed", range(5))
def test_no_other_order_finds_the_leak_sooner(seed):
    zone = scattered(5, seed)
    orders = (
        [2 * stretch + side for stretch, side in zip(order, sides, strict=True)]
        for order in itertools.permutations(range(5))
        for sides in itertools.product((0, 1), repeat=5)
    )
    assert mean_hours(walking_order(*zone), *zone) == pytest.approx(min(mean_hours(one, *zone) for one in orders))


def test_a_long_zone_is_walked_far_sooner_than_by_chance_per_metre():
    zone = scattered(60, 0)
    order = walking_order(*zone)
    assert sorted(order // 2) == list(range(60))
    assert mean_hours(order, *zone) < 0.7 * mean_hours(2 * np.argsort(-zone[0] / zone[1]), *zone)
