import pandas as pd
import pytest

from leakloc import InputError
from leakloc.hydraulics.model import model_from_bytes
from leakloc.measurements.valves import MIDWAY, read_valves
from leakloc.notes import Notes

MODEL = b"""[JUNCTIONS]
A 0 1
B 0 1
C 0 1
D 0 1
E 0 1
[RESERVOIRS]
R 50
[PIPES]
1 R A 100 100 100
2 A B 100 100 100
3 A C 100 100 100
4 D E 100 100 100
[VALVES]
V C D 100 TCV 0
[OPTIONS]
UNITS LPS
"""


def read(source):
    network, notes = model_from_bytes(MODEL).network, Notes()
    valves = read_valves(network, source, notes)
    nodes = [None if node == MIDWAY else network.node_ids[node] for node in valves.node]
    return list(zip(valves.names, (network.link_ids[link] for link in valves.link), nodes, strict=True)), notes


def test_without_a_table_the_valves_are_the_models():
    assert read(None)[0] == [("V", "V", None)]


def test_a_valve_layer_of_wntr_is_read():
    layer = pd.DataFrame({"link": ["2", "3"], "node": ["A", "C"]})
    assert read(layer)[0] == [("V", "V", None), ("2/A", "2", "A"), ("3/C", "3", "C")]


def test_a_french_table_gives_names_states_and_kinds(tmp_path):
    rows = ["Vanne;Tronçon;Nœud;État;Type", "RV1;2;;ouverte;", "RV2;;B;;", "RV3;V;;HS;", "RV4;99;;;", "PI1;3;A;;poteau"]
    (tmp_path / "vannes.csv").write_text("\n".join(rows), "cp1252")
    valves, notes = read(tmp_path / "vannes.csv")
    assert valves == [("RV1", "2", None), ("RV2", "2", "B")]
    assert [note.code for note in notes.warnings] == ["valves.left_out.unknown"]
    assert {"valves.left_out.unusable", "valves.left_out.outlet", "valves.midway"} <= {
        note.code for note in notes.assumptions
    }


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ({"pipe": ["2"], "node": ["C"]}, "not an end of pipe 2, which runs from A to B"),
        ({"node": ["A"]}, "several pipes meet at node A"),
        ({"pipe": ["2"], "state": ["half"]}, "'half' is not a valve's state"),
        ({"pipe": ["2", "3"], "valve": ["X", "X"]}, "two valves called 'X'"),
        ({"pipe": ["77"]}, "no valve on a pipe"),
        ({"valve": ["X"]}, "no column 'pipe' or 'node'"),
    ],
)
def test_a_table_that_cannot_be_followed_is_refused(table, problem):
    with pytest.raises(InputError, match=problem):
        read(pd.DataFrame(table))
