"""Programs written against the release keep working: anything may be added, and nothing taken away or changed."""

import json

import pytest

import leakloc
from tests.released import surface

RELEASED = json.loads(surface.FILES.with_name("surface.json").read_bytes())


def changed(released, today):
    """What had to be given may gain a default, since every program that worked gives it."""
    pairs = {key: (value, today.get(key, "(gone)")) for key, value in released.items()}
    return {
        key: (old, new) for key, (old, new) in pairs.items() if new != old and (old != "(required)" or new == "(gone)")
    }


def newly_required(released, today):
    return [key for key, default in today.items() if default == "(required)" and key not in released]


def lost_keys(released, today, path=""):
    """An empty list or a null is an answer, such as no leak, and has lost no keys."""
    if released is None or today is None:
        return []
    lost = [path + key for key in released if key not in today]
    return lost + [one for key in released for one in lost_keys(released[key], today.get(key), f"{path}{key}.")]


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_public_name_keeps_its_attributes_arguments_and_defaults(name):
    assert name in leakloc.__all__
    released, today = RELEASED["names"][name], surface.name_of(name)
    for part in ("bases", "attributes", "calls"):
        assert not set(released.get(part, ())) - set(today.get(part, ()))
    for call, old in released["calls"].items():
        new = today["calls"][call]
        assert new["positional"][: len(old["positional"])] == old["positional"], call
        assert not changed(old["defaults"], new["defaults"]), call
        assert not newly_required(old["defaults"], new["defaults"]), call


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_flags_and_defaults(name):
    released, today = RELEASED["commands"][name], surface.commands()[name]
    count = len(released["arguments"])
    assert len(today["arguments"]) >= count
    for old, new in zip(released["arguments"], today["arguments"], strict=False):
        assert old in (new, "(required)")
    assert "(required)" not in today["arguments"][count:]
    assert not changed(released["options"], today["options"])
    assert not newly_required(released["options"], today["options"])
    assert set(today["switches"]) & set(released["options"]) == set(released["switches"])
    assert not set(released["repeatable"]) - set(today["repeatable"])


@pytest.mark.parametrize("name", RELEASED["outcomes"])
def test_a_result_keeps_its_columns_files_and_keys(name, tmp_path):
    released, today = RELEASED["outcomes"][name], surface.outcome_of(name, tmp_path)
    for table, columns in released["columns"].items():
        assert not set(columns) - set(today["columns"][table]), table
    assert not changed(released["indexes"], today["indexes"])
    assert not set(released["files"]) - set(today["files"])
    assert not lost_keys(released["keys"], today["keys"])


def test_a_lost_key_is_noticed_at_any_depth():
    released = surface.keys_of({"verdict": "leak", "leaks": [{"node": "J1", "zone": {"pipes": ["P1"]}}]})
    assert lost_keys(released, surface.keys_of({"leaks": [{"node": "J1", "zone": {"links": []}}]})) == [
        "verdict",
        "leaks.zone.pipes",
    ]
    assert not lost_keys(released, surface.keys_of({"verdict": "no_leak", "leaks": [], "causes": []}))
