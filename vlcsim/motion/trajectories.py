"""How poses go on from points of the stationary distribution, for the rates of crossings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Ints, Values
from vlcsim.geometry.frames import Pose, filled
from vlcsim.geometry.polylines import Polylines
from vlcsim.motion import Motion
from vlcsim.motion.mobility.model import NextLeg
from vlcsim.motion.stationary import Positions


class _Segments(NamedTuple):
    """One leg or pause of each of n users. Shapes (n,)."""

    start_s: Floats
    end_s: Floats
    routes: Polylines
    speed_m_s: Floats  # 0 in a pause, and on a leg of no length.
    heading_deg: Floats  # It holds while the speed is 0.
    walks: Bools
    posture: Ints
    height_quantile: Floats

    def at(self, rows: Ints, time_s: Floats) -> Floats:
        """Return x, y and heading, shape (3, rows)."""
        speed_m_s = self.speed_m_s[rows]
        pose = self.routes.at(rows.astype(np.int64), speed_m_s * (time_s - self.start_s[rows]))
        pose[2] = np.where(speed_m_s > 0, pose[2], self.heading_deg[rows])
        return pose


class Trajectories:
    """Where n users go from points of the stationary distribution, from time 0 to `span_s`."""

    def __init__(
        self,
        motion: Motion,
        start: Positions,
        u: Floats | None,
        span_s: float,
        rng: np.random.Generator,
        *,
        are_crowds: bool,
    ) -> None:
        """`u` is uniform, shape (2, n). It decides the present speed, or the rest of a pause.

        It is None if users never move. With `are_crowds`, the users are in the order of
        `StationarySampler.crowds`.
        """
        model, count, walks = motion.mobility, start.x_m.size, ~np.isnan(start.target_x_m)
        self._motion, self._model, self._rng, self._start = motion, model, rng, np.array(start[:3])
        self._drawn = np.broadcast_to(start.posture, count), filled(start.height_quantile, count)
        self._first: _Segments | None = None
        # Each entry has each user's row in it, or −1, and the next segment of those who get there.
        self._later: list[tuple[Ints, _Segments]] = []
        if u is None:
            return
        speed_m_s, pause_s = model.present_leg(u)
        if model.moves_together and are_crowds:
            pause_s = np.tile(pause_s[: count // model.setting.users], model.setting.users)
        leg = NextLeg(start.target_x_m, start.target_y_m, speed_m_s, pause_s)
        pose = model.to_walk_frame(self._start, start.along_m)
        self._first = segments = self._segments(np.zeros(count), pose, leg, walks, self._drawn)
        users = np.arange(count)
        while (ending := np.flatnonzero(segments.end_s <= span_s)).size:
            segments, users = self._after(segments, ending), users[ending]
            rows = np.full(count, -1, np.int32)
            rows[users] = np.arange(users.size)
            self._later.append((rows, segments))

    def _after(self, segments: _Segments, rows: Ints) -> _Segments:
        """Draw the segments that follow those in `rows`. For walkers, legs and pauses alternate."""
        start_s = segments.end_s[rows]
        pose = segments.at(rows, start_s)
        leg = self._model.next_leg(pose[0], pose[1], self._rng)
        if not self._model.walks:
            pose[:2] = leg.target_x_m, leg.target_y_m
        if leg.heading_deg is not None:
            pose[2] = leg.heading_deg
        walks = ~segments.walks[rows] & self._model.walks
        posture, quantile = np.zeros(rows.size, int), segments.height_quantile[rows]
        if len(postures := self._motion.postures) > 1:
            posture = np.where(walks, 0, postures.draw(self._rng.random(rows.size)))
        if postures.height_is_random and self._model.moves_together:
            quantile = self._rng.random(rows.size)
        return self._segments(start_s, pose, leg, walks, (posture, quantile))

    def _segments(
        self, start_s: Floats, pose: Floats, leg: NextLeg, walks: Bools, drawn: tuple[Ints, Floats]
    ) -> _Segments:
        """Return the route to the target for users who walk, and a pause for the others."""
        routes = self._model.route_in_walk_frame(pose[:2], np.where(walks, leg[:2], pose[:2]))
        end_s = start_s + np.where(walks, routes.length_m / leg.speed_m_s, leg.pause_s)
        speed_m_s = np.where(routes.length_m > 1e-9, leg.speed_m_s, 0)
        return _Segments(start_s, end_s, routes, speed_m_s, pose[2], walks, *drawn)

    def at(self, users: Ints, time_s: Floats) -> Floats:
        """Return x, y and heading of some users, each at a time of their own. Shape (3, n)."""
        if self._first is None:
            return self._start[:, users]
        found = self._first.at(users, time_s)
        for going, rows, segments in self._reached(users, time_s):
            found[:, going] = segments.at(rows, time_s[going])
        return self._model.from_walk_frame(found)

    def poses(self, users: Ints, time_s: Floats, wobble: Floats) -> Pose:
        """Return the poses of some users at these times, in the room frame.

        `wobble` has a row of standard normal numbers for each of `Motion.autocorrelations`.
        """
        postures, (posture, quantile) = self._motion.postures, self._postures_at(users, time_s)
        held = postures.held(posture, postures.angles_deg(posture, wobble), quantile)
        return self._motion.orientation.in_room_frame(held.pose(*self.at(users, time_s)))

    def _postures_at(self, users: Ints, time_s: Floats) -> tuple[Ints | int, Values]:
        """Return the posture and the height's quantile, which jump where a pause begins or ends."""
        if len(postures := self._motion.postures) == 1 and not postures.height_is_random:
            return 0, 0.5
        posture, quantile = self._drawn[0][users], self._drawn[1][users]
        for going, rows, segments in self._reached(users, time_s):
            posture[going], quantile[going] = segments.posture[rows], segments.height_quantile[rows]
        return posture, quantile

    def _reached(self, users: Ints, time_s: Floats) -> Iterator[tuple[Ints, Ints, _Segments]]:
        """Yield each later segment, after which of these users have reached it and their rows."""
        going = np.arange(users.size)
        for row_of, segments in self._later:
            going = going[row_of[users[going]] >= 0]
            going = going[segments.start_s[row_of[users[going]]] <= time_s[going]]
            yield going, row_of[users[going]], segments
