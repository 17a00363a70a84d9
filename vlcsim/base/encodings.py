"""Text that can be printed into a stream that lacks most of Unicode, as is usual on Windows."""

import sys

# The symbols in vlcsim's results that Windows-1252 lacks.
_SPELLINGS = {"≤": "<=", "≥": ">=", "−": "-", "√": "sqrt ", "Σ ": "sum of "}


def without_symbols(text: str) -> str:
    """Return the text with its mathematical symbols spelt in ASCII.

    >>> without_symbols("P(x ≤ −2 m)")
    'P(x <= -2 m)'
    """
    for symbol, spelling in _SPELLINGS.items():
        text = text.replace(symbol, spelling)
    return text


def encodable(text: str) -> str:
    """Return the text with an escape, as in TOML, for each letter that standard output lacks."""
    if text.isascii():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.encode(encoding, "ignore") else _escape(ord(c)) for c in text)


def _escape(code: int) -> str:
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
