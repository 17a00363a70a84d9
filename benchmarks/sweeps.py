"""How much faster two workers are than one, on a sweep of long runs.

    python benchmarks/sweeps.py [--hours 3]

Both times include starting the workers, the summaries, the checks and the exact values.
"""

import argparse
import sys
import time

import xarray as xr
from timing import corridor

import vlcsim

VARY = {"receiver.fov_deg": [30, 45]}
REPLICATIONS = 2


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
    (one_s, one), (two_s, two) = (timed(workers, hours) for workers in (1, 2))
    xr.testing.assert_identical(one, two)
    print(
        f"{one['ber'].size} runs of {hours:g} h in the corridor, waveform: one worker takes "
        f"{one_s:.1f} s and two take {two_s:.1f} s, {one_s / two_s:.2f} times as fast, "
        "with identical numbers"
    )


if __name__ == "__main__":
    main(sys.argv[1:])
