"""Tests of the DC gains at a selection of samples, against the reference model."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.keys import Stage
from vlcsim.checking.postures import body_height_keys
from vlcsim.checking.reference.gains import combined, los_gains, transmitted
from vlcsim.checking.reference.paths import diffuse_directions, path_gains
from vlcsim.checking.reference.scene import Scene
from vlcsim.checking.results import Agreement, Finding, Result, Skipped
from vlcsim.checking.room_keys import reflector_keys, shadow_keys
from vlcsim.checking.samples import Samples
from vlcsim.checking.sensitivity import SensitivityTest
from vlcsim.scenario import Scenario
from vlcsim.scenario.keys import changed, keys_of

# The constants of the comparison with the reference model. All of them are choices.
_TOLERANCE = 1e-6  # Relative, of a line-of-sight gain.
# Receivers move by these, along no wall's likely direction. Their gains then change a little.
_SHIFTS_M = 1e-5 * np.array([(1, 0.3, 0.1), (-1, -0.3, 0.1), (-0.3, 1, -0.1), (0.3, -1, -0.1)])
_SHIFTED_TOLERANCE = 1e-3
_PATHS, _MAX_BOUNCES = 2**15, 8  # Fewer paths are traced if they have more bounces on average.
_MAX_WALLS = 200  # And if the room has more walls than this.
_WHITEST = 0.98  # At a higher reflectance, paths are too long to trace.
_REFLECTION_ERROR = 0.03  # The relative error that the simulator's cells and rays may have.
_STANDARD_ERRORS = 4.5  # Of the path tracer's mean. It is exceeded by chance once in 150,000.
_BODIES_IN_VIEW = 0.02  # They must fill this share of the view to test their reflectance.
_WIDEST = 0.25  # A confidence interval of a larger relative half-width tests no key of the room.


def gain_results(
    scenario: Scenario, samples: Samples, *, recorded: bool, all_bodies: bool
) -> Iterator[Result]:
    """Test the simulator's gains against equations (4) to (7) in the reference model.

    `recorded` tells whether the trace has every LED's gain, and `all_bodies` whether it has every
    user whose body may block a link.
    """
    is_lit = bool(samples.direct.any() and samples.own["h_best"].any())
    keys = _scale_keys(scenario, samples) if is_lit else []
    predictions: dict[Stage, Callable[[Scenario], Floats]] = {
        Stage.VISIBILITY: lambda other: combined(other, _los_gains(samples, other)),
        Stage.COMBINING: functools.partial(_on_record, samples, recorded),
        Stage.EACH_LED: functools.partial(_of_each_led, samples, recorded),
    }
    if all_bodies:
        for stage, predict in predictions.items():
            sensitivity = SensitivityTest(scenario, stage)
            sensitivity.add(predict)
            keys += sensitivity.identifiable_keys
        keys += [*shadow_keys(scenario, samples), *body_height_keys(scenario, samples)]
    if Scene(scenario).reflects:
        yield _los_agreement(scenario, samples, samples.direct).result(*keys)
        yield from _reflection_results(scenario, samples)
    else:
        yield _los_agreement(scenario, samples, samples.total).result(
            *keys, *(["room.bounces"] if is_lit else [])
        )


def _scale_keys(scenario: Scenario, samples: Samples) -> list[str]:
    """Return the keys that change every gain. If a trace has z, `HeightTests` tests the height."""
    keys = keys_of(scenario, Stage.GAIN_SCALE)
    return [key for key in keys if key != "receiver.height_m" or "z" not in samples.own]


def _sees_bodies(scenario: Scenario, samples: Samples) -> bool:
    """Tell whether the receivers see enough of the bodies for their reflectance to show."""
    if scenario.body is None:
        return False
    at, sin_fov = samples.receivers(scenario), np.sin(np.radians(scenario.receiver.fov_deg))
    sample, photodiode = np.indices(at.normals.shape[:2]).reshape(2, -1).repeat(8, axis=1)
    rays = diffuse_directions(at.normals[sample, photodiode], sin_fov, np.random.default_rng(0))
    scene, start_m = Scene(scenario), at.position_m[sample]
    body_m = scene.intersect_bodies(start_m, rays, at.axes_m[sample]).distance_m
    is_seen = (body_m > 0) & (body_m < scene.intersect(start_m, rays).distance_m)
    return bool(is_seen.mean() >= _BODIES_IN_VIEW)


def _los_gains(samples: Samples, scenario: Scenario) -> Floats:
    return los_gains(scenario, samples.receivers(scenario))


def _los_agreement(scenario: Scenario, samples: Samples, found: Floats) -> Agreement:
    fits = _los_fits(scenario, samples, found)
    # A line of sight that touches an edge of a wall or an obstacle may count either way.
    for shift_m in _SHIFTS_M if Scene(scenario).can_block else ():
        k = np.flatnonzero(~fits.all(axis=(0, 1)))
        if k.size:
            fits[..., k] |= _los_fits(scenario, samples.take(k), found[..., k], shift_m)
    agreement = Agreement("line-of-sight gains and blockage that match the reference model")
    agreement.add(np.asarray(fits.all(axis=(0, 1))))
    return agreement


def _los_fits(
    scenario: Scenario, samples: Samples, found: Floats, shift_m: Floats | None = None
) -> Bools:
    """Tell which gains are the reference model's, if the receivers are moved by `shift_m`."""

    def gains(own: Scenario) -> Floats:
        at = samples.receivers(own)
        return los_gains(
            own, at if shift_m is None else at._replace(position_m=at.position_m + shift_m)
        )

    low = high = gains(scenario)
    if scenario.body is not None:  # A line of sight that touches a body may count either way.
        low, high = (
            gains(changed(scenario, "body.radius_m", scenario.body.radius_m * factor))
            for factor in (1 + _TOLERANCE, 1 - _TOLERANCE)
        )
    tolerance = _TOLERANCE * (high + 1e-3 * high.max(axis=(0, 1))) + 1e-30
    if shift_m is not None:
        tolerance *= _SHIFTED_TOLERANCE / _TOLERANCE
    return (low - tolerance <= found) & (found <= high + tolerance)


