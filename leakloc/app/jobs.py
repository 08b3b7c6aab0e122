"""Long work, each in a process of its own, with a record on disk that outlives the page and the app."""

import json
import re
import secrets
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from threading import Lock, Semaphore, Thread, Timer
from typing import Any, Literal

from leakloc.app import worker
from leakloc.app.calls import Call
from leakloc.app.forms import Form, field_at_fault
from leakloc.app.worker import Ending, Wordings, wordings
from leakloc.app.workspace import NotFoundError, Workspace
from leakloc.errors import LeaklocError
from leakloc.messages import language, say
from leakloc.reports.common.staging import clear_leftovers, staging_folder
from leakloc.studies.workers import LocalProcesses, available_cores

FORMAT = 1
_GRACE_S = 4.0  # for a cancelled job to tidy up before it is killed
_LEAST_AT_ONCE = 2
State = Literal["waiting", "running", "done", "failed", "cancelled", "crashed", "cut_off"]


@dataclass(frozen=True, kw_only=True)
class Job:
    id: str
    title: Wordings
    owner: str  # the folder that its app keeps locked
    started: str
    district: str | None = None  # its folder's name
    call: Call | None = None
    form: str | None = None  # the address of the form that started it
    values: dict[str, list[str]] = field(default_factory=dict)  # what was typed there
    then: str | None = None  # the address to open when it is done
    state: State = "waiting"
    error: Wordings | None = None
    error_key: str = ""  # the field at fault
    answer: Any = None  # what the function returned

    @property
    def is_active(self) -> bool:
        return self.state in ("waiting", "running")

    @property
    def time(self) -> datetime:
        return datetime.fromisoformat(self.started)


class Jobs:
    """The folder's jobs, those of earlier starts and of another app on the same folder included."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._folder = workspace, workspace.wholly_inside(workspace.state("jobs"))
        self._exit = ExitStack()
        clear_leftovers(self._folder)
        self._own = self._exit.enter_context(staging_folder(self._folder))
        self._known: dict[str, Job] = {}  # our own, and those that have ended
        self._pools: dict[str, LocalProcesses] = {}
        self._threads: list[Thread] = []
        self._slots, self._lock = Semaphore(max(_LEAST_AT_ONCE, available_cores() - 1)), Lock()
        self._is_closing = False

    def start(self, function: Callable[..., Any], title: str, **facts: Any) -> Job:
        """Start `function(progress=...)`, which must pickle and return plain JSON values. `facts` are of `Job`."""
        job = self.note(title, **facts)
        self._threads.append(thread := Thread(target=self._run, args=(job, function, language()), daemon=True))
        thread.start()
        return job

    def start_call(self, call: Call, title: str, filled: Form | None = None, **facts: Any) -> Job:
        """Start a command. Should it fail, the form is opened again as it was `filled`."""
        values = filled.values if filled else {}
        return self.start(partial(worker.carry_out, call), title, call=call, values=values, **facts)

    def note(self, title: str, **facts: Any) -> Job:
        """Keep the record of a new job, which may be one that was quick enough to be done on the spot."""
        now = datetime.now()
        name = f"{now:%Y%m%d-%H%M%S-%f}-{secrets.token_hex(2)}"
        self._keep(job := Job(id=name, title=wordings(title), owner=self._own.name, started=now.isoformat(), **facts))
        return job

    def all(self) -> list[Job]:
        """Return the jobs, the latest first."""
        names = sorted((path.stem for path in self._folder.glob("*.json")), reverse=True)
        return [job for name in names if (job := self._read(name))]

    def get(self, name: str) -> Job:
        if not re.fullmatch(r"[0-9a-f-]+", name) or not (job := self._read(name)):
            raise NotFoundError(say("app.no_job"))
        return job

    def progress(self, job: Job) -> tuple[Wordings, int | None]:
        """Return the stage that an active job has reached, and its percent if it has told one."""
        if self._signal(job, "cancel").exists():
            return wordings(say("app.job.stopping")), None
        with suppress(OSError, ValueError):  # it may be in the middle of being written
            stage, percent = json.loads(self._signal(job, "progress").read_bytes())
            return (stage, percent) if percent < 100 else (wordings(say("cli.saving")), percent)
        return wordings(say("app.job.waiting" if job.state == "waiting" else "app.job.starting")), None

    def cancel(self, job: Job) -> None:
        with self._lock:
            if (job := self.get(job.id)).is_active:
                self._signal(job, "cancel").touch()
            if job.state == "waiting" and job.owner == self._own.name:
                self._keep(replace(job, state="cancelled"))
        killer = Timer(_GRACE_S, self._kill, [job.id])
        killer.daemon = True
        killer.start()

    def close(self) -> None:
        """Kill what still runs. Its record stays unfinished, which is how the next start knows."""
        with self._lock:
            self._is_closing = True
        for name in list(self._pools):
            self._kill(name)
        for thread in self._threads:
            thread.join()
        self._exit.close()

    def _kill(self, name: str) -> None:
        if pool := self._pools.get(name):
            pool.close()

    def _signal(self, job: Job, kind: str) -> Path:
        return self._workspace.inside(self._folder / job.owner / f"{job.id}.{kind}")

    def _run(self, job: Job, function: Callable[..., Any], lang: str) -> None:
        cancel_file = self._signal(job, "cancel")
        work = partial(worker.with_progress, function, self._signal(job, "progress"), cancel_file)
        with self._slots, closing(LocalProcesses(1)) as pool:
            with self._lock:
                if self._is_closing or not self._known[job.id].is_active:
                    return
                self._pools[job.id] = pool
                self._keep(replace(job, state="running"))
            try:
                endings = list(pool.run([partial(worker.attempt, work, self._workspace.root, lang)]))
            except LeaklocError as error:
                endings = [Ending(error=error.message)]
            except Exception:  # whatever broke the exchange with the process, the job must end
                endings = []
            del self._pools[job.id]
        if endings or not self._is_closing:
            self._keep(_ended(job, next(iter(endings), None), cancel_file.exists()))

    def _keep(self, job: Job) -> None:
        self._known[job.id] = job
        draft = self._own / f"{job.id}.draft"
        try:
            draft.write_text(json.dumps({"format": FORMAT, **asdict(job)}), "ascii")
            draft.replace(self._folder / f"{job.id}.json")
        except OSError:
            if job.state == "waiting":  # later, the record in memory must serve
                del self._known[job.id]
                raise

    def _read(self, name: str) -> Job | None:
        if name in self._known:
            return self._known[name]
        try:
            keys = json.loads(self._workspace.inside(self._folder / f"{name}.json").read_bytes())
            if keys.pop("format") != FORMAT:
                return None
            job = Job(**keys | {"call": keys["call"] and Call(**keys["call"])})
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None
        if job.is_active:
            clear_leftovers(self._folder)
            if (self._folder / job.owner).exists():
                return job
            job = replace(job, state="cut_off")
        self._known[name] = job
        return job


def _ended(job: Job, ending: Ending | None, was_cancelled: bool) -> Job:
    if ending is None:
        return replace(job, state="cancelled" if was_cancelled else "crashed")
    if ending.error is not None:
        key = field_at_fault(job.call, ending.error) if job.call else ""
        return replace(job, state="failed", error=wordings(ending.error), error_key=key)
    return replace(job, state="cancelled" if ending.is_cancelled else "done", answer=ending.answer)
