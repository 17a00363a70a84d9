"""The exact statistics that describe a trace, given what its run drew once."""

import functools
import threading

import numpy as np
import xarray as xr
from scipy import special

from vlcsim.analytic.long_run import LongRun
from vlcsim.estimation.timing import Timing
from vlcsim.motion.user_draws import UserDraws
from vlcsim.scenario import Scenario
from vlcsim.scenario.schema import quantities
from vlcsim.system import system_of
from vlcsim.traces.layout import HELD
from vlcsim.traces.reading import sample_step_s, user_numbers

_HELD_SAMPLES = 2**20  # Of all users. A user's height is read from among so many samples.


def _user_draws(trace: xr.Dataset, scenario: Scenario) -> UserDraws:
    """Return what each of the trace's users keeps for the whole run."""
    users = len(user_numbers(trace))
    few = trace.isel(time=slice(None, None, 1 + trace.sizes["time"] * users // _HELD_SAMPLES))

    def read(name: str, samples: slice) -> np.ndarray:
        own = few.isel(time=samples)
        if name in HELD and name not in own:
            return np.zeros((users, own.sizes["time"]), int)
        return own[name].transpose(..., "time").to_numpy().reshape(users, -1)

    return UserDraws.seen_in(system_of(scenario).motion, read)


def long_run_for(trace: xr.Dataset, scenario: Scenario, *, rough: bool = False) -> LongRun:
    """Return the exact long-run values at the trace's step, given what its users keep.

    `rough` is as in `LongRun`.
    """
    # A plugin may have been edited, so the cache's key holds a table of each distribution too.
    probabilities = special.ndtr(np.linspace(-7, 7, 1001))
    return _long_run(
        scenario.model_copy(update={"seed": 0, "duration_s": 1, "step_s": sample_step_s(trace)}),
        b"".join(
            quantity.fingerprint(probabilities).tobytes()
            for quantity in quantities(scenario).values()
        ),
        _user_draws(trace, scenario),
        rough,
        threading.get_ident(),  # A calculation refines itself, so threads must not share one.
    )


@functools.lru_cache(maxsize=4)  # A report's figures, or a run of seeds, share one calculation.
def _long_run(
    scenario: Scenario, _distributions: bytes, draws: UserDraws, rough: bool, _thread: int
) -> LongRun:
    return LongRun(scenario, draws=draws, rough=rough)


def why_no_crowd(trace: xr.Dataset, scenario: Scenario) -> str | None:
    """Return the reason that the users' effect on each other has no exact value here, or None."""
    if not system_of(scenario).users_interact:
        return None
    if Timing.of(trace).drawn_once.spacing:
        return "the patrollers keep the distance that they drew"
    motion, is_partial = system_of(scenario).motion, len(user_numbers(trace)) != scenario.users
    if is_partial and (motion.drawn_by_users or motion.mobility.given_positions_m is not None):
        return f"the trace does not show the {motion.drawn_by_users or 'position'} of all users"
    return None


def why_no_exact_gain(trace: xr.Dataset, scenario: Scenario) -> str | None:
    """Return the reason that the trace's strongest gain has no exact distribution, or None."""
    if reason := system_of(scenario).motion.why_no_distribution:
        return reason
    return why_no_crowd(trace, scenario) if system_of(scenario).bodies_block_others else None
