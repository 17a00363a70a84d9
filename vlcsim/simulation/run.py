"""Run a scenario, with the SimPy processes of plugins and of the caller, and make its trace."""

import gc
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import simpy
import xarray as xr

from vlcsim.base.errors import VlcsimError, warn
from vlcsim.base.files import PathLike, newest
from vlcsim.base.streams import stream
from vlcsim.scenario import Scenario, origins
from vlcsim.simulation.processes import Environment, EventGenerator
from vlcsim.simulation.user import User
from vlcsim.simulation.world import Progress, World
from vlcsim.system import ScenarioSource, load_scenario, system_of
from vlcsim.system.recordings import reading_recordings
from vlcsim.traces.layout import trace_attributes
from vlcsim.traces.reading import LOADED_SCENARIO, open_trace
from vlcsim.traces.stores import MemoryStore, file_store

# A policy gets a warning if the built-in rule decides for more than this share of the time. It is a
# choice, which allows for a short wait before a policy's first decision.
_MAX_SHARE_OF_RULE = 0.1
_HAS_RUN = "This Simulation has run already. Make a new one."
_GC_THRESHOLD = 100_000  # New objects between collections. A choice: a user has about 60.


class _Run:
    """One run. `watched` tells whether the caller gets access to its environment and users."""

    def __init__(self, scenario: Scenario, *, watched: bool) -> None:
        self._scenario, self._processes = scenario, origins.processes(scenario)
        system = system_of(scenario)
        step_s, users = system.step_s, system.users
        end_s = max(scenario.duration_s, system.sample_count * step_s)
        self.env = Environment(step_s=step_s, end_s=end_s, users=users, has_caller=watched)
        watched |= bool(self._processes)
        with reading_recordings(scenario) as self._recordings:  # No file is needed after this.
            self._world = World(self.env, scenario, watched=watched)
        self.users: list[User] = []
        if watched:
            self.users += (User(self.env, self._world, k, self.users) for k in range(users))
        self._finished = False
        # Processes start in the order in which they are made, so these come before the caller's.
        if mobility := self._processes.get("mobility"):
            for k, user in enumerate(self.users):
                call = partial(
                    mobility.call, self.env, user, stream(scenario.seed, k, "mobility plugin")
                )
                self.env.process(self._placing(self.env.plugin(mobility.label, call)))
        self._policy: EventGenerator | None = None  # It starts once the first sample is final.
        if policy := self._processes.get("association"):
            rng = stream(scenario.seed, 0, "association plugin")
            call = partial(policy.call, self.env, tuple(self.users), rng)
            self._policy = self.env.plugin(policy.label, call)
        self.env.end = self.env.process(self._pass_time())

    def _placing(self, process: EventGenerator) -> EventGenerator:
        """Run a mobility plugin, which may set a user's position for the very first sample."""
        self.env.is_placing_users = True
        yield from process

    def _pass_time(self) -> EventGenerator:
        """The main process. It records each block of samples once its time has passed."""
        env, world = self.env, self._world
        env.is_placing_users = False
        yield env.timeout(0)  # Every process has now taken its first step.
        env.is_starting = False
        if self._policy is not None:
            env.process(self._policy)
        while world.block.stop < world.total:
            yield world.until(world.block.stop)
            world.now_of(0)
        yield world.until(world.total)
        yield env.timeout(0)  # After all else that happens at the very end.
        world.record_block()

    @property
    def _has_ended(self) -> bool:
        return self.env.end is not None and self.env.end.triggered and self.env.end.ok

    def advance(self, seconds: float) -> bool:
        env, world = self.env, self._world
        if isinstance(seconds, bool) or not (isinstance(seconds, numbers.Real) and seconds >= 0):
            raise VlcsimError(f"advance: seconds is {seconds!r:.40}. Give a number, 0 or more.")
        if env.active_process is not None:
            raise VlcsimError("advance: a process cannot call it. Yield env.timeout(seconds).")
        if self._has_ended:
            return False
        if self._finished:
            raise VlcsimError(_HAS_RUN)
        end_s = world.total * world.system.step_s
        until_s = world.on_time(min(env.now + float(seconds), end_s))
        self._finished = True  # It stays so after an error, which leaves the run incomplete.
        if until_s >= end_s:
            env.run()
        elif until_s > env.now:
            env.run(until_s)
        self._finished = False
        return until_s < end_s

    def run(self, output: PathLike | None, progress: Progress | None) -> xr.Dataset:
        world = self._world
        if self._finished:
            raise VlcsimError(_HAS_RUN)
        world.progress = progress
        attributes = partial(trace_attributes, self._scenario, world.steered, self._recordings)
        if output is None:
            store = world.store = world.store or MemoryStore(self._scenario)
            assert isinstance(store, MemoryStore)
            self._finished = True
            self.env.run()
            trace = store.dataset(attributes())
        else:
            target = Path(output).absolute()  # A process may change the working folder.
            with file_store(self._scenario, output, attributes) as file:
                self._finished = True
                if isinstance(world.store, MemoryStore):  # The caller has advanced the run.
                    world.store.copy_to(file, world.total if self._has_ended else world.block.start)
                world.store = file
                self.env.run()
            trace = open_trace(newest(target))
        trace.encoding[LOADED_SCENARIO] = self._scenario
        self._warn_of_idle_policy()
        return trace

    def _warn_of_idle_policy(self) -> None:
        """Warn of a policy that rarely acts, because the built-in rule hands users over first."""
        if (policy := self._processes.get("association")) is None:
            return
        choices, by_rule = np.sum([one.association.choices for one in self._world.people], axis=0)
        if by_rule > _MAX_SHARE_OF_RULE * choices:
            warn(
                f"The built-in rule chose the link for {by_rule / choices:.0%} of the time, in "
                f"place of the {policy.label}. That rule keeps each user until the first "
                "hand_over. To take over at once, begin the policy with "
                "user.hand_over(user.gains.argmax()) for every user."
            )


