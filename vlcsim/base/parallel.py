"""Independent pieces of work on all cores.

The pieces run in threads, since compiled loops and NumPy release Python's global lock. The caller
cuts the work into pieces without regard to the number of cores, and gets the results in order.
So the numbers are the same on any machine.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, Generic, TypeVar

from vlcsim.base import machine, progress

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")
_IS_IN_THREAD = ContextVar("is_in_thread", default=False)
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
_cores = cache(machine.cores)
# The variables that limit the threads of NumPy's linear algebra. It reads them when it is imported.
BLAS_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def thread_count() -> int:
    """Return the number of cores, or OMP_NUM_THREADS if that is less. Workers set it to 1."""
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(limit), _cores()) if limit.isdecimal() and int(limit) else _cores()


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Start no threads within this context, because others are using the remaining cores."""
    token = _IS_IN_THREAD.set(True)
    try:
        yield
    finally:
        _IS_IN_THREAD.reset(token)


def in_parallel(
    work: Callable[[_Piece], _Result], pieces: Iterable[_Piece], label: str | None = None
) -> list[_Result]:
    """Return `work(piece)` for each piece. With a `label`, the progress is reported as a task.

    The pieces must not change anything that they share. A call within a piece uses no more threads.

    >>> in_parallel(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    pieces, results, abandoned = list(pieces), [], _ABANDONED.get()

    def unless_abandoned(piece: _Piece) -> _Result:
        if abandoned is not None and abandoned.is_set():
            raise CancelledError
        return work(piece)

    with progress.task(label) if label else nullcontext(lambda share: None) as report:
        for result in _results(unless_abandoned, pieces):
            results.append(result)
            report(len(results) / len(pieces))
    return results


@contextmanager
def in_background(work: Callable[[], _Result]) -> Iterator[Callable[[], _Result]]:
    """Start `work` beside the caller, and give a function that returns its result or its error.

    The two must not change anything that they share. With one thread, that function does the work.
    The context waits for the work. After Ctrl-C, that stops at its next piece of `in_parallel`.

    >>> with in_background(lambda: 6 * 7) as result:
    ...     result()
    42
    """
    if _IS_IN_THREAD.get() or thread_count() == 1:
        yield cache(work)
        return
    context, abandoned = copy_context(), threading.Event()
    context.run(_ABANDONED.set, abandoned)
    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(context.run, work).result
        except KeyboardInterrupt:
            abandoned.set()
            raise


class CachedWithoutLock(Generic[_Result]):
    """A `cached_property` for objects that each belong to one piece.

    In Python 3.11, all objects of a class share the lock of a `cached_property`. Threads would
    then take turns, even though each works on an object of its own.
    """

    def __init__(self, compute: Callable[[Any], _Result]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Result:
        if instance is None:
            return self  # type: ignore[return-value]
        found = vars(instance)[self._compute.__name__] = self._compute(instance)
        return found


def in_ranges(work: Callable[[int, int], _Result], count: int, longest: int) -> list[_Result]:
    """Return `work(start, stop)` for nearly equal ranges that cover `count` items, in parallel.

    >>> in_ranges(range, 10, longest=4)
    [range(0, 3), range(3, 6), range(6, 10)]
    """
    pieces = -(-count // max(longest, 1))
    return in_parallel(
        lambda k: work(count * k // pieces, count * (k + 1) // pieces), range(pieces)
    )


def _results(work: Callable[[_Piece], _Result], pieces: list[_Piece]) -> Iterator[_Result]:
    threads = 1 if _IS_IN_THREAD.get() else min(thread_count(), len(pieces))
    if threads <= 1:
        yield from map(work, pieces)
        return

    def run(piece: _Piece) -> _Result:
        with on_one_thread():
            return work(piece)

    pool = ThreadPoolExecutor(threads)
    try:
        # The context holds NumPy's error state, and whether warnings and progress are shown.
        for future in [pool.submit(copy_context().run, run, piece) for piece in pieces]:
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
