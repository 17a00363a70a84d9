"""The seed of each replication, and its estimates as statements about all seeds."""

from typing import Any

import numpy as np

from vlcsim.estimation.estimators.shares import has_handover_delay
from vlcsim.estimation.summary import Summary
from vlcsim.estimation.timing import Timing
from vlcsim.metrics import METRICS, Kind
from vlcsim.presentation.sweep_tables import DRAWN_ONCE
from vlcsim.scenario import Scenario
from vlcsim.system import system_of


def replication_seed(seed: int, replication: int) -> int:
    """Return the scenario's own seed for replication 0, and a hash of both numbers for the others.

    With a hash, the replications of the seeds 1 and 2 have no run in common.
    """
    if replication == 0:
        return seed
    sequence = np.random.SeedSequence(seed, spawn_key=(replication,))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 16  # A spreadsheet keeps 15 digits.


def over_all_seeds(summary: Summary, scenario: Scenario, timing: Timing) -> dict[str, Any]:
    """Return each estimate and its confidence interval by name, and what the run drew only once.

    One draw of a position, for example, says nothing about the other positions. An average that
    depends on such a draw gets its whole range as its confidence interval. Replications then
    narrow that interval.
    """
    names = [name + suffix for name in METRICS for suffix in ("", "_ci")]
    values = {name: np.asarray(getattr(summary, name)).tolist() for name in names}
    for name, highest in _ranges_of_single_draws(scenario, timing).items():
        if METRICS[name].per_led:
            values[f"{name}_ci"] = [[0, highest]] * len(values[name])
        elif values[name] is not None:
            values[f"{name}_ci"] = [0, max(highest, values[f"{name}_ci"][1])]
    return values | {DRAWN_ONCE: str(timing.drawn_once)}


def _ranges_of_single_draws(scenario: Scenario, timing: Timing) -> dict[str, float]:
    """Return the highest possible value of each average that depends on a single draw."""
    system, drawn = system_of(scenario), timing.drawn_once
    is_alone = timing.users == 1 and bool(drawn.by_users or drawn.phase)
    if not (is_alone or drawn.spacing):
        return {}
    highest = {name: row.highest for name, row in METRICS.items() if row.kind is Kind.MEAN}
    highest |= {
        "ber": 0.5,
        "delivered_bps": system.link.peak_bit_rate_bps,
        "capacity_bps": system.link.capacity_bound_bps(len(system.channel)),
        "goodput_bps": system.link.peak_bit_rate_bps,
    }
    if not (is_alone or system.bodies_block_others):
        return highest  # Shared airtime changes only the users' bits, and not their links.
    can_change = bool(timing.fade_samples)
    events_per_step = system.motion.crossing_probability(timing.step_s) or 1
    for name, row in METRICS.items():
        if row.kind is Kind.SHARE:
            highest[name] = row.highest
        elif row.kind is Kind.EVENT_RATE and can_change:
            highest[name] = events_per_step / timing.step_s
    if not (can_change and has_handover_delay(system)):
        del highest["switching_probability"]
    return highest
