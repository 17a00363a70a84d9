"""Reflections in pieces of parallel work, and the means of patches in a box with many LEDs."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from vlcsim.base import parallel
from vlcsim.channel import path_tracer, radiosity, reflections
from vlcsim.channel.blockage import Body
from vlcsim.channel.channel import Channel
from vlcsim.channel.rays import NO_BODIES, RAYS_A_PIECE
from vlcsim.channel.sources import LedArray
from vlcsim.geometry.frames import Pose
from vlcsim.geometry.plan import as_plan
from vlcsim.geometry.scene import Box

ROOM = Box((0.0, 0.0, 0.0), (4.0, 3.0, 3.0), (0.6,) * 6, 3)
LONG_ROOM = replace(ROOM, high_m=(40.0, 3.0, 3.0))
BODY = Body(0.15, 1.7, 0.3, 0.4)


def downlights(room, count, seed=0):
    xy_m = np.random.default_rng(seed).uniform(0.1, 0.9, (count, 2)) * room.size_m[:2]
    positions_m, ones = np.c_[xy_m, np.full(count, 3.0)], np.ones(count)
    return LedArray.lambertian(positions_m, np.outer(ones, [0, 0, -1]), ones, 1.0)


def random_poses(count):
    x, y, heading, tilt = np.random.default_rng(1).uniform(0.1, 0.9, (4, count))
    return Pose(4 * x, 3 * y, 360 * heading, -60 * tilt, 0.0, 0.0)


def forget_solutions(monkeypatch):
    reflections._solve.cache_clear()
    monkeypatch.setattr(reflections, "_IN_THIS_THREAD", threading.local())


@pytest.mark.parametrize("room", [LONG_ROOM, as_plan(ROOM)], ids=["long box", "plan"])
def test_gains_and_traced_paths_are_the_same_on_any_number_of_cores(monkeypatch, room):
    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    poses, found = random_poses(3000), []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        forget_solutions(monkeypatch)
        channel = Channel(downlights(room, 12), 1.0, 1.0, 70.0, BODY, room)
        assert 3000 * channel.reflections.ray_count > RAYS_A_PIECE
        rng = np.random.default_rng(2)
        sobol = path_tracer.sobol_points(2**15, rng)
        traced = path_tracer.PathTracer(channel, 0).trace(poses.take(0), sobol, rng, 1.0, 40)
        found.append((channel.gains(poses, 3000), traced, path_tracer.reflection_error(channel)))
    np.testing.assert_equal(*found)


@pytest.mark.parametrize("columns", [1, 7, 300, 400])
@pytest.mark.parametrize("body", [BODY, BODY._replace(reflectance=0.0)], ids=["grey", "black"])
def test_each_pose_meets_its_own_column_of_the_crowd_in_any_piece(body, columns):
    own = reflections.Reflections(ROOM, downlights(ROOM, 17), (1.0,), 70.0, body)
    poses, rays = random_poses(300), RAYS_A_PIECE // 64
    normal = np.repeat([[0.0], [0.6], [0.8]], 300, axis=1)
    others_m = np.random.default_rng(3).uniform(0, 3, (2, 2, columns))

    def gains(part, others_m):
        x_m, y_m, heading_deg = (
            values[part] for values in (poses.x_m, poses.y_m, poses.heading_deg)
        )
        return own.gains(x_m, y_m, 1.0, heading_deg, normal[:, part], others_m, rays)

    together = gains(slice(None), others_m)
    for k in range(0, 300, 23):
        alone = gains([k], others_m[..., [k % columns]])
        np.testing.assert_allclose(together[:, [k]], alone, rtol=1e-6)


def test_threads_that_need_the_same_room_solve_it_once(monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    forget_solutions(monkeypatch)
    leds, all_have_started = downlights(ROOM, 3), threading.Barrier(3, timeout=60)

    def build(_):
        all_have_started.wait()
        return reflections.Reflections(ROOM, leds, (1.0,), 70.0, None)

    parallel.in_parallel(build, range(3))
    assert reflections._solve.cache_info().misses == 1


@pytest.mark.parametrize("seed", range(3))
def test_with_many_leds_the_chosen_rays_and_patches_agree_with_a_dense_fan_on_cells(seed):
    rng = np.random.default_rng(seed)
    high_m, fov_deg = (*rng.uniform(4, 9, 2), 3.0), rng.uniform(30, 90)
    room = Box((0.0, 0.0, 0.0), high_m, tuple(rng.uniform(0.2, 0.8, 6)), 3)
    own = reflections.Reflections(room, downlights(room, 40, seed), (1.0,), fov_deg, None)
    exitance = reflections._solution(own._problem).exitance
    (layer,) = exitance.layers
    assert layer.patch_of_cell.size
    cells = radiosity.Exitance(exitance.ranked, (layer._replace(patch_of_cell=np.empty(0, "i4")),))
    points_m = np.vstack([rng.random((2, 200)) * room.size_m[:2, None], np.ones(200)])
    normal = rng.normal([[0], [0], [1]], 0.4, (3, 200))
    normal /= np.linalg.norm(normal, axis=0)
    found, expected = np.zeros((2, 200, 40), np.float32)
    exitance.gather(own.ray_count, fov_deg, points_m, normal, NO_BODIES, found)
    cells.gather(16_384, fov_deg, points_m, normal, NO_BODIES, expected)
    errors = np.abs(found - expected).max(axis=1) / expected.max(axis=1)
    # The rays were chosen for 0.5% at other poses. Each of the two samples has a noise of a tenth.
    assert np.sqrt(np.mean(errors**2)) < 0.005 * (1 + 3 * 0.1 * np.sqrt(2))
