"""Find out which keys of the room the gains of a trace identify."""

from collections.abc import Iterator

import numpy as np

from vlcsim.checking.reference.gains import los_gains
from vlcsim.checking.reference.paths import diffuse_directions
from vlcsim.checking.reference.plan import Plan
from vlcsim.checking.reference.scene import Scene
from vlcsim.checking.samples import Samples
from vlcsim.checking.sensitivity import has_as_many_leds
from vlcsim.scenario import Scenario
from vlcsim.scenario.keys import changed

# Choices: the distance by which an obstacle is moved, and the work that may be spent.
_SHIFT_M, _MAX_MOVED, _RAYS = 0.3, 16, 2**14
_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])  # Of a rectangle: its low or high x and y.


def shadow_keys(scenario: Scenario, samples: Samples) -> Iterator[str]:
    """Yield `room.obstacles` if moving any one of them, in any direction, changes a direct gain."""
    obstacles = scenario.room.obstacles if scenario.room else None
    if not obstacles or len(obstacles) > _MAX_MOVED:
        return
    at = samples.receivers(scenario)
    is_seen = los_gains(scenario, at) > 0
    for k, own in enumerate(obstacles):
        corners_m = own.outline_m or np.array([own.x_m, own.y_m])[[0, 1], _CORNERS]
        for shift_m in _SHIFT_M * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)]):
            moved = changed(own, "outline_m", tuple(map(tuple, corners_m + shift_m)))
            others = (*obstacles[:k], moved, *obstacles[k + 1 :])
            other = changed(scenario, "room.obstacles", others)
            if has_as_many_leds(other, scenario) and ((los_gains(other, at) > 0) == is_seen).all():
                return
    yield "room.obstacles"


def reflector_keys(scenario: Scenario, samples: Samples) -> Iterator[str]:
    """Yield the room's keys that every gain depends on. Three bounces reach each of its faces."""
    room, scene = scenario.room, Scene(scenario)
    if room is None or not scene.reflectances.all() or not (samples.total > samples.direct).any():
        return
    if room.bounces is not None and room.bounces <= 3:
        yield "room.bounces"
    if room.bounces is None or room.bounces >= 3:
        yield "room.height_m"
        if scene.plan is not None:
            yield from _plan_keys(scenario, samples, scene.plan)
            yield from (f"room.reflectance.{face}" for face in ("walls", "floor", "ceiling"))
            return
        yield from ("room.x_m", "room.y_m")
        for face, given in room.reflectance:
            if face != "walls":
                yield f"room.reflectance.{'walls' if given is None else face}"


def _plan_keys(scenario: Scenario, samples: Samples, plan: Plan) -> Iterator[str]:
    """Yield the keys of which every wall or obstacle sends light straight to some receiver.

    Unlike in a box, a face may be in a room that no user and no light ever enters.
    """
    rng, at = np.random.default_rng(0), samples.receivers(scenario)
    photodiode, sample = np.nonzero((samples.total > samples.direct).any(axis=1))
    drawn = rng.integers(sample.size, size=_RAYS)
    photodiode, sample = photodiode[drawn], sample[drawn]
    directions = diffuse_directions(
        at.normals[sample, photodiode], np.sin(np.radians(scenario.receiver.fov_deg)), rng
    )
    faces = plan.first_faces(at.position_m[sample], directions)
    walls = plan.outline.shape[1]
    is_seen = np.isin(np.arange(walls + len(plan.prisms)), faces.part[faces.reflectance > 0])
    if is_seen[:walls].all():
        yield from ("room.x_m", "room.y_m", "room.outline_m", "room.plan")
    if is_seen[walls:].all():
        yield "room.obstacles"
