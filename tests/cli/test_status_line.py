"""A slow command says on a terminal what it is doing, and leaves only its own output behind."""

import io
import os
import select
import signal
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest
from support import ROOT

from vlcsim.base import interrupts, progress
from vlcsim.cli import status_line

# The command takes its next step at each line of its input, so no test depends on speed.
PROGRAM = """
import signal, sys, time
import vlcsim.__main__, vlcsim.cli
from vlcsim.base import errors, parallel, progress
from vlcsim.cli import exits, status_line

def slow():
    sys.stdin.readline()
    with progress.task("Counting") as report:
        report(0.5)
        sys.stdin.readline()
        errors.warn("Mind the gap.")
        sys.stdin.readline()
    print("Answer")

def threads():
    parallel._cores = lambda: 3
    parallel.in_parallel(time.sleep, [0.05] * 10_000, "Counting")

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
status_line.DELAY_S = float(sys.argv.pop(1))
for function in (slow, threads):
    vlcsim.cli.app.command()(exits.command(function))
vlcsim.__main__.main()
"""


class Terminal:
    def __init__(self, command, *, delay_s=0.05, pipes=()):
        self._reader, writer = pytest.importorskip("pty", exc_type=ImportError).openpty()
        streams = {n: subprocess.PIPE if n in pipes else writer for n in ("stdout", "stderr")}
        self.process = subprocess.Popen(
            [sys.executable, "-c", PROGRAM, str(delay_s), command],
            stdin=subprocess.PIPE,
            cwd=ROOT,
            env=os.environ | {"OMP_NUM_THREADS": "3"},
            **streams,
        )
        os.close(writer)
        self.text = ""

    def _read(self):
        assert select.select([self._reader], [], [], 60)[0], self.text
        more = b""
        with suppress(OSError):  # Linux's way to say that the other end is closed.
            more = os.read(self._reader, 4096)
        self.text += more.decode()
        return more

    def wait_for(self, text):
        start = len(self.text)
        while text not in self.text[start:]:
            assert self._read(), self.text

    def step(self):
        self.process.stdin.write(b"\n")
        self.process.stdin.flush()

    def finish(self):
        """Return the lines that stay on the screen, and what went to the pipes."""
        piped = self.process.communicate(timeout=60)
        while self._read():
            pass
        os.close(self._reader)
        lines = []
        for written in self.text.split("\n"):
            line = ""
            for part in written.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return lines, *piped


@pytest.mark.parametrize("pipes", [(), ("stdout",)])
def test_the_line_follows_the_tasks_and_gives_way_to_warnings_and_answers(pipes):
    terminal = Terminal("slow", pipes=pipes)
    for text in ("Working", "Counting [######------] 50%"):
        terminal.wait_for(text)
        terminal.step()
    terminal.wait_for("Mind the gap.")
    terminal.wait_for("Counting")
    terminal.step()
    lines, out, _ = terminal.finish()
    assert lines == ["Warning: Mind the gap.", *([] if pipes else ["Answer"]), ""]
    assert out == (b"Answer\n" if pipes else None)


def test_a_quick_command_and_a_pipe_get_no_line():
    quick = Terminal("slow", delay_s=600)
    quick.finish()
    assert quick.text == "Warning: Mind the gap.\r\nAnswer\r\n"
    piped = Terminal("slow", delay_s=0, pipes=("stderr",))
    assert piped.finish() == (["Answer", ""], None, b"Warning: Mind the gap.\n")


def test_ctrl_c_among_threads_leaves_only_its_message():
    terminal = Terminal("threads")
    terminal.wait_for("Counting")
    terminal.process.send_signal(signal.SIGINT)
    assert terminal.finish()[0] == [interrupts.MESSAGE, ""]
    assert terminal.process.returncode == interrupts.EXIT_CODE


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(status_line, "time", clock)
    return clock


def test_many_short_compilations_read_as_one_and_a_short_task_is_not_shown(clock):
    tasks = status_line.Tasks()
    with tasks.follow("Sweeping") as report:
        report(0.5)
        for _ in range(40):
            with tasks.follow(progress.COMPILING):
                clock.now_s += 0.125
            clock.now_s += 0.125
        report(0.75)
        bar = "10 s  Sweeping [#########---] 75%, about 10 s left"
        assert tasks.describe(100) == f"{bar} | {progress.COMPILING}"
        assert tasks.describe(60) == f"10 s  Sweeping 75% | {progress.COMPILING}"
        assert tasks.describe(15) == "10 s  Compiling"
        clock.now_s += 0.4
        with tasks.follow("Brief"):
            assert tasks.describe(100) == bar


def test_the_line_does_not_overwrite_an_unfinished_one(clock):
    screen = io.StringIO()
    screen.isatty = lambda: True
    line = status_line._Line(screen)
    line.give_way(screen, "A plugin's question: ")
    clock.now_s += 100
    line.draw("Working")
    assert screen.getvalue() == "A plugin's question: "
