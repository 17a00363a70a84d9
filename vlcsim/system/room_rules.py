"""The rules that relate a room to the rest of a scenario. Each error starts with its key."""

import numpy as np
from numpy.typing import ArrayLike

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.channel.scene_kinds import exceeded_limit
from vlcsim.geometry.plan import as_plan
from vlcsim.geometry.scene import ON_FACE_M, Scene
from vlcsim.scenario.schema import Scenario
from vlcsim.system.system import system_of

_NOTABLE_LOSS = 0.05  # Of a luminaire's flux. Downlights spill less than this upward.


def require_inside(
    scenario: Scenario, axis: str, positions_m: ArrayLike, *, what: str, remedy: str
) -> None:
    """Raise unless these coordinates along "x", "y" or "z" are within the scene's bounds."""
    if not (room := system_of(scenario).scene).is_bounded:
        return
    low_m, high_m = (ends["xyz".index(axis)] for ends in (room.low_m, room.high_m))
    for end_m in (np.min(positions_m, initial=low_m), np.max(positions_m, initial=low_m)):
        if not low_m - ON_FACE_M <= end_m <= high_m + ON_FACE_M:
            key = "room.height_m" if axis == "z" else _shape_key(scenario, axis)
            raise VlcsimError(
                f"{what} {axis} = {end_m:.10g} m, outside the room, which runs from {low_m:.10g} "
                f"to {high_m:.10g} m. {remedy}, or change {key}."
            )


def _shape_key(scenario: Scenario, axis: str) -> str:
    assert scenario.room is not None
    if scenario.room.x_m is not None:
        return f"room.{axis}_m"
    return "room.plan" if scenario.room.outline_m is None else "room.outline_m"


def require_free(
    scenario: Scenario,
    x_m: ArrayLike,
    y_m: ArrayLike,
    z_m: ArrayLike | None = None,
    *,
    what: str,
    remedy: str,
) -> None:
    """Raise unless receivers at these positions are in the room, and outside all obstacles.

    The default height is the nominal one.
    """
    given = {"x": x_m, "y": y_m} | ({} if z_m is None else {"z": z_m})
    for axis, along_m in given.items():
        require_inside(scenario, axis, along_m, what=what, remedy=remedy)
    z_m = given.get("z", scenario.receiver.nominal_height_m)
    if not (room := system_of(scenario).scene).is_convex:  # Else its bounds are its faces.
        points_m = np.stack(np.broadcast_arrays(x_m, y_m, z_m), axis=-1)
        for point_m in points_m[~room.contains(points_m)][:1]:
            raise VlcsimError(f"{what} {_in_a_solid(room, point_m)}. {remedy}.")


def require_free_heights(scenario: Scenario, key: str, heights_m: Floats) -> None:
    """Raise unless the obstacles leave room for the receivers at each of these heights."""
    if (room := system_of(scenario).scene).is_convex:
        return
    for z_m in heights_m:
        if not room.free_share(float(z_m)):
            raise VlcsimError(
                f"{key}: at {z_m:g} m, obstacles fill the whole room. Change it, or the z_m of "
                "room.obstacles."
            )
        # At the nominal height, the error is about the position.
        if scenario.mobility.places_m and z_m != scenario.receiver.nominal_height_m:
            x_m, y_m = np.transpose(scenario.mobility.places_m)
            what, remedy = f"{key}: a receiver can be at", "Change the height, or move that user"
            require_free(scenario, x_m, y_m, what=what, remedy=remedy, z_m=float(z_m))


def _in_a_solid(room: Scene, point_m: Floats) -> str:
    """Return the coordinates of a point that a room does not contain, and say what is there."""
    import shapely

    place = "outside the room or inside a wall"
    for k, (footprint, low_m, high_m, _) in enumerate(as_plan(room).prisms):
        if low_m <= point_m[2] <= high_m and shapely.intersects_xy(footprint, *point_m[:2]):
            place = f"inside room.obstacles[{k}]"
    return f"({', '.join(f'{along_m:.10g}' for along_m in point_m)}) m, {place}"


