"""The last step of reading trajectories of any format: check that a person could walk them.

Only a jump changes the trajectories. Whatever else a walk on one floor cannot explain is kept as
it was recorded, with a note.
"""

import itertools

import numpy as np
import scipy

from vlcsim.base.arrays import Bools
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.readers.recordings.crowds import ASSUMED_METRES, Crowd, Track
from vlcsim.readers.recordings.source import FARTHEST_RECORDED_M, Recording

TICK_S = 1e-6  # The readers round times to this.
ONE_FLOOR = (
    "A replay puts everyone on one floor, where they block each other's light. Keep only the rows "
    "of one floor."
)

# These thresholds are choices, and were not fitted to data. The manual lists them.
SAME_PLACE_M = 1e-3
SPRINT_M_S = 10.0
_SLOWEST_WALK_M_S, _FASTEST_WALK_M_S = 0.3, 3.0
_TRACKER_ERROR_M = 1.0
_LONGEST_JUMP_S = 2.0  # A longer step that is too fast is a ride.
_JUMP_MEDIANS, _JUMP_WINDOW = 3.0, 5  # A jump is so much faster than the median of so many steps.
_SHORTEST_RIDE_M = 5.0
_LONG_ABSENCE_S = 5.0
_STOREY_M = 2.2  # This is more than a person's height, and less than that of a storey.


def prepared(crowd: Crowd, source: Recording) -> Crowd:
    """Return a crowd trimmed, checked, turned and shifted. The user's keys say by how much."""
    if max(np.abs(track.position_m).max() for track in crowd.tracks) > FARTHEST_RECORDED_M:
        raise VlcsimError(f"a position is past the limit of {FARTHEST_RECORDED_M:g} m. Correct it.")
    crowd = _checked(_trimmed(crowd, source.trim_s), source.path)
    turn = np.exp(1j * np.radians(source.turn_deg))
    shift_m = complex(source.shift_x_m, source.shift_y_m)
    people = [
        [track._replace(position_m=track.position_m * turn + shift_m) for track in person]
        for person in crowd.people
    ]
    return crowd._replace(people=people)


def _trimmed(crowd: Crowd, trim_s: float) -> Crowd:
    first_s, last_s = trim_s, crowd.duration_s - trim_s

    def is_kept(track: Track) -> bool:
        return bool(track.time_s[0] <= last_s and track.time_s[-1] >= first_s)

    def trim(track: Track) -> Track:
        time_s = np.unique(np.clip(track.time_s, first_s, last_s))
        position_m = np.interp(time_s, track.time_s, track.position_m)
        return Track(time_s - first_s, position_m, track.is_noisy)

    people = [[trim(track) for track in person if is_kept(track)] for person in crowd.people]
    if first_s >= last_s or not any(people):
        raise VlcsimError(f"nothing is left of its {crowd.duration_s:.4g} s. Lower --trim-s.")
    return crowd._replace(people=[person for person in people if person])


def _checked(recorded: Crowd, path: str) -> Crowd:
    """Return the crowd without its jumps, and with a note on each implausible feature."""
    crowd, note_on_jumps = _without_jumps(recorded)
    notes = [
        note_on_jumps,
        _note_on_speed(crowd, path),
        _note_on_absences(recorded),
        _note_on_floors(crowd),
        _note_on_extent(crowd),
    ]
    return crowd._replace(notes=(*crowd.notes, *filter(None, notes)))


def _is_jump(track: Track) -> Bools:
    """Tell which steps are too fast for a person, shape (n − 1,).

    A jump is also much faster than the steps around it. So a ride, or a walk in the wrong unit,
    has none.
    """
    step_s, step_m = np.diff(track.time_s), np.abs(np.diff(track.position_m))
    if track.is_noisy:
        reach_m = _TRACKER_ERROR_M + _FASTEST_WALK_M_S * step_s
    else:
        reach_m = SAME_PLACE_M + SPRINT_M_S * step_s
    is_too_far = (step_m > reach_m) & (step_s <= _LONGEST_JUMP_S)
    if not is_too_far.any():
        return is_too_far
    speed_m_s = step_m / step_s
    usual_m_s = np.quantile(speed_m_s, 0.5, method="lower")
    around_m_s = scipy.ndimage.median_filter(
        speed_m_s, _JUMP_WINDOW, mode="constant", cval=usual_m_s
    )
    return is_too_far & ((speed_m_s > _JUMP_MEDIANS * around_m_s) | (step_s < 1.5 * TICK_S))


