"""A plugin is tested as its users meet it, so only once it is installed, as `make test` does."""

from importlib.metadata import entry_points
from pathlib import Path

_installed = {point.dist.name for point in entry_points(group="vlcsim")}
collect_ignore = [p.name for p in Path(__file__).parent.glob("*/") if p.name not in _installed]
