"""Work on several cores, with the same answer on any number of them.

The linear algebra library splits its sums by the number of threads, and so rounds them differently. It is held to one
thread, and the threads that it was allowed go to pieces of work that are cut the same way on every machine.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_MAX_THREADS = 4  # more would mostly wait for the interpreter
_lock, _limits, _users, _allowed = Lock(), ExitStack(), 0, 1
_threads = ContextVar("threads", default=1)


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit belongs to the whole process, so it is lifted only when its last user leaves."""
    global _users, _allowed
    with _lock:
        if not _users:
            limit = _limits.enter_context(threadpool_limits(1, user_api="blas"))
            _allowed = min(limit.get_original_num_threads()["blas"] or 1, _MAX_THREADS)
        _users += 1
    earlier = _threads.set(_allowed)
    try:
        yield
    finally:
        _threads.reset(earlier)
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()


def side_by_side(work: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Return the work done on each item, in their order. Within `one_thread`, several are worked on at once."""
    items = list(items)
    if (threads := min(_threads.get(), len(items))) < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:  # its threads start from the default context, so work in them stays there
        return list(pool.map(work, items))


def runs(count: int, parts: int) -> list[slice]:
    """Return at most so many runs of about one length that cover `count` items."""
    step = max(-(-count // max(parts, 1)), 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
