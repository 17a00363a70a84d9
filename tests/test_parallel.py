import threading
from contextlib import contextmanager

import numpy as np
import pytest

from vlcsim.base import parallel, progress
from vlcsim.base.parallel import CachedWithoutLock, in_parallel, thread_count


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize(
    ("limit", "threads"), [("1", 1), ("2,1", 2), ("64", 3), ("0", 3), ("", 3), ("many", 3)]
)
def test_the_usual_variable_limits_the_threads(monkeypatch, limit, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert thread_count() == threads


def test_pieces_run_at_once_and_return_in_order():
    all_have_started = threading.Barrier(3, timeout=60)

    def work(piece):
        all_have_started.wait()
        return piece

    assert in_parallel(work, range(6)) == list(range(6))


def test_objects_of_one_class_compute_a_cached_value_at_once_and_only_once():
    all_have_started = threading.Barrier(3, timeout=60)

    class Piece:
        @CachedWithoutLock
        def arrival(self):
            return all_have_started.wait()

    pieces = [Piece() for _ in range(3)]
    arrivals = in_parallel(lambda piece: piece.arrival, pieces)
    assert sorted(arrivals) == [0, 1, 2]
    assert [piece.arrival for piece in pieces] == arrivals


def test_a_call_within_a_piece_starts_no_threads():
    def threads_of(_):
        return {threading.get_ident(), *in_parallel(lambda _: threading.get_ident(), range(4))}

    assert [len(threads) for threads in in_parallel(threads_of, range(3))] == [1, 1, 1]


def test_pieces_have_the_callers_error_state_and_their_error_reaches_it():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        in_parallel(np.log, [1.0, 0.0, 2.0])


def test_progress_is_reported_under_its_label():
    reports = []

    @contextmanager
    def display(label):
        yield lambda share: reports.append((label, share))

    with progress.shown_by(display):
        in_parallel(abs, range(4), "Counting")
        in_parallel(abs, range(4))
    assert reports == [("Counting", share) for share in (0.25, 0.5, 0.75, 1)]


def test_background_work_runs_beside_the_caller_and_hands_over_its_error():
    both_have_started = threading.Barrier(2, timeout=60)

    def work():
        both_have_started.wait()
        raise ValueError("in the background")

    with parallel.in_background(work) as result:
        both_have_started.wait()
        with pytest.raises(ValueError, match="in the background"):
            result()


def test_with_one_thread_the_caller_does_the_background_work(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with parallel.in_background(threading.get_ident) as result:
        assert result() == threading.get_ident()


def test_an_interrupt_stops_the_background_work_at_its_next_piece():
    started = []

    def piece(number):
        started.append(number)
        parallel._ABANDONED.get().wait(60)

    threads = threading.active_count()
    with (
        pytest.raises(KeyboardInterrupt),
        parallel.in_background(lambda: in_parallel(piece, range(100))),
    ):
        raise KeyboardInterrupt
    assert len(started) <= 3
    assert threading.active_count() == threads