def _without_jumps(crowd: Crowd) -> tuple[Crowd, str | None]:
    """Return the crowd with each track split at its jumps, and a note if there are any."""
    people: list[list[Track]] = [[] for _ in crowd.people]
    jumps = []
    for number, person in enumerate(crowd.people):
        for track in person:
            time_s, position_m, is_noisy = track
            ends = np.flatnonzero(_is_jump(track)) + 1
            parts = zip(np.split(time_s, ends), np.split(position_m, ends), strict=True)
            people[number] += [Track(*part, is_noisy) for part in parts]
            jumps += [(abs(position_m[k] - position_m[k - 1]), number, time_s[k]) for k in ends]
    if not jumps:
        return crowd, None
    length_m, number, at_s = max(jumps)
    return crowd._replace(people=people), (
        f"Jumps that no person can make: {len(jumps):,}. The longest is {length_m:.3g} m, by "
        f"person {number} at {at_s:.6g} s. A jump counts in no speed, and the person is absent "
        "during it. Look for a periodic boundary, a tracking error, or two people with one id."
    )


def _note_on_speed(crowd: Crowd, path: str) -> str | None:
    """Return a note on a slow crowd, as in a queue, or on rides. Warn if the crowd is too fast."""
    speed_m_s, leg_s = crowd.speeds()
    if not speed_m_s.any():
        return None
    mean_m_s = np.average(speed_m_s, weights=np.where(speed_m_s > 0, leg_s, 0))
    remark = (
        f"move at {mean_m_s:.3g} m/s, but a walk is about 1.3 m/s. Check the units and the rate, "
        f"which counts frame numbers and not rows. It was read as: {'; '.join(crowd.read_as)}."
    )
    if mean_m_s > _FASTEST_WALK_M_S:
        warn(f"{path}: people {remark} If some ride in vehicles, remove those rows.")
        return None
    if mean_m_s < _SLOWEST_WALK_M_S:
        return f"People {remark}"
    return _note_on_rides(crowd, speed_m_s > _FASTEST_WALK_M_S)


def _note_on_rides(crowd: Crowd, is_fast: Bools) -> str | None:
    """Return a note if someone is too fast over a distance. `is_fast` has every track's legs."""
    rides, start = [], 0
    for number, person in enumerate(crowd.people):
        for time_s, position_m, _ in person:
            own = is_fast[start : start + time_s.size - 1]
            start += own.size
            ends = np.flatnonzero(np.diff(own, prepend=False, append=False))
            for first, last in ends.reshape(-1, 2):
                length_m = np.abs(position_m[first : last + 1] - position_m[first]).max()
                if length_m >= _SHORTEST_RIDE_M:
                    rides.append((length_m, number, time_s[first], time_s[last]))
    if not rides:
        return None
    length_m, number, from_s, to_s = max(rides)
    return (
        f"People who run or ride, at more than {_FASTEST_WALK_M_S:g} m/s: "
        f"{len({ride[1] for ride in rides}):,}. Person {number} covers {length_m:.4g} m from "
        f"{from_s:.6g} s to {to_s:.6g} s. That counts as walking. If it is a ride, remove its rows."
    )


def _note_on_absences(crowd: Crowd) -> str | None:
    absent_s = [
        sum(after.time_s[0] - before.time_s[-1] for before, after in itertools.pairwise(person))
        for person in crowd.people
    ]
    count = sum(own_s > _LONG_ABSENCE_S for own_s in absent_s)
    if not count:
        return None
    number = int(np.argmax(absent_s))
    person = crowd.people[number]
    return (
        f"People with long gaps between their rows: {count:,}. Person {number} is taken as absent "
        f"for {absent_s[number]:.4g} s of {person[-1].time_s[-1] - person[0].time_s[0]:.4g} s. If "
        "they walked on or stood still, fill the gaps with rows at the usual rate."
    )


def _note_on_floors(crowd: Crowd) -> str | None:
    lowest_m, highest_m = crowd.height_range_m
    if highest_m - lowest_m <= _STOREY_M:
        return None
    return (
        f"z goes from {lowest_m:.4g} m to {highest_m:.4g} m, as on several floors. {ONE_FLOOR} If "
        "z is not the height, name the columns with --columns."
    )


def _note_on_extent(crowd: Crowd) -> str | None:
    """Return a note if numbers without a unit keep moving, but stay between −1 and 1."""
    position_m = np.concatenate([track.position_m for track in crowd.tracks])
    if ASSUMED_METRES not in crowd.read_as or np.abs(position_m.view(float)).max() > 1:
        return None
    speed_m_s, leg_s = crowd.speeds()
    if speed_m_s @ leg_s <= 2 * len(crowd.people):  # One straight crossing explains this much.
        return None
    return (
        "x and y stay between -1 and 1, as a phone's rotation vector or scaled coordinates do. If "
        "they are positions, give --unit. Otherwise name them with --columns, as in t,qx,qy,qz,qw."
    )
