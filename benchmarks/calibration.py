"""How often `check` cries wolf, what it catches, and how often intervals cover the exact value.

python benchmarks/calibration.py [SEEDS]
"""

import sys
from collections import Counter

import numpy as np
from timing import corridor

import vlcsim

TILT = {"distribution": "normal", "mean": -29.67, "std": 7.78}
WALK = {"model": "waypoint", "pause_s": 2}
CASES = {
    "corridor, 10 min": (60_000, {}),
    "waypoints with pauses, 30 min": (180_000, {"mobility": WALK}),
    "waypoints, 10 min": (60_000, {"mobility": {"model": "waypoint"}}),
    "a few outages, 10 min": (60_000, {"receiver__fov_deg": 45}),
    "rare outages, 30 min": (180_000, {"receiver__fov_deg": 54}),
    "20 standing users, 30 s": (3000, {"mobility": {"x_m": 1.5}, "users": 20}),
    "3-D with a body and timers, 10 min": (
        60_000,
        {
            "receiver__fov_deg": 50,
            "orientation__roll_deg": TILT | {"mean": 0},
            "body": {},
            "association": {"margin_db": 1, "time_to_trigger_s": 0.16, "delay_s": 0.2},
        },
    ),
}
ERRORS = {
    "a gain 2% off": [{"receiver__gain": gain} for gain in (0.98, 1.02)],
    "a mean tilt 2° off": [{"orientation__tilt_deg": TILT | {"mean": m}} for m in (-31.67, -27.67)],
    "a FOV 1° off": [{"receiver__fov_deg": fov_deg} for fov_deg in (29, 31)],
    "an Es/N0 0.5 dB off": [{"link__es_n0_db": db} for db in (124.5, 125.5)],
}


def correct_traces(seeds: int) -> None:
    for name, (samples, changes) in CASES.items():
        scenario = corridor(samples, trace__per_led=False, **changes)
        exact, verdicts, covered = vlcsim.exact(scenario), Counter(), np.zeros(2)
        truth = np.array([exact.no_link_probability, exact.ber()])
        for seed in range(seeds):
            trace = vlcsim.simulate(vlcsim.load_scenario(scenario, {"seed": seed}))
            verdicts[vlcsim.check(trace).verdict] += 1
            summary = vlcsim.summarize(trace)
            low, high = np.transpose([summary.no_link_probability_ci, summary.ber_ci])
            covered += (low <= truth) & (truth <= high)
        ber = f", BER {covered[1] / seeds:.1%}" if scenario.association.is_ideal else ""
        print(
            f"{name} (no link {truth[0]:.2g}): {verdicts['mismatch']} mismatches and "
            f"{verdicts['inconclusive']} inconclusive of {seeds}; "
            f"intervals cover no-link {covered[0] / seeds:.1%}{ber}",
            flush=True,
        )


def wrong_scenarios(seeds: int) -> None:
    traces = [vlcsim.simulate(corridor(360_000, seed=seed)) for seed in range(seeds)]
    for name, changes in ERRORS.items():
        wrong = [corridor(360_000, **change) for change in changes]
        verdicts = [vlcsim.check(trace, against).verdict for against in wrong for trace in traces]
        print(
            f"One hour catches {name}, either way: {verdicts.count('mismatch')} of {len(verdicts)}"
        )


if __name__ == "__main__":
    correct_traces(int(sys.argv[1]) if sys.argv[1:] else 1000)
    wrong_scenarios(10)
