"""SciPy's MILP solver, without the line that it prints now and then whatever its options say."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from scipy.optimize import OptimizeResult, milp

_STANDARD_OUTPUT = 1
_REDIRECTION = threading.Lock()


def quiet_milp(costs: Any, **arguments: Any) -> OptimizeResult:
    with _REDIRECTION, _output_discarded():
        return milp(costs, **arguments)


@contextmanager
def _output_discarded() -> Iterator[None]:
    try:
        flush = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush
        saved = os.dup(_STANDARD_OUTPUT)
    except OSError:  # a windowed program has no output to protect
        yield
        return
    try:
        flush(None)
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
        yield
    finally:
        flush(None)
        os.dup2(saved, _STANDARD_OUTPUT)
        os.close(saved)
