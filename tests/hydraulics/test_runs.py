"""Whole runs: on awkward models, side by side, and from a folder that cannot be written."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import psutil
import pytest

import leakloc
from benchmarks.networks import plant_and_find, sound_junctions
from leakloc.hydraulics.model import load_model
from tests.hydraulics.reference import NETWORKS

NET1 = NETWORKS / "Net1.inp"


@pytest.fixture(scope="module")
def pressures():
    return leakloc.simulate(NET1, "11,22,31,2", leaks_m3h={"23": 30}, hours=6).pressures


@pytest.mark.parametrize(
    "name", ["AOWIS_leakage_2.3", "Cheung_PDA_emitters", "GoYang_epanet1_syntax", "NewYork_CFS", "Oberlin_no_units"]
)
def test_a_planted_leak_comes_back_inside_the_zone(name, shared):
    model = load_model(shared / "networks" / f"{name}.inp")
    assert plant_and_find(model, sound_junctions(model, 24), seed=0).is_in_zone


def test_runs_side_by_side_give_the_answer_of_one_alone(pressures):
    job = partial(leakloc.locate, NET1, pressures)
    alone = job()
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, mp_context=spawn) as processes:
        futures = [processes.submit(job), *(threads.submit(job) for _ in range(3))]
        for future in futures:
            assert future.result().suspects.equals(alone.suspects)


def test_a_run_needs_no_working_folder_and_leaves_nothing_open(pressures, tmp_path, monkeypatch):
    expected = leakloc.locate(NET1, pressures).leaks
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    (folder := tmp_path / "folder").mkdir()
    monkeypatch.chdir(folder)
    folder.chmod(0o500)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        folder.rmdir()  # root writes in any folder, but not in one that is gone
    process = psutil.Process()
    handles = getattr(process, "num_fds", None) or process.num_handles
    before = handles()
    assert leakloc.locate(NET1, pressures).leaks.equals(expected)
    assert handles() <= before
    assert list(scratch.iterdir()) == []
