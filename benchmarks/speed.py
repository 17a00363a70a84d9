"""The speed of the simulator and of the exact statistics, as ratios within one run."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import plain_loop
from timing import SCENARIOS, best_times_s, corridor

import vlcsim

SAMPLES = 2_000_000


def simulation(samples: float, **overrides: object) -> partial:
    return partial(vlcsim.simulate, corridor(samples, **overrides))


def against_a_plain_loop() -> None:
    loop_s, ours_s = best_times_s(partial(plain_loop.run, SAMPLES // 40), simulation(SAMPLES))
    print(
        f"Corridor: {SAMPLES / ours_s / 1e6:.1f} M samples/s, {40 * loop_s / ours_s:.0f} times a "
        f"plain SimPy loop ({SAMPLES / 40 / loop_s / 1e6:.2f} M)"
    )


def writing() -> None:
    scenario = corridor(SAMPLES)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace.nc"
        memory_s, file_s = best_times_s(
            partial(vlcsim.simulate, scenario),
            lambda: vlcsim.simulate(scenario, path).close(),
            tidy=partial(path.unlink, missing_ok=True),  # Else old files fill the system's cache.
        )
    print(f"Streaming to netCDF takes {file_s / memory_s:.2f} times a run in memory")


def scaling() -> None:
    one_s, longer_s, crowd_s = best_times_s(
        simulation(5e5), simulation(5e6), simulation(5e5, users=10)
    )
    print(f"10 times the duration takes {longer_s / one_s:.1f} times as long")
    print(f"10 times the users take {crowd_s / one_s:.1f} times as long")
    lean = {"trace__per_led": False, "mobility": {"model": "patrol"}}
    few_s, many_s = best_times_s(
        simulation(SAMPLES, **lean), simulation(SAMPLES, **lean, leds__count=1000)
    )
    print(f"Without per-LED gains, 1,000 LEDs take {many_s / few_s:.2f} times as long as 8")


def office(size: int, duration_s: float) -> partial:
    """Return a run of the office with 50 users, or with `size` times the users, LEDs and length."""
    keys = {"users": 50 * size, "leds.count": 10 * size, "mobility.x_m.high": 20 * size - 2}
    scenario = vlcsim.load_scenario(SCENARIOS / "office.toml", keys | {"duration_s": duration_s})
    return partial(vlcsim.simulate, scenario)


def crowd() -> None:
    samples = 50 * 6000
    rivals = (partial(plain_loop.run, samples // 10), office(1, 60), office(10, 60))
    loop_s, one_s, ten_s, brief_s = best_times_s(*rivals, office(10, 10))
    print(
        f"50 users in the office: {samples / one_s / 1e6:.1f} M samples/s, "
        f"{10 * loop_s / one_s:.0f} times the plain loop"
    )
    print(f"Ten times that office costs {ten_s / one_s / 10:.2f} times as much for each sample")
    ratio = brief_s / (500 * 1000) / (one_s / samples)
    print(f"If those 500 users walk for 10 s and not for 60 s, it costs {ratio:.2f} times as much")


def exact_of_many_leds() -> None:
    def ber_and_shares(count: int) -> tuple:
        statistics = vlcsim.exact(corridor(1, leds__count=count, mobility={"model": "patrol"}))
        return statistics.ber(), statistics.serving_share

    few_s, many_s = best_times_s(partial(ber_and_shares, 8), partial(ber_and_shares, 80), rounds=3)
    print(
        f"The exact BER and shares of 80 LEDs take {many_s / few_s:.1f} times {few_s:.2f} s for 8"
    )


def python(*arguments: object) -> partial:
    return partial(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True)


def start_up() -> None:
    help_s, imports_s = best_times_s(
        python("-m", "vlcsim", "--help"), python("-c", "import scipy.stats, xarray")
    )
    print(f"--help takes {help_s / imports_s:.2f} times the import of scipy.stats and xarray")
    with tempfile.TemporaryDirectory() as folder:
        run = python("-m", "vlcsim", "run", SCENARIOS / "corridor.toml", "-o", f"{folder}/trace.nc")
        run_s, imports_s = best_times_s(run, python("-c", "import xarray, netCDF4"))
    print(f"The command run takes {run_s / imports_s:.1f} times the import of xarray and netCDF4")


def monte_carlo_cdf(square_gain: np.ndarray, draws: int = 10**7, block: int = 2**13) -> np.ndarray:
    """Return the corridor's cdf by plain NumPy, in blocks that fit the cache."""
    rng, led_x_m = np.random.default_rng(1), 3.0 * np.arange(8)[:, None]
    counts = np.zeros(square_gain.size)
    for _ in range(draws // block):
        along_m = led_x_m - rng.uniform(0, 21, block)
        tilt = np.radians(rng.normal(-29.67, 7.78, block) * rng.choice([-1, 1], block))
        square_m2 = along_m * along_m + 4
        facing_m = along_m * np.sin(tilt) + 2 * np.cos(tilt)
        in_view = facing_m >= np.cos(np.radians(30)) * np.sqrt(square_m2)
        best = 2e-4 / np.pi * (facing_m * in_view / (square_m2 * square_m2)).max(axis=0)
        counts += np.searchsorted(np.sort(best * best), square_gain, side="right")
    return counts / (draws // block * block)


def exact_cdf() -> None:
    scenario, square_gain = corridor(1), np.linspace(0, (1e-4 / np.pi / 4) ** 2, 200)
    rivals = (lambda: vlcsim.exact(scenario).cdf(square_gain), lambda: monte_carlo_cdf(square_gain))
    lean = simulation(1e7, trace__per_led=False)
    exact_s, draws_s, simulated_s = best_times_s(*rivals, lean)
    truth = vlcsim.exact(scenario, tolerance=1e-9).cdf(square_gain)
    errors = [np.abs(rival() - truth).max() for rival in rivals]
    print(
        f"Exact 200-point cdf: {exact_s:.2f} s, error {errors[0]:.0e}; {draws_s / exact_s:.1f} "
        f"times as fast as 1e7 Monte Carlo draws by a kernel for this corridor alone (error "
        f"{errors[1]:.0e}), and {simulated_s / exact_s:.0f} times as fast as simulating them"
    )


def three_dimensions() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("room", "office"):
            scenario, trace = SCENARIOS / f"{name}.toml", Path(folder) / f"{name}.nc"
            vlcsim.simulate(scenario, trace).close()
            for command in (("stats", scenario), ("check", trace)):
                (time_s,) = best_times_s(python("-m", "vlcsim", *command), rounds=2)
                print(f"The command {command[0]} on the {name}: {time_s:.1f} s")


if __name__ == "__main__":
    parts = (against_a_plain_loop, writing, scaling, crowd, start_up)
    for part in (*parts, exact_cdf, exact_of_many_leds, three_dimensions):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