class Simulation:
    """A run to which you can add SimPy processes of your own, and which you can run in steps.

    Args:
        scenario: From `load_scenario`, or anything that it takes.
    """

    def __init__(self, scenario: ScenarioSource) -> None:
        self._run = _Run(load_scenario(scenario), watched=True)
        self._users = tuple(self._run.users)

    @property
    def env(self) -> simpy.Environment:
        """The SimPy environment. Its time is in seconds, and stops at the end of the run."""
        return self._run.env

    @property
    def users(self) -> tuple[User, ...]:
        """The users. Each has readings, events to wait for, and commands."""
        return self._users

    def advance(self, seconds: float) -> bool:
        """Run that much further, but not past the end, and return whether time is left.

        Between two calls you can read and steer the users. The steps do not change the trace, which
        `run` returns. Until then, the samples that have passed are held in memory.
        """
        return self._run.advance(seconds)

    def run(
        self, output: PathLike | None = None, *, progress: Progress | None = None
    ) -> xr.Dataset:
        """Run to the end and return the trace. The arguments are as in `simulate`."""
        return self._run.run(output, progress)


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Raise the garbage collector's threshold for a while, unless it is that high or turned off.

    The users' objects live until the run ends. In a crowd they would set off a scan of all objects
    of the program, which finds nothing and can take half as long as a short run.
    """
    threshold = gc.get_threshold()[0]
    if is_low := 0 < threshold < _GC_THRESHOLD:
        gc.set_threshold(_GC_THRESHOLD)
    try:
        yield
    finally:
        if is_low:
            gc.set_threshold(threshold)


def simulate(
    scenario: ScenarioSource,
    output: PathLike | None = None,
    *,
    seed: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run a scenario and return its trace.

    Args:
        scenario: From `load_scenario`, or anything that it takes.
        output: A netCDF file to stream the trace to. It appears only once it is complete.
        seed: Use this seed instead of the scenario's.
        progress: Called from time to time with the share of the run that is done, up to 1.
    """
    seeded = {} if seed is None else {"seed": seed}
    with _rare_garbage_collection():
        return _Run(load_scenario(scenario, seeded), watched=False).run(output, progress)
