"""How long a scenario remembers its past, which decides how much a trace of it can tell."""

import numpy as np

from vlcsim.distributions.laws import Law
from vlcsim.scenario.model import Scenario, angle_laws, x_law
from vlcsim.scenario.sections import ANGLES

# λ times the coherence time of the smooth wobble: the root of (1 + u)·exp(−u) = 0.05.
MATERN_COHERENCE = 4.743864518390578


def autocorrelation(scenario: Scenario, angle: str, lag_s: float) -> float:
    """Return that of the Gaussian process behind an angle, sway and drift together."""
    total = 0.0
    for share, time_s in scenario.orientation.components(angle):
        u = MATERN_COHERENCE * lag_s / time_s if time_s else 1e3
        smooth = scenario.orientation.wobble == "smooth"
        total += share * ((1 + u) * np.exp(-u) if smooth else 0.05 ** (u / MATERN_COHERENCE))
    return min(total, 1)


def mean_distance(law: Law) -> float:
    """Return E|X − X'| for two independent draws, which is E[X·(4·F(X) − 2)], to about 0.1%."""
    p = (np.arange(4096) + 0.5) / 4096
    return float(np.mean(law.ppf(p) * (4 * p - 2)))


def leg_time_s(scenario: Scenario) -> float:
    """Return roughly the mean time from one departure to the next; 0 if users never move."""
    mobility, x_m = scenario.mobility, x_law(scenario)
    if mobility.model == "drop":
        return mobility.dwell_s if x_m.constant is None or mobility.y_m.varies else 0.0
    if not mobility.walks:
        return 0.0
    if mobility.model == "patrol":
        length_m = float(np.ptp(x_m.span()))
    else:
        length_m = float(np.hypot(mean_distance(x_m), mean_distance(mobility.y_m.law)))
    return length_m * mobility.speed_m_s.law.mean(np.reciprocal) + mobility.pause_s.law.mean()


def _coherence_times_s(scenario: Scenario) -> list[float]:
    if scenario.orientation.recording is not None:
        return [2.0]  # Handheld phones drift over seconds.
    return [
        time_s
        for angle, law in zip(ANGLES, angle_laws(scenario), strict=True)
        for share, time_s in scenario.orientation.components(angle)
        if share and law.constant is None
    ]


def memory_s(scenario: Scenario) -> float:
    """Return the length of trace that is worth one independent observation of a long-run mean."""
    legs = {"drop": 2.0, "patrol": 1.2, "waypoint": 2.5}.get(scenario.mobility.model, 0.0)
    walk_s = 10.0 if scenario.mobility.model == "replay" else legs * leg_time_s(scenario)
    return max(scenario.step_s, walk_s, *(2 * time_s for time_s in _coherence_times_s(scenario)))


def episode_s(scenario: Scenario) -> float:
    """Return how long a rare outage may be expected to last; 0 if nothing ever changes.

    A smooth wobble stays beyond 3 standard deviations for a sixth of its coherence time. An
    outage that depends on place lasts while the user stands there, or crosses some 0.3 m.
    """
    mobility = scenario.mobility
    times_s = [time_s / 4 for time_s in _coherence_times_s(scenario)]
    if mobility.model == "drop" and leg_time_s(scenario):
        times_s.append(mobility.dwell_s)
    elif mobility.model == "waypoint":
        crossing_s = 0.3 * mobility.speed_m_s.law.mean(np.reciprocal)
        times_s.append(crossing_s + mobility.pause_s.law.mean())
    elif mobility.model in ("patrol", "replay"):
        times_s.append(0.0)  # These pass every place of theirs within the trace.
    return max(scenario.step_s, *times_s) if times_s else 0.0
