"""The bounds that leave far LEDs out of the integral over the tilt, against every LED's gain."""

import numpy as np
import pytest
from scipy import stats
from support import corridor, normal

import vlcsim
from vlcsim.analytic.arcs import Arcs, WrappedAngle
from vlcsim.base import parallel
from vlcsim.distributions.univariate import Table
from vlcsim.geometry.frames import Pose
from vlcsim.system import system_of

POSES, TILTS = 60, 80


def random_channel(rng):
    """Return LEDs in a row, a strip or a hall, along x or y. Some lie below the receiver."""
    count = int(rng.integers(5, 70))
    size_m = rng.permutation([count * rng.uniform(0.3, 3), rng.choice([0, 2, 20])])
    heights_m = [(3, 3), (2, 4), (0.2, 3)][rng.integers(3)]
    positions_m = rng.uniform([0, 0, heights_m[0]], [*size_m, heights_m[1]], (count, 3))
    normals = rng.normal([0, 0, -1], rng.choice([0, 0.3, 3]), (count, 3))
    normals[:, 2] = np.copysign(normals[:, 2], 1 - positions_m[:, 2])  # The receiver is at 1 m.
    leds = {
        "positions_m": positions_m.tolist(),
        "normals": normals.tolist(),
        "levels": rng.uniform(rng.choice([0, 1]), 1, count).tolist(),
        "half_power_angle_deg": rng.uniform(10, 85),
    }
    body = {"body": {}} if rng.integers(2) else {}
    fov_deg = min(rng.uniform(3, 100), 90)
    return system_of(corridor(leds=leds, receiver__fov_deg=fov_deg, **body)).channel, size_m


@pytest.mark.parametrize("seed", range(60))
def test_random_layouts_beams_and_fields_of_view(seed):
    rng = np.random.default_rng(seed)
    channel, size_m = random_channel(rng)
    x_m, y_m = rng.uniform(-2, size_m + 2, (POSES, 2)).T.copy()
    heading_deg, azimuth_deg = rng.uniform(-180, 180, (2, POSES))
    if rng.integers(2):  # Along the rows, where far LEDs are most often in view.
        azimuth_deg = 90 * np.round(azimuth_deg / 90)
    offset_deg, roll_deg = rng.normal(0, rng.choice([0, 40]), (2, POSES))
    pose = Pose(x_m, y_m, heading_deg, offset_deg, azimuth_deg, roll_deg)
    tilts_deg = rng.uniform(-90, 90) + rng.choice([10, 60, 175]) * rng.uniform(-1, 1, TILTS)
    gain = np.array(
        [channel.gains(pose._replace(tilt_deg=offset_deg + t), POSES) for t in tilts_deg]
    )
    best = gain.max(axis=1)
    tilt = WrappedAngle.of(Table.of_samples(tilts_deg))
    arcs, likely_deg = Arcs.of(channel, pose, POSES, every_gain=False), tilt.likely_deg(1e-18)

    for share in (0, 1e-3, 0.3, 0.99):
        level = share * best[0]
        found = arcs.probability_at_most(level, tilt, likely_deg)
        assert found == pytest.approx((best <= level).mean(axis=0), abs=1e-12)

    strongest = np.where(best > 0, gain.argmax(axis=1), -1)
    at, low_deg, high_deg, led = arcs.partition(*likely_deg)
    inside = (low_deg <= tilts_deg[:, None]) & (tilts_deg[:, None] < high_deg)
    assert inside.sum() == POSES * TILTS
    assert (strongest[:, at] == led)[inside].all()


def test_the_far_end_of_a_long_row_is_not_visited():
    channel = system_of(corridor(leds__count=80)).channel
    arcs = Arcs.of(channel, Pose(np.array([100.0]), 0.0, 0.0, 0.0, 0.0, 0.0), 1)
    tilt = WrappedAngle.of(Table.of_samples(np.linspace(-95, 40, 500)))
    likely_deg, is_far = tilt.likely_deg(1e-18), np.abs(channel.positions_m[:, :1] - 100) > 20
    too_strong = arcs._replace(facing=np.where(is_far, 1.0, arcs.facing))  # They would win.
    gap_deg = np.degrees(np.arctan(2 / 2) + np.arctan(1 / 2)) - 2 * 30  # Between the nearest two.
    found = too_strong.probability_at_most(0.0, tilt, likely_deg)
    assert found == pytest.approx(gap_deg / 135, abs=2 / 500)
    np.testing.assert_equal(too_strong.partition(*likely_deg), arcs.partition(*likely_deg))


def test_a_tie_goes_to_the_lower_number_on_either_side():
    channel = system_of(corridor(leds={"positions_m": [[0, 0, 3]] * 3})).channel
    pose = Pose(np.array([-1.0, 1.0]), 0.0, 0.0, 0.0, 0.0, 0.0)
    assert set(Arcs.of(channel, pose, 2).partition(-180, 180)[3]) == {-1, 0}


def test_a_tiny_probability_counts_the_farthest_led():
    """Between the ends of the row, an LED is in view up to 9.9σ. Near LEDs reach only 9σ."""
    scenario = corridor(
        leds__count=41,
        receiver__fov_deg=60,
        mobility={"x_m": 60},
        orientation={"tilt_deg": normal(0, 15)},
    )
    edge_deg = np.degrees(np.arctan2(60, 2)) + 60
    expected = 2 * stats.norm.sf(edge_deg / 15)
    assert vlcsim.exact(scenario).no_link_probability == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_numbers_are_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        exact = vlcsim.exact(corridor(leds__count=3, mobility={"model": "patrol"}))
        cdf = exact.cdf(np.linspace(0, 6e-11, 90))
        found.append([*cdf, *exact.serving_share, exact.handovers_per_s, exact.outages_per_s])
    assert found[0] == found[1]
