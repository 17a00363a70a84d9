"""What a sweep of short runs adds to their time, and what a second worker saves on long runs.

    python benchmarks/sweeps.py [--hours 3]

The short runs have no check and no exact values, and their time leaves out the worker's start. The
times of the long runs include all of these.
"""

import argparse
import itertools
import sys
import time

import numpy as np
import xarray as xr
from timing import corridor

import vlcsim

VARY = {"receiver.fov_deg": [30, 45]}
REPLICATIONS = 2
SHORT_VARY = {"receiver.fov_deg": [30, 45, 60], "leds.spacing_m": [2, 2.5, 3]}
SHORT_REPLICATIONS = 3
SHORT_SAMPLES = 6000
MOST_RATIO = 1.5


def short_runs(rounds: int = 3) -> float:
    """Return the time of a sweep of 27 short runs over that of a loop, each the best of some."""
    scenario = corridor(SHORT_SAMPLES)
    times_s: list[float] = []
    sweeps_s, loops_s = [], []
    for _ in range(rounds):
        times_s.clear()
        start_s = time.perf_counter()
        results = vlcsim.sweep(
            scenario,
            SHORT_VARY,
            replications=SHORT_REPLICATIONS,
            workers=1,
            check=False,
            exact=False,
            progress=lambda share: times_s.append(time.perf_counter()),
        )
        total_s = time.perf_counter() - start_s
        # The first run includes the worker's start, so it counts as the mean of the other runs.
        first_s, *others_s = np.diff(times_s)
        sweeps_s.append(total_s - first_s + np.mean(others_s))

        start_s, bers = time.perf_counter(), []
        for *values, seed in itertools.product(
            *SHORT_VARY.values(), results["replication_seed"].values
        ):
            settings = dict(zip(SHORT_VARY, values, strict=True), seed=int(seed))
            trace = vlcsim.simulate(vlcsim.load_scenario(scenario, settings))
            bers.append(vlcsim.summarize(trace).ber)
        loops_s.append(time.perf_counter() - start_s)
        np.testing.assert_array_equal(results["ber"].values.ravel(), bers)
    ratio = float(min(sweeps_s) / min(loops_s))
    print(
        f"{len(bers)} runs of {scenario.duration_s:g} s: a sweep takes {min(sweeps_s):.2f} s and a "
        f"loop {min(loops_s):.2f} s, a ratio of {ratio:.2f} (target: at most {MOST_RATIO}). The "
        f"worker's start and first run take {first_s:.1f} s"
    )
    return ratio


def timed(workers: int, hours: float) -> tuple[float, xr.Dataset]:
    scenario = corridor(hours * 360_000, link__transmission="waveform")
    sweep = vlcsim.sweep  # Imported on first use, which is no part of the work.
    start = time.perf_counter()
    results = sweep(scenario, VARY, replications=REPLICATIONS, workers=workers)
    return time.perf_counter() - start, results


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=3, help="of walking in each run")
    hours = parser.parse_args(arguments or []).hours
    ratio = short_runs()
    (one_s, one), (two_s, two) = (timed(workers, hours) for workers in (1, 2))
    xr.testing.assert_identical(one, two)
    print(
        f"{one['ber'].size} runs of {hours:g} h in the corridor, waveform: one worker takes "
        f"{one_s:.1f} s and two take {two_s:.1f} s, {one_s / two_s:.2f} times as fast, "
        "with identical numbers"
    )
    if ratio > MOST_RATIO:
        sys.exit("The sweep of short runs misses its target.")


if __name__ == "__main__":
    main(sys.argv[1:])
