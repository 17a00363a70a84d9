"""How long a user waits for whole commands, and what a second core saves, in wall time.

U is the time that Python takes to import xarray and netCDF4. Use an idle machine.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from timing import best_times_s

import vlcsim
from vlcsim.base.parallel import BLAS_THREAD_COUNTS, thread_count

LIMITS_U = {"corridor": 8, "hallway": 12, "hybrid": 15, "ward": 15}  # A report may take 4 more.
ROOM = """
name = "{name}"
room = {{ x_m = [0, {side_m}], y_m = [0, {side_m}], height_m = 3 }}
leds = {{ count = [{leds}, {leds}], power_w = 3 }}
link = {{ bandwidth_hz = 20e6, interference = true }}
[mobility]
model = "waypoint"
x_m = {{ distribution = "uniform", low = 0, high = {side_m} }}
y_m = {{ distribution = "uniform", low = 0, high = {side_m} }}
[orientation]
tilt_deg = {{ distribution = "normal", mean = -28.81, std = 3.26 }}
azimuth_deg = {{ distribution = "normal", mean = 0, std = 10 }}
roll_deg = {{ distribution = "normal", mean = -1.35, std = 5.42 }}
[receiver]
height_m = 1
"""
SIDES = ", ".join(f"{{ tilt_deg = 40, azimuth_deg = {45 * k} }}" for k in range(8))
FILES = {
    "hall.toml": ROOM.format(name="hall", side_m=20, leds=10) + "fov_deg = 70\n",
    "eight.toml": ROOM.format(name="eight", side_m=10, leds=4)
    + f'fov_deg = 45\ncombining = "mrc"\nphotodiodes = [{SIDES}]\n[body]\n',
}


def python(*arguments: str, **variables: str) -> str:
    done = subprocess.run(
        [sys.executable, *arguments], env=os.environ | variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def command(text: str, **variables: str) -> str:
    return python("-m", "vlcsim", *text.split(), **variables)


def wait(text: str, limit_u: float, rounds: int) -> str:
    """Print a command's time, once its loops are compiled. Return its output."""
    output, imports = command(text), partial(python, "-c", "import xarray, netCDF4")
    time_s, *u_s = best_times_s(partial(command, text), imports, imports, rounds=rounds)
    print(
        f"{text}: {time_s:.1f} s, or {time_s / min(u_s):.1f} U with U = {min(u_s):.2f} s "
        f"(at most {limit_u} U)"
    )
    return output


def analyses(name: str, rounds: int) -> None:
    command(f"run {name} -o {name}.nc")
    wait(f"stats {name}", LIMITS_U[name], rounds)
    wait(f"check {name}.nc", LIMITS_U[name], rounds)
    wait(f"report {name}.nc -o {name}.html", LIMITS_U[name] + 4, rounds)


def hall(rounds: int) -> None:
    outage = json.loads(wait("map hall.toml -o maps --json", 30, rounds))["outage_probability"]
    print(f"The stated error of its outage is {outage['error']:.2g} percentage points")


def photodiodes(rounds: int) -> None:
    print(wait("stats eight.toml", 30, rounds))


def first_run(rounds: int) -> None:
    # Numba's locators, if any are set, could find a cache outside the empty folder.
    run = partial(command, "run hallway -o hallway.nc", NUMBA_CACHE_LOCATOR_CLASSES="")
    caches: list[str] = []

    def first() -> None:
        caches.append(tempfile.mkdtemp(dir=Path.cwd()))
        run(NUMBA_CACHE_DIR=caches[-1])

    first_s, later_s = best_times_s(first, lambda: run(NUMBA_CACHE_DIR=caches[-1]), rounds=rounds)
    print(
        f"A first run of hallway takes {first_s:.1f} s, or {first_s / later_s:.1f} times the "
        f"{later_s:.1f} s of a later one (at most 4 times)"
    )


def reflections(scenario: vlcsim.Scenario) -> list:
    x_m, y_m, tilt_deg = np.random.default_rng(1).uniform([0, 0, -60], [20, 20, 0], (20_000, 3)).T
    return [vlcsim.probe(scenario, x_m=x_m, y_m=y_m, tilt_deg=tilt_deg).gain]


def coverage_map(scenario: vlcsim.Scenario) -> list:
    return list(vlcsim.coverage(scenario, cell_m=0.5).data_vars.values())


def integration(scenario: vlcsim.Scenario) -> list:
    statistics = vlcsim.exact(scenario)
    return [statistics.outage_probability, statistics.ber(), statistics.serving_share]


def timed(work: Callable, source: str, rounds: int) -> tuple[float, str]:
    """Return the work's best time, and a hash of its numbers.

    The first round loads the code. Each has other walls, so that none reuses a solved room.
    """
    times_s, digest = [], hashlib.sha256()
    for k in range(1 + rounds):
        scenario = vlcsim.load_scenario(source, {"room.reflectance.walls": 0.8 - k / 1000})
        start_s = time.perf_counter()
        results = work(scenario)
        times_s.append(time.perf_counter() - start_s)
        for values in results:
            digest.update(np.asarray(values).tobytes())
    return min(times_s[1:]), digest.hexdigest()


def two_threads(work: Callable, source: str, rounds: int) -> None:
    if thread_count() < 2:
        sys.exit("Comparing one thread with two needs two cores.")
    results = []
    for threads in "12":
        os.environ["OMP_NUM_THREADS"] = threads  # NumPy's BLAS obeys it too, in a new process.
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            results.append(process.submit(timed, work, source, rounds).result())
    del os.environ["OMP_NUM_THREADS"]
    (one_s, one), (two_s, two) = results
    print(
        f"{work.__name__} of {source}: {one_s:.2f} s on one thread, and {one_s / two_s:.2f} times "
        f"as fast on two (at least 1.6), with {'equal' if one == two else 'DIFFERENT'} numbers"
    )


PARTS = {
    **{name: partial(analyses, name) for name in LIMITS_U},
    "hall": hall,
    "photodiodes": photodiodes,
    "first_run": first_run,
    "threads_reflections": partial(two_threads, reflections, "hall.toml"),
    "threads_map": partial(two_threads, coverage_map, "hall.toml"),
    "threads_integration": partial(two_threads, integration, "eight.toml"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(PARTS)}. All by default.")
    parser.add_argument("--rounds", type=int, default=1, help="Take the best of so many times.")
    options, start = parser.parse_args(), Path.cwd()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"No part is called {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    for variable in ("OMP_NUM_THREADS", *BLAS_THREAD_COUNTS):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            for file, content in FILES.items():
                Path(file).write_text(content)
            for part in options.parts or PARTS:
                PARTS[part](options.rounds)
                sys.stdout.flush()
        finally:
            os.chdir(start)