def _on_record(samples: Samples, recorded: bool, scenario: Scenario) -> Floats:
    """Return the strongest LED and the gains that a trace would hold, with the same reflections."""
    gains = _los_gains(samples, scenario) + (samples.total - samples.direct)
    rivals = combined(scenario, transmitted(scenario, gains))
    each_led = [combined(scenario, gains)] if recorded else []
    return np.vstack([rivals.argmax(0), rivals.max(0), *each_led])


def _of_each_led(samples: Samples, recorded: bool, scenario: Scenario) -> Floats:
    """Return each LED's line-of-sight gain where the trace holds its gain, and 0 elsewhere."""
    gain = combined(scenario, _los_gains(samples, scenario))
    if recorded or scenario.link.broadcast:
        return gain
    return np.where(np.arange(len(gain))[:, None] == samples.own["serving_led"], gain, 0)


def path_count(scenario: Scenario) -> int:
    """Return how many paths a test can afford; 0 in a room so white that they hardly end."""
    assert scenario.room is not None
    scene = Scene(scenario)
    paths = int(np.clip(_PATHS * _MAX_WALLS // scene.wall_count, _PATHS // 16, _PATHS))
    bounces = min(1 / (1 - scene.whitest), scenario.room.bounces or np.inf)
    return 0 if bounces > 1 / (1 - _WHITEST) else int(paths * min(_MAX_BOUNCES / bounces, 1))


def _reflection_results(scenario: Scenario, samples: Samples) -> Iterator[Result]:
    """Test the mean reflected gain over the samples, which needs far fewer paths than each one."""
    if not (paths := path_count(scenario)):
        yield Skipped("reflections against path tracing", "the room is too white to trace")
        return
    reflected = np.maximum(samples.total - samples.direct, 0)
    strongest = np.arange(reflected.shape[1])[:, None] == samples.total.argmax(axis=1)[:, None]
    rng, at = np.random.default_rng(0), samples.receivers(scenario)
    keys = [*_scale_keys(scenario, samples), *reflector_keys(scenario, samples)]
    keys += ["body.reflectance"] * _sees_bodies(scenario, samples)
    for name, counted in (("the strongest LED", strongest), ("all LEDs", np.ones_like(strongest))):
        # Paths go mostly where the simulator has light, but also where it may have missed some.
        chance = (counted * (reflected + reflected[counted].mean() / 4 + 1e-300)).ravel()
        chance /= chance.sum()
        drawn = rng.choice(chance.size, paths, p=chance)
        cells = np.array(np.unravel_index(drawn, counted.shape))
        traced = path_gains(scenario, at, cells, rng) / chance[drawn] / samples.size
        found = reflected[counted].sum() / samples.size
        # The last term stands for light so rare that no path has met it.
        noise = _STANDARD_ERRORS * traced.std() / np.sqrt(paths)
        margin = _REFLECTION_ERROR * found + noise + 1e-4 * samples.total.max(axis=1).mean()
        title = f"mean reflected gain of {name}, by path tracing"
        finding = Finding.of(title, traced.mean(), found, max(found - margin, 0), found + margin)
        is_sharp = margin < _WIDEST * found and samples.own["h_best"].any()
        yield finding.about(*keys) if is_sharp else finding
