"""How long work reports its progress, without knowing who shows it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

# Takes the finished share of a task, from 0 to 1. Any thread may call it.
Report = Callable[[float], None]
Display = Callable[[str], AbstractContextManager[Report]]
COMPILING = "Compiling (first use only)"


def _show_nothing(label: str) -> AbstractContextManager[Report]:
    return nullcontext(lambda share: None)


_DISPLAY: ContextVar[Display] = ContextVar("display", default=_show_nothing)


def task(label: str) -> AbstractContextManager[Report]:
    """Announce work, such as "Solving the reflections". Tasks may nest, and need not report."""
    return _DISPLAY.get()(label)


@contextmanager
def shown_by(display: Display) -> Iterator[None]:
    """Give `display` every task that starts within this context."""
    token = _DISPLAY.set(display)
    try:
        yield
    finally:
        _DISPLAY.reset(token)
