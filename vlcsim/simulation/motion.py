"""Choose the source of each user's way and angles."""

from typing import Protocol

from vlcsim.arrays import Floats, Values
from vlcsim.scenario import Scenario
from vlcsim.simulation.mobility import Mobility
from vlcsim.simulation.route import Route
from vlcsim.simulation.streams import Streams
from vlcsim.simulation.wobble import Wobble


class Angles(Protocol):
    def advance(self, time_s: Floats) -> list[Values]:
        """Return tilt, azimuth and roll in degrees and in the scenario's frame, shapes (n,)."""


class Motion:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._mobility = scenario, Mobility(scenario)

    def route(self, user: int, streams: Streams) -> Route:
        return Route(self._mobility.plan(streams))

    def angles(self, user: int, streams: Streams) -> Angles:
        return Wobble(self._scenario, streams)
