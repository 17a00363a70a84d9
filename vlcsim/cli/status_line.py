"""One line on a terminal that says what a slow command is doing.

Only carriage returns and spaces redraw it, so it works on any terminal, and a killed command
leaves no setting to restore.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from typing import Any, TextIO, cast

from vlcsim.base import progress
from vlcsim.base.errors import printable

DELAY_S = 1.5  # A quicker command shows nothing.
_REDRAW_S = 0.2
_STEADY_S = 0.5  # A shorter task is not shown, and neither is a shorter gap in a repeated one.
_BAR_WIDTH = 12


@contextmanager
def shown_on_terminal() -> Iterator[None]:
    """Show the tasks of `base.progress` on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    tasks, line, has_ended = Tasks(), _Line(sys.stderr), threading.Event()

    def keep_drawing() -> None:
        has_ended.wait(DELAY_S)
        while not has_ended.is_set():
            line.draw(tasks.describe(line.columns()))
            has_ended.wait(_REDRAW_S)

    drawer = threading.Thread(target=keep_drawing, daemon=True)
    with (
        progress.shown_by(tasks.follow),
        redirect_stdout(cast(TextIO, _Output(sys.stdout, line))),
        redirect_stderr(cast(TextIO, _Output(sys.stderr, line))),
    ):
        drawer.start()
        try:
            yield
        finally:
            has_ended.set()
            drawer.join()
            line.draw("")


@dataclass
class _Task:
    """All tasks of one label that overlap, or that follow each other closely."""

    start_s: float
    running: int = 0
    end_s: float = 0
    first: tuple[float, float] | None = None  # The time and the share of the first report.
    share: float | None = None

    def is_current(self, now_s: float) -> bool:
        return self.running > 0 or now_s - self.end_s < _STEADY_S

    def report(self, share: float) -> None:
        self.share = min(max(share, 0), 1)
        self.first = self.first or (time.monotonic(), self.share)

    def time_left(self, now_s: float) -> str:
        """Extrapolate from the first report, which is above 0 in a resumed sweep."""
        first_s, first = self.first or (now_s, 0)
        share = self.share or 0
        if now_s - first_s < 5 or share - first < 0.01 or share == 1:
            return ""
        return f", about {_duration((now_s - first_s) * (1 - share) / (share - first))} left"


class Tasks:
    """The tasks that are under way in all threads."""

    def __init__(self) -> None:
        self._start_s, self._lock = time.monotonic(), threading.Lock()
        self._by_label: dict[str, _Task] = {}

    @contextmanager
    def follow(self, label: str) -> Iterator[progress.Report]:
        with self._lock:
            now_s, task = time.monotonic(), self._by_label.get(label)
            if task is None or not task.is_current(now_s):
                task = self._by_label[label] = _Task(now_s)
            if not task.running:
                task.first = task.share = None
            task.running += 1
        try:
            yield task.report
        finally:
            with self._lock:
                task.running, task.end_s = task.running - 1, time.monotonic()

    def describe(self, columns: int) -> str:
        """Return the elapsed time and the outermost and innermost tasks, as far as they fit."""
        with self._lock:
            now_s = time.monotonic()
            shown = [
                (label, task)
                for label, task in self._by_label.items()
                if task.is_current(now_s) and now_s - task.start_s >= _STEADY_S
            ]
        shown.sort(key=lambda one: (one[0] == progress.COMPILING, one[1].start_s))
        elapsed = f"{_duration(now_s - self._start_s):>4}  "
        label, outer = shown[0] if shown else ("Working", _Task(now_s))
        bar = ""
        if outer.share is not None:
            bar = f" [{'#' * int(outer.share * _BAR_WIDTH):-<{_BAR_WIDTH}}]"
        plain = f"{label}{_percent(outer)}"
        forms = [f"{label}{bar}{_percent(outer)}{outer.time_left(now_s)}", plain]
        if len(shown) > 1:
            inner = f"{shown[-1][0]}{_percent(shown[-1][1])}"
            forms = [*(f"{form} | {inner}" for form in forms), inner]
        text = next((form for form in forms if len(elapsed + form) <= columns), forms[-1])
        return printable(elapsed + text)[:columns]


def _percent(task: _Task) -> str:
    return "" if task.share is None else f" {int(100 * task.share)}%"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class _Line:
    """The terminal's last line, which gives way to all other output."""

    def __init__(self, terminal: TextIO) -> None:
        self._terminal, self._text = terminal, ""
        self._lock = threading.RLock()
        self._free_from_s = 0.0

    def columns(self) -> int:
        """Return the usable width. It leaves room for the ^C that the terminal may echo."""
        with suppress(OSError, ValueError):
            return max((os.get_terminal_size(self._terminal.fileno()).columns or 80) - 3, 1)
        return 77

    def draw(self, text: str) -> None:
        with self._lock, suppress(OSError):  # The terminal may have been closed.
            if text == self._text or (text and time.monotonic() < self._free_from_s):
                return
            blank = " " * (len(self._text) + 2)
            self._text = text
            self._terminal.write(f"\r{blank}\r{text}")
            self._terminal.flush()

    def give_way(self, stream: TextIO, text: str) -> int:
        """Write other text. The line returns after a pause, once that text has ended its line."""
        with self._lock:
            self.draw("")
            if text:
                is_unfinished = not text.endswith("\n") and stream.isatty()
                self._free_from_s = time.monotonic() + (float("inf") if is_unfinished else DELAY_S)
            return stream.write(text)


class _Output:
    """A standard stream that erases the line before it writes."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        return self._line.give_way(self._stream, text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
