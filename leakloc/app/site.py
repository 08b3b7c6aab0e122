"""What the screens share, and the arguments through which FastAPI hands it to them."""

import pickle
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request
from starlette.datastructures import ImmutableMultiDict

from leakloc.app import worker
from leakloc.app.forms import Form, Values
from leakloc.app.jobs import Jobs
from leakloc.app.workspace import Workspace
from leakloc.districts.folder import District
from leakloc.errors import HydraulicError, InputError
from leakloc.hydraulics.model import Model, load_model
from leakloc.messages import language, say
from leakloc.messages.catalogue import ENGLISH
from leakloc.studies.workers import LocalProcesses

Answer = TypeVar("Answer")
_MAX_REMEMBERED = 1000


class RefusedError(InputError):
    """A function that was asked in another process refused what it was given."""


class Site:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.jobs = workspace, Jobs(workspace)
        self._reader, self._reading = LocalProcesses(1), Lock()
        self._memory: OrderedDict[Hashable, tuple[object, Any]] = OrderedDict()

    def ask(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        """Return what a quick function answers in a standing process, which alone can crash. All must pickle."""
        call = partial(worker.attempt, partial(worker.pickled, function, *arguments), self.workspace.root, language())
        with self._reading:
            endings = list(self._reader.run([call]))
        if not endings:
            raise HydraulicError(say("app.job.crashed"))
        if endings[0].error is not None:
            raise RefusedError(endings[0].error)
        return pickle.loads(endings[0].answer)  # only here, where messages take the request's language

    def remembered(self, key: Hashable, files: Iterable[Path | None], make: Callable[[], Answer]) -> Answer:
        """Return what `make` gave for this key, unless one of the files has changed since."""
        states = (path.stat() for path in files if path and path.exists())
        stamp = [(state.st_mtime_ns, state.st_size, state.st_ino) for state in states]
        known = self._memory.pop(key, None)
        self._memory[key] = known = known if known and known[0] == stamp else (stamp, make())
        if len(self._memory) > _MAX_REMEMBERED:
            self._memory.popitem(last=False)
        return known[1]

    def model(self, path: str | Path) -> Model:
        path = self.workspace.inside(path)
        return self.remembered(("model", path), [path], partial(self.ask, load_model, path))

    def opened_form(self, job: str, request: Request) -> Form:
        """Return a form with the values in the address, or with those and the error of the job that `?job=` names."""
        if "job" not in request.query_params:
            return Form(job, _values(request.query_params))
        earlier = self.jobs.get(request.query_params["job"])
        form = Form(job, earlier.values)
        if earlier.error:
            form.errors[earlier.error_key] = worded(earlier.error)
        return form

    def close(self) -> None:
        self.jobs.close()
        self._reader.close()


def worded(texts: worker.Wordings) -> str:
    return texts.get(language()) or texts[ENGLISH]


def _values(given: ImmutableMultiDict[str, Any]) -> Values:
    return {key: [word for word in given.getlist(key) if isinstance(word, str)] for key in given}


def _site(request: Request) -> Site:
    return request.app.state.site


def _district(request: Request, name: str) -> District:
    return _site(request).workspace.district(name)


async def _posted(request: Request) -> Values:
    async with request.form(max_files=0, max_fields=100_000) as posted:
        return _values(posted)


TheSite = Annotated[Site, Depends(_site)]
TheDistrict = Annotated[District, Depends(_district)]  # from `{name}` in the address
Posted = Annotated[Values, Depends(_posted)]
