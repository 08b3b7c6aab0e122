"""Each job's options, from which its command is made and against which its function's arguments are checked."""

from importlib import import_module


def options_of(job: str) -> type:
    """Return the options of the function `leakloc.JOB`."""
    return getattr(import_module(f"{__name__}.{job}"), f"{job.title().replace('_', '')}Options")
