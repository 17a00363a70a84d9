"""How a command ends: its exit code, and the reporting of errors and warnings."""

import errno
import functools
import inspect
import io
import os
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from vlcsim.base import files, interrupts
from vlcsim.base.errors import VlcsimError, printable
from vlcsim.cli.options import Plugins
from vlcsim.cli.status_line import shown_on_terminal

MISMATCH = INFEASIBLE = 1
BAD_INPUT, INCONCLUSIVE, INTERNAL_FAULT, BROKEN_PIPE = 2, 3, 70, 141
_Traceback = Annotated[
    bool,
    typer.Option("--traceback", help="Show the traceback of an error, such as one in a plugin."),
]


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command --plugin, --traceback, a status line, and exit codes for its failures."""
    signature = inspect.signature(function)
    shared = {"plugins": (Plugins, None), "show_traceback": (_Traceback, False)}
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default)
        for name, (kind, default) in shared.items()
        if name not in signature.parameters
    ]

    @functools.wraps(function)
    def guarded(**arguments: Any) -> None:
        try:
            with _output_errors(), warnings.catch_warnings():
                warnings.showwarning = _warning_printer()
                warnings.filterwarnings("default", module="vlcsim", category=UserWarning)
                try:
                    with shown_on_terminal(), files.answer_first():
                        function(**{name: arguments[name] for name in signature.parameters})
                finally:
                    interrupts.raise_if_received()
        except typer.Exit:
            raise
        except VlcsimError as error:
            hint = "" if error.__cause__ is None else " (--traceback shows where.)"
            if arguments["show_traceback"]:
                traceback.print_exception(error.__cause__ or error)
                hint = ""
            _fail(f"Error: {error}{hint}", BAD_INPUT)
        except MemoryError:
            _fail(
                "Error: this needs more than the limit of free memory. Try fewer users or LEDs.",
                BAD_INPUT,
            )
        except KeyboardInterrupt:
            _fail(interrupts.MESSAGE, interrupts.EXIT_CODE)
        except Exception:
            traceback.print_exc()  # Python would exit with 1, which means a mismatch here.
            _fail("This is a fault in vlcsim. Please report it.", INTERNAL_FAULT)

    guarded.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=[*signature.parameters.values(), *added]
    )
    guarded.__annotations__ = function.__annotations__ | {p.name: p.annotation for p in added}
    return guarded


def prepare_streams() -> None:
    """Make the standard streams behave alike on every platform."""
    for name in ("stdin", "stdout", "stderr"):
        # The descriptor of a closed stream would go to the next opened file, such as the trace.
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "r+"))  # noqa: PTH123, SIM115
    if files.IS_WINDOWS and not sys.stdout.isatty() and sys.stdout is sys.__stdout__:
        pipe = _WindowsPipe(1, "w", closefd=False)
        sys.stdout = io.TextIOWrapper(io.BufferedWriter(pipe), encoding="utf-8")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Redirected output is UTF-8 on Windows too, so that files made with > load again.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")


class _WindowsPipe(io.FileIO):
    """Raises EPIPE once the reader has left. Windows raises EINVAL, which has other causes too."""

    def write(self, content: Any) -> int:
        try:
            return os.write(self.fileno(), content)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError(errno.EPIPE, "Broken pipe") from None
            raise


@contextmanager
def _output_errors() -> Iterator[None]:
    """Report a full disk, and end quietly if the reader of a pipe, such as `head`, has left."""
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        # What is still in the buffer would fail once more as Python exits.
        if isinstance(pipe := getattr(getattr(sys.stdout, "buffer", 0), "raw", 0), _WindowsPipe):
            pipe.close()
        sys.stdout = io.StringIO()
        if error.errno == errno.EPIPE:
            raise typer.Exit(BROKEN_PIPE) from None
        raise files.cannot_write(error.filename or "the output", error) from None


def _warning_printer() -> Callable[..., None]:
    """Return a replacement for `warnings.showwarning` that prints each message only once."""
    said: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"Warning: {printable(str(message))}", file=sys.stderr)

    return show


def _fail(message: str, code: int) -> None:
    # A very long key or value is shortened, so that it does not hide the remedy.
    message = re.sub(r"\S{500,}", lambda word: f"{word[0][:200]}…{word[0][-100:]}", message)
    print(printable(message), file=sys.stderr)
    raise typer.Exit(code)
