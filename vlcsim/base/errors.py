"""Errors and warnings that are meant for users, and the wording that they share."""

import difflib
import threading
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Hold this around `warnings.catch_warnings`. Otherwise one thread can make another's temporary
# filters permanent.
WARNING_FILTERS = threading.RLock()
_QUIET = ContextVar("quiet", default=False)


class VlcsimError(Exception):
    """An error that the user can correct. The message names the cause and the remedy."""


class VlcsimWarning(UserWarning):
    """The work was done, but the user should check something about it."""


def warn(message: str) -> None:
    """Issue a `VlcsimWarning`, unless the caller runs under `quietly`."""
    if not _QUIET.get():
        warnings.warn(message, VlcsimWarning, stacklevel=3)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence `warn` in this thread alone."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known words nearest to `word`, or else all of them.

    >>> suggest("p95_latency", ["ber", "high_latency_s", "mean_latency_s"])
    "Did you mean 'mean_latency_s' or 'high_latency_s'?"
    """
    choices = sorted(known)
    folded = word.lower()[:80]
    nearest = [choice for choice in choices if choice.startswith(f"{folded}_")]
    if not nearest:
        close = difflib.get_close_matches(folded, choices)
        scores = [difflib.SequenceMatcher(None, choice, folded).ratio() for choice in close]
        nearest = [c for c, score in zip(close, scores, strict=True) if score == scores[0]]
    offered = " or ".join(f"'{choice}'" for choice in nearest[:3])
    return f"Did you mean {offered}?" if nearest else f"Choose from: {', '.join(choices)}."


def printable(text: str) -> str:
    r"""Return users' text with control characters spelt out, so that it cannot control a terminal.

    >>> printable("café\x1b[2J")
    'café\\x1b[2J'
    """
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") and c != "\n" else c for c in text
    )


def sentence(text: str) -> str:
    """Return `text` with a full stop, unless it has an ending already."""
    return text if text.endswith((".", "?")) else f"{text}."
