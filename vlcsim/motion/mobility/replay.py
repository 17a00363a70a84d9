"""Users who each follow one person in a recording."""

from collections.abc import Iterator

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.base.keys import key
from vlcsim.base.streams import Streams
from vlcsim.geometry.polylines import as_text
from vlcsim.motion.mobility.keys import PositionKeys
from vlcsim.motion.mobility.legs import Legs
from vlcsim.motion.mobility.model import Model
from vlcsim.motion.mobility.positions import Extent
from vlcsim.readers.recordings import Crowd, Track, load_recording
from vlcsim.readers.recordings.source import Recording

_HEADING_SIGMA_S = 0.4  # The path is smoothed so that a tenth of a stride's sway is left.
_INSTANT_S = 1e-7  # Below a recording's resolution, and above the rounding of a sample's time.


class ReplayKeys(PositionKeys):
    recording: Recording | None = key(
        "A file of people's trajectories to replay. Give its path, or a table.", default=None
    )


class Replay(Model[ReplayKeys]):
    reads = ("recording",)
    draws_positions = False
    why_no_distribution = "a replayed recording has no exact distribution"

    def enforce(self) -> None:
        if self.keys.recording is None:
            raise VlcsimError(
                'mobility.recording: model = "replay" and a recording go together. Give both, or '
                "choose another model."
            )

    @property
    def _source(self) -> Recording:
        assert self.keys.recording is not None
        return self.keys.recording

    @property
    def _everyone(self) -> list[list[Track]]:
        """Each person's tracks. They are not kept, since the file may be edited between runs."""
        return load_recording("mobility", self._source, Crowd).people

    @property
    def _people(self) -> list[list[Track]]:
        source, users, people = self._source, self.setting.users, self._everyone
        if users > len(people):
            raise VlcsimError(
                f"users: {users} users need a person each, but mobility.recording, "
                f"{source.path}, has {len(people)}. Lower users."
            )
        first_s = min(person[0].time_s[0] for person in people[:users])
        if first_s >= self.setting.duration_s:
            raise VlcsimError(
                f"duration_s: the run ends before its first person appears, at {first_s:.4g} s of "
                "mobility.recording. Lengthen the run, or raise users."
            )
        return people[:users]

    def extents(self) -> Iterator[Extent]:
        for number, person in enumerate(self._people):
            positions_m = np.concatenate([track.position_m for track in person])
            what = f"mobility.recording: person {number} reaches"
            for axis, along_m in (("x", positions_m.real), ("y", positions_m.imag)):
                yield Extent(axis, along_m, what, f"Set its shift_{axis}_m")

    def wall_note(self, z_m: float) -> str | None:
        scene, first_m = self.setting.scene, {}
        for number, person in enumerate(() if scene.is_convex else self._people):
            for track in person:
                # The step that the run's end falls in counts too.
                xy_m = track.position_m[
                    : np.searchsorted(track.time_s, self.setting.duration_s) + 1
                ]
                points_m = np.column_stack([xy_m.real, xy_m.imag, np.full(xy_m.size, z_m)])
                is_free = scene.visible(points_m[:-1], points_m[1:])
                if number not in first_m and not is_free.all():
                    first_m[number] = points_m[is_free.argmin(), :2]
        if not first_m:
            return None
        return (
            f"mobility.recording: {len(first_m)} of {self.setting.users} people pass through a "
            f"wall or an obstacle, such as person {min(first_m)} after "
            f"{as_text(first_m[min(first_m)])}. They are replayed as recorded, and get no light "
            "inside it. Check the recording's shift_x_m, shift_y_m and turn_deg."
        )

    def plan(self, user: int, streams: Streams) -> Iterator[Legs]:
        yield _recorded_legs(self._everyone[user])

    def ranges_m(self) -> list[tuple[float, float]]:
        positions_m = np.concatenate(
            [track.position_m for person in self._people for track in person]
        )
        return [(along_m.min(), along_m.max()) for along_m in (positions_m.real, positions_m.imag)]

    def headings(self) -> tuple[Floats, Floats]:
        legs = [_recorded_legs(person) for person in self._people]
        lasting_s = [np.append(np.diff(own.start_s), 0) * own.present for own in legs]
        return np.concatenate([own.heading_deg for own in legs]), np.concatenate(lasting_s)

    @property
    def users_differ(self) -> bool:
        return True

    @property
    def correlation_time_s(self) -> float:
        return 10.0  # A guess, since a recording states no time scale.

    @property
    def fade_duration_s(self) -> float:
        return 0.0  # The trace holds every position that its people ever have.


def _recorded_legs(person: list[Track]) -> Legs:
    """Return one person's legs. While absent, they remain where they were last seen."""
    # The rows are start, position, velocity, direction of the smoothed path, and presence.
    # Vectors in the plane are complex numbers.
    parts = [np.array([[-1], [person[0].position_m[0]], [0], [0], [0]])]
    for track in person:
        velocity_m_s = np.diff(track.position_m) / np.diff(track.time_s)
        direction = track.velocity_m_s(sigma_s=_HEADING_SIGMA_S)
        start_s = np.append(track.time_s[:-1], track.time_s[-1] + _INSTANT_S)
        parts += [
            np.array([[track.time_s[0] - _INSTANT_S], [track.position_m[0]], [0], [0], [1]]),
            np.array(
                [
                    start_s[:-1],
                    track.position_m[:-1],
                    velocity_m_s,
                    direction,
                    np.ones(direction.size),
                ]
            ),
            np.array([start_s[-1:], track.position_m[-1:], [0], [0], [0]]),
        ]
    start_s, position_m, velocity_m_s, direction, present = np.hstack(parts)
    # A pause keeps the last heading, and the time before the first step takes the first.
    walking = np.flatnonzero(direction)
    latest = np.maximum(np.searchsorted(walking, np.arange(direction.size), side="right") - 1, 0)
    return Legs.of(
        start_s.real,
        position_m.real,
        position_m.imag,
        velocity_m_s.real,
        velocity_m_s.imag,
        np.angle(direction[walking[latest]], deg=True) if walking.size else 0.0,
        present.real,
    )
