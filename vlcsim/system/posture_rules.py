"""The rules for postures and heights. Each error starts with the key to change."""

from collections.abc import Iterator

import numpy as np

from vlcsim.base.errors import VlcsimError, warn
from vlcsim.motion.orientation import ANGLES
from vlcsim.motion.postures import DEFAULT, Posture, PostureKeys
from vlcsim.scenario.schema import Scenario
from vlcsim.system import room_rules
from vlcsim.system.system import system_of

RIGHT_ANGLE_RAD = 1.571
_BOUND_IT = "Bound the distribution with truncate = [low, high]"
_HEIGHTS_TRIED = 17  # Of a distribution, against the obstacles of a floor plan.


def enforce(scenario: Scenario) -> None:
    """Raise if a posture cannot be had in this scenario, and warn if it has no effect."""
    default, *others = system_of(scenario).motion.postures
    _enforce_height(scenario, default)
    for posture, keys in zip(others, (scenario.postures or {}).values(), strict=True):
        _enforce_angles(scenario, posture.name, keys)
        if keys.height_m is not None:
            _enforce_height(scenario, posture)
        if keys.body_height_m is not None and scenario.body is None:
            warn(f"postures.{posture.name}.body_height_m has no effect without a section [body].")
        if keys.share:
            _enforce_pauses(scenario, posture.name)


def _enforce_height(scenario: Scenario, posture: Posture) -> None:
    key = "receiver.height_m" if posture.name == DEFAULT else f"postures.{posture.name}.height_m"
    (low_m, high_m), is_random = posture.height_range_m, posture.height.constant is None
    if low_m < 0:
        raise VlcsimError(f"{key}: it reaches {low_m:g} m, below the floor. {_BOUND_IT}.")
    leds_m = scenario.leds.positions()[:, 2]
    useless = (scenario.leds.unit_normals()[:, 2] == -1) & (leds_m <= high_m)
    if useless.any() and scenario.room is None and scenario.leds.file is None:
        led = int(useless.argmax())
        raise VlcsimError(
            f"{key}: at {high_m:g} m the receiver is not below LED {led}, which faces down from "
            f"{leds_m[led]:g} m. {_BOUND_IT if is_random else 'Lower the receiver'}, or raise the "
            "LEDs."
        )
    what, remedy = ("it reaches", _BOUND_IT) if is_random else ("it is at", "Lower it")
    room_rules.require_inside(scenario, "z", high_m, what=f"{key}: {what}", remedy=remedy)
    heights_m = np.unique(posture.height_at(np.linspace(0, 1, _HEIGHTS_TRIED)))
    room_rules.require_free_heights(scenario, key, heights_m)


def _enforce_angles(scenario: Scenario, name: str, keys: PostureKeys) -> None:
    if not (own := keys.own_angles):
        return
    key = f"postures.{name}.{next(iter(own))}"
    if scenario.orientation.recording is not None:
        raise VlcsimError(
            f"{key}: orientation.recording gives the angles in every posture. Remove one of them."
        )
    is_complete = keys.angles_deg or all(f"{angle}_deg" in own for angle in ANGLES)
    if scenario.orientation.angles_deg is not None and not is_complete:
        raise VlcsimError(
            f"{key}: a posture cannot change a part of orientation.angles_deg. Give it all of "
            "tilt_deg, azimuth_deg and roll_deg, or an angles_deg of its own."
        )


def angles_like_radians(scenario: Scenario) -> Iterator[str]:
    """Yield the keys of the angles whose distributions seem to be in radians."""
    # One small angle is ordinary. Three small ones, or a range that ends at π or 2π, are not.
    for posture in system_of(scenario).motion.postures:
        distributions = posture.orientation.distributions
        sizes = [np.abs(distribution.span(0.16)).max() for distribution in distributions]
        for angle, distribution, size in zip(ANGLES, distributions, sizes, strict=True):
            is_largest_and_small = size == max(sizes) and 0 < size <= RIGHT_ANGLE_RAD
            half_turns = np.abs(distribution.span()).max() / np.pi
            if not (is_largest_and_small or min(abs(half_turns - 1), abs(half_turns - 2)) < 0.002):
                continue
            key = "angles_deg" if posture.orientation.keys.angles_deg else f"{angle}_deg"
            if posture.name == DEFAULT:
                yield f"orientation.{key}"
            elif key in (scenario.postures or {})[posture.name].own_angles:
                yield f"postures.{posture.name}.{key}"


def _enforce_pauses(scenario: Scenario, name: str) -> None:
    if scenario.mobility.recording is not None:
        raise VlcsimError(
            f"postures.{name}.share: recorded walks have no pauses that could draw a posture. Set "
            "it to 0 and call user.set_posture in a process, or remove the posture."
        )
    mobility = system_of(scenario).motion.mobility
    if mobility.walks and not mobility.pause_duration_s:
        warn(f"Users never pause, so no one has postures.{name}. Give mobility.pause_s.")
