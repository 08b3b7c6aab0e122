"""A job ends in one way or another, and its record says which."""

import os
import time
from contextlib import closing

from leakloc.app.jobs import Jobs
from leakloc.app.workspace import Workspace
from leakloc.messages import say
from tests.app import work

TITLE = say("app.activity")


def wait_until(is_so):
    deadline = time.monotonic() + 180
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_jobs_finish_crash_are_cancelled_and_are_cut_off(tmp_path):
    workspace = Workspace(tmp_path)
    with closing(Jobs(workspace)) as jobs:
        crashed, done, cancelled, cut = (
            jobs.start(function, TITLE) for function in (work.crash, work.answer, work.endless, work.endless)
        )
        wait_until(lambda: jobs.progress(jobs.get(cancelled.id))[1] == 40)
        jobs.cancel(cancelled)
        wait_until(lambda: not any(jobs.get(one.id).is_active for one in (crashed, done, cancelled)))
        with closing(Jobs(workspace)) as second_app:
            assert second_app.get(cut.id).is_active
    with closing(Jobs(workspace)) as restarted:
        states = [restarted.get(one.id).state for one in (crashed, done, cancelled, cut)]
        assert states == ["crashed", "done", "cancelled", "cut_off"]
        assert restarted.get(done.id).answer not in (None, os.getpid())
        assert restarted.get(done.id).title == {"en": "Activity", "fr": "Activité"}
