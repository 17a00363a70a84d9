"""Choose the source of each user's way and angles."""

from typing import Protocol

from vlcsim.arrays import Floats, Values
from vlcsim.scenario import Scenario
from vlcsim.simulation import replay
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
        self._crowd, self._phone = replay.recorded_crowd(scenario), replay.recorded_phone(scenario)

    def route(self, user: int, streams: Streams) -> Route:
        if self._crowd is not None:
            return Route(iter([replay.recorded_legs(self._crowd.people[user])]))
        return Route(self._mobility.plan(streams))

    def angles(self, user: int, streams: Streams) -> Angles:
        if self._phone is not None:
            return replay.RecordedAngles(self._phone, user)
        return Wobble(self._scenario, streams)
