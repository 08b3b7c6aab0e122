"""The errors a user can put right. The command line prints them as one message and exits with status 2."""

import errno
from collections.abc import Iterable
from difflib import get_close_matches


class LeaklocError(Exception):
    """Base of every error that leakloc raises on purpose."""


class InputError(LeaklocError, ValueError):
    """A file or an argument is wrong. The message names the file, the place and the cure."""


class HydraulicError(LeaklocError, RuntimeError):
    """EPANET could not solve the model."""


class OutputError(LeaklocError, OSError):
    """The results could not be saved. Earlier ones are as they were."""


def explain_os_error(error: OSError, path: object = None) -> str:
    """What the operating system refused, and the usual cure."""
    place = path or error.filename or "a file"
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk is full, so {place} could not be saved. Free some space or choose another --out."
    if isinstance(error, PermissionError):
        return f"Access to {place} was refused. If it is open in Excel, close it; if it is read-only, choose another."
    return f"Cannot use {place}: {error.strerror or error}."


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence with the known names nearest to a mistyped one, led by a space; empty if none is near."""
    by_folded = {name.casefold(): name for name in known}
    near = get_close_matches(word.casefold(), by_folded, n=3, cutoff=0.5)
    return f" Did you mean {' or '.join(repr(by_folded[name]) for name in near)}?" if near else ""
