"""A pool of worker processes on this machine."""

import multiprocessing
import os
import shutil
import signal
import sys
import threading
import types
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path

from vlcsim.base import files, machine, parallel
from vlcsim.base.errors import VlcsimError
from vlcsim.studies.workers.jobs import Job, LostWorker, Outcome, Workers, perform

# These limit each worker to one thread. With more, the workers would compete for the cores, and
# the order of a sum would depend on the machine.
_THREAD_COUNTS = ("OMP_NUM_THREADS", *parallel.BLAS_THREAD_COUNTS)
_WORKER_BYTES = 200e6  # About the memory that a worker takes before its first run.
_STARTING = threading.Lock()  # Studies in two threads would restore each other's settings.


class Pool:
    """Worker processes, each with its own executor, since a crash breaks a whole executor."""

    last_free_is_next = True

    def __init__(self, count: int, folder: Path) -> None:
        self._count, self._folder = count, folder
        self._context = multiprocessing.get_context("spawn")
        self._worker_end, self._caller_end = self._context.Pipe(duplex=False)
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future[Outcome], ProcessPoolExecutor] = {}

    def capacity(self) -> int:
        return self._count

    def submit(self, job: Job) -> Future[Outcome]:
        while self._idle:
            with suppress(BrokenExecutor):
                return self._submit_to(job, self._idle.pop())
        executor = ProcessPoolExecutor(1, self._context, _start_worker, (self._worker_end,))
        with _settings_for_workers():  # The process starts with its first job.
            return self._submit_to(job, executor)

    def _submit_to(self, job: Job, executor: ProcessPoolExecutor) -> Future[Outcome]:
        future = executor.submit(perform, job, self._folder)
        self._busy[future] = executor
        return future

    def collect(self, future: Future[Outcome], keep_as: str | None) -> Outcome:
        executor = self._busy.pop(future)
        if isinstance(future.exception(), BrokenExecutor):
            executor.shutdown()
            raise LostWorker
        self._idle.append(executor)
        outcome = future.result()
        if keep_as and outcome.trace:
            with files.replacing(keep_as) as scratch:
                shutil.move(outcome.trace, scratch)
        return outcome

    def close(self) -> None:
        self._caller_end.close()  # Ends the workers at once, even in the middle of a long run.
        for executor in (*self._idle, *self._busy.values()):
            executor.shutdown()
        self._worker_end.close()


def pool_size(wanted: int | None, runs: int) -> int:
    """Return `wanted`, or else one worker for each core, as far as the memory allows."""
    room = max(int(machine.free_memory_bytes() / _WORKER_BYTES), 1)
    if wanted is None:
        return min(machine.cores(), room)
    if min(wanted, runs) > room:
        raise VlcsimError(f"{wanted:,} workers are past the limit of free memory. Take {room:,}.")
    return wanted


@contextmanager
def local_workers(count: int, folder: Path, copies: Mapping[str, str]) -> Iterator[Workers]:
    """Yield `count` workers, with `folder` for their scratch files."""
    pool = Pool(count, folder)
    try:
        try:
            folder.mkdir(exist_ok=True)
            for path, copy in copies.items():  # So that an edit cannot change a study midway.
                (folder / copy).parent.mkdir(exist_ok=True)
                shutil.copyfile(path, folder / copy)
        except OSError as error:
            raise files.cannot_write(folder, error) from None
        yield pool
    finally:
        pool.close()
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _settings_for_workers() -> Iterator[None]:
    """Temporarily set the environment, main module and signal mask that a new process inherits."""
    with _STARTING, ExitStack() as undo:
        for name in _THREAD_COUNTS:
            if name in os.environ:
                undo.callback(os.environ.__setitem__, name, os.environ[name])
            else:
                undo.callback(os.environ.pop, name)
            os.environ[name] = "1"
        # Workers need nothing of the user's script, and would run it again if it had no guard.
        undo.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
        sys.modules["__main__"] = types.ModuleType("__main__")
        if hasattr(signal, "pthread_sigmask"):  # Else Ctrl-C makes a new worker print a traceback.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _start_worker(pipe: Connection) -> None:
    """Make a worker ignore Ctrl-C, and exit as soon as the caller's end of the pipe closes."""

    def end_with_the_caller() -> None:
        with suppress(EOFError, OSError):
            pipe.recv()  # Nothing is ever sent: the pipe closes, even if the caller is killed.
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_caller, daemon=True).start()
