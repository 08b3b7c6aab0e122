"""Settings of the whole process, which only the program may change: a caller's Python is left as it is."""

import atexit
import ctypes
import gc
import sys

_OBJECTS_PER_COLLECTION = 50_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # as in glibc's malloc.h


def tune_memory() -> None:
    """Spend less time on looking for garbage among the libraries, and on asking the system for memory just freed."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_ARENA_MAX, 1)  # else each thread keeps what it has freed
