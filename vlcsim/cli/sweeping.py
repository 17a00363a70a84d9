"""The command that runs a grid of scenarios."""


def sweep() -> None:
    """Run a grid of scenarios, and gather the results in DIR/sweep.nc."""