def require_users_inside(scenario: Scenario) -> None:
    mobility = system_of(scenario).motion.mobility
    for axis, positions_m, what, remedy in mobility.extents():
        require_inside(scenario, axis, positions_m, what=what, remedy=remedy)
    if scenario.mobility.places_m:
        what = "mobility.places_m: a user stands at"
        x_m, y_m = np.transpose(scenario.mobility.places_m)
        require_free(scenario, x_m, y_m, what=what, remedy="Move that user")


def enforce_leds(scenario: Scenario) -> None:
    """Raise if an LED is outside the room."""
    if not (room := system_of(scenario).scene).is_bounded:
        return
    leds_m = scenario.leds.positions()
    if (outside := np.flatnonzero(~room.contains(leds_m))).size:
        for axis, along_m in zip("xyz", leds_m.T, strict=True):
            for led in (along_m.argmin(), along_m.argmax()):  # Name an LED that is furthest out.
                what = f"leds: LED {led} is at"
                require_inside(scenario, axis, along_m[led], what=what, remedy="Move it")
        where = _in_a_solid(room, leds_m[outside[0]])
        raise VlcsimError(f"leds: LED {outside[0]} is at {where}. Move it.")


def enforce(scenario: Scenario) -> None:
    """Raise if a user is outside the room, or if the room is too large to solve."""
    if not (room := system_of(scenario).scene).is_bounded:
        return
    leds_m = scenario.leds.positions()
    if scenario.mobility.recording is None:  # A recording is tested later, when it is read.
        require_users_inside(scenario)
    _warn_of_lost_light(scenario, room, leds_m)
    if room.reflects and (limit := exceeded_limit(room, leds_m)):
        size = " × ".join(f"{side_m:g}" for side_m in room.size_m)
        raise VlcsimError(
            f"room: {size} m with {len(leds_m):,} LEDs is past the limit of {limit:,} values "
            "of light on its faces. Model a part of it, or set room.bounces = 0."
        )


def _warn_of_lost_light(scenario: Scenario, room: Scene, leds_m: Floats) -> None:
    """Warn if an LED lies on a face and sends much of its light out of the room through it."""
    leds, outward, faces = room.touched_faces(leds_m)
    cosines = (scenario.leds.unit_normals()[leds] * outward).sum(axis=1)
    if cosines.max(initial=0) > 1e-5:  # The corners of a plan are rounded, which turns its walls.
        worst = cosines.argmax()
        warn(
            f"LED {leds[worst]} lies on {faces[worst]} and points into it, so most of its "
            "light is lost. Move it into the room if that face should be lit."
        )
    elif scenario.leds.file is not None and room.reflects and leds.size:
        lost = scenario.leds.lamps().flux_share_toward(leds, outward)
        if lost[worst := lost.argmax()] > _NOTABLE_LOSS:
            warn(
                f"LED {leds[worst]} lies on {faces[worst]} and sends about "
                f"{lost[worst]:.0%} of its light into it, which is lost. Move it into the room, as "
                "with a lower leds.height_m for a pendant."
            )


def tie_notes(scenario: Scenario) -> list[str]:
    """Return a note if users stay midway between two rows of LEDs, whose gains are then equal."""
    room, y_m, angles = (
        system_of(scenario).scene,
        scenario.mobility.y_m.written,
        scenario.orientation,
    )
    if not room.reflects or not isinstance(y_m, int | float) or scenario.mobility.xy_m:
        return []
    if angles.recording or not any(
        own.angles_deg is None and own.azimuth_deg.written == own.roll_deg.written == 0
        for own in (model.keys for model in system_of(scenario).motion.orientations)
    ):
        return []
    if not system_of(scenario).motion.mobility.draws_positions or scenario.link.broadcast:
        return []
    positions_m = (scenario.leds.positions() - [0, y_m, 0]).round(6).tolist()
    if not {(x, y, z) for x, y, z in positions_m if y > 0} & {
        (x, -y, z) for x, y, z in positions_m
    }:
        return []
    return [
        "Users keep midway between two rows of LEDs, where the small error of the reflections "
        "picks the stronger. That adds false handovers: change mobility.y_m, or give a roll."
    ]
