"""The errors a user can put right. The command line prints them as one message and exits with status 2."""

from collections.abc import Iterable
from difflib import get_close_matches


class LeaklocError(Exception):
    """Base of every error that leakloc raises on purpose."""


class InputError(LeaklocError, ValueError):
    """A file or an argument is wrong. The message names the file, the place and the cure."""


class HydraulicError(LeaklocError, RuntimeError):
    """EPANET could not solve the model."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence with the known names nearest to a mistyped one, led by a space; empty if none is near."""
    by_folded = {name.casefold(): name for name in known}
    near = get_close_matches(word.casefold(), by_folded, n=3, cutoff=0.5)
    return f" Did you mean {' or '.join(repr(by_folded[name]) for name in near)}?" if near else ""
