"""Commands that draw a trace."""


def plot() -> None:
    """Draw a trace's figures."""


def report() -> None:
    """Write one self-contained page about a trace."""
