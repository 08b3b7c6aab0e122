"""Studies that lose processes. Only processes that a test started are killed, and servers listen on loopback."""

import os
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from functools import partial

import pandas as pd
import psutil
import pytest

import leakloc
from leakloc.studies import batch, cluster
from leakloc.studies.workers import LocalProcesses, ThisProcess

STUDY = """
model = "village.inp"
methods = ["correlation"]
[leaks]
places = 10
flows_m3h = 5
[[sensors]]
kind = "random"
counts = [2, 4]
"""
# A study that waits, once it has saved a few scenarios, for the test to kill it.
STALLED_STUDY = """
import sys, time, leakloc
def progress(stage, done, total):
    if stage == "Scenarios" and done >= 4:
        print(done, flush=True)
        time.sleep(600)
leakloc.study(sys.argv[1], out=sys.argv[2], workers=2, progress=progress)
"""


@pytest.fixture(scope="module")
def study_file(village, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "village.inp").write_bytes(village.data)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def undisturbed(study_file):
    table = leakloc.study(study_file, workers=1).scenarios
    assert table["miss_m"].notna().sum() == 20
    return table


@contextmanager
def started(*arguments, **options):
    with psutil.Popen([sys.executable, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_killed_study_resumes_and_leaves_no_worker(study_file, undisturbed, tmp_path):
    with started("-c", STALLED_STUDY, study_file, tmp_path, stdout=subprocess.PIPE) as process:
        saved = int(process.stdout.readline())
        workers = process.children(recursive=True)
        process.kill()
    assert len(workers) >= 2
    wait_until(lambda: all(map(has_ended, workers)))
    counts = []
    resumed = leakloc.study(study_file, out=tmp_path, workers=1, progress=lambda stage, done, _: counts.append(done))
    assert counts[0] == saved < 20
    pd.testing.assert_frame_equal(resumed.scenarios, undisturbed, check_exact=True)


def test_a_lost_worker_loses_nothing(study_file, undisturbed):
    others, killed = set(psutil.Process().children()), []

    def kill_the_workers(stage, done, total):
        if done >= 4 and not killed:
            killed.extend(set(psutil.Process().children()) - others)
            for worker in killed:
                worker.kill()

    table = leakloc.study(study_file, workers=2, progress=kill_the_workers).scenarios
    assert len(killed) == 2
    assert set(psutil.Process().children()) <= others
    pd.testing.assert_frame_equal(table, undisturbed, check_exact=True)


def test_workers_pass_on_answers_and_errors_and_survive_a_crash():
    with closing(LocalProcesses(1)) as workers:
        calls = [partial(abs, -1), partial(os._exit, 1), partial(print, "noise"), partial(abs, -2)]
        assert list(workers.run(calls)) == [1, None, 2]
        with pytest.raises(ValueError, match="invalid literal"):
            list(workers.run([partial(int, "x")]))


def test_a_scenario_that_always_kills_its_worker_takes_no_other_with_it(study_file, undisturbed, monkeypatch):
    class DiesOnScenarioThree(ThisProcess):
        def run(self, calls):
            return (call() for call in calls if all(one.number != 3 for one in call.args[1]))

    monkeypatch.setattr(batch, "ThisProcess", DiesOnScenarioThree)
    table = leakloc.study(study_file, workers=1).scenarios
    assert "died each time" in table["failure"][3]
    pd.testing.assert_frame_equal(table.drop(3), undisturbed.drop(3), check_exact=True)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_dask_gives_the_same_table_without_the_files_and_despite_a_killed_worker(
    study_file, undisturbed, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    monkeypatch.setattr(cluster, "_WAIT_FOR_WORKERS_S", 20)
    port, copy = free_port(), tmp_path / "client"
    address = f"tcp://127.0.0.1:{port}"
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    scheduler = ("-m", "distributed.cli.dask_scheduler", "--port", port, *quiet)
    worker = ("-m", "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *quiet)
    copy.mkdir()
    for path in study_file.parent.iterdir():
        (copy / path.name).write_bytes(path.read_bytes())

    def disturb(stage, done, total):
        for path in copy.iterdir():
            path.unlink()  # before the first call is sent, so no worker can have read them
        if done >= 4 and not has_ended(first):
            first.kill()

    with started(*scheduler), started(*worker) as first, started(*worker):
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        table = leakloc.study(copy / "study.toml", scheduler=address, progress=disturb).scenarios
        assert has_ended(first)
    pd.testing.assert_frame_equal(table, undisturbed, check_exact=True)
