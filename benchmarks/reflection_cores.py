"""How much faster reflections are on two cores than on one, in wall time on an idle machine."""

import os
from collections.abc import Callable
from functools import partial

import numpy as np
from timing import best_times_s
from walls import white_corridor

import vlcsim
from vlcsim.channel import path_tracer, plan_radiosity, radiosity
from vlcsim.geometry.frames import Pose
from vlcsim.system import system_of

POSES = 20_000


def on_threads(count: int, work: Callable[[], object]) -> None:
    os.environ["OMP_NUM_THREADS"] = str(count)
    work()


def compare(name: str, work: Callable[[], object]) -> None:
    one_s, two_s = best_times_s(partial(on_threads, 1, work), partial(on_threads, 2, work))
    print(f"{name}: {one_s / two_s:.2f} times as fast on two cores ({one_s:.3f} s, {two_s:.3f} s)")


if __name__ == "__main__":
    for name, scenario, solve in (
        ("a corridor of 240 m", white_corridor(80), radiosity.solve),
        ("the ward", vlcsim.load_scenario("ward"), plan_radiosity.solve),
    ):
        channel = system_of(scenario).channel
        along, across, heading = np.random.default_rng(0).random((3, POSES))
        xy_m = path_tracer.receiver_positions_m(channel, along, across)
        poses = Pose(*xy_m, 360 * heading, -30.0, 0.0, 0.0)
        compare(f"Solving {name}", partial(solve, channel.scene, channel.leds))
        compare(f"Gains in {name}", partial(channel.gains, poses, POSES))
        compare(f"Paths in {name}", partial(path_tracer.reflection_error.__wrapped__, channel))
