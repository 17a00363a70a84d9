"""Divides a run into blocks of samples, and writes each block to the trace as time passes."""

from collections.abc import Callable

import simpy

from vlcsim.scenario import Scenario
from vlcsim.simulation.queues import queues_by_user
from vlcsim.simulation.samples import Block, Person, Samples
from vlcsim.system import System, system_of
from vlcsim.system.recordings import recorded_phone, verify_recordings
from vlcsim.traces.layout import variables_of
from vlcsim.traces.stores import FileStore, MemoryStore

Progress = Callable[[float], None]

MAX_BLOCK_SAMPLES = 65_000  # With a power of two, rows would evict each other from the cache.
_GROUP_SAMPLES = 8_000  # Users with short blocks are computed in groups of so many samples.
_BLOCK_VALUES = 2**21  # The numbers that one user's block may hold, which is 16 MB.
_ALL_USERS_VALUES = 8 * _BLOCK_VALUES  # The numbers that all users' blocks may hold together.
_OTHER_VALUES = 16  # About how many numbers a sample has besides its gains.
_HELD_VALUES = 10  # About how many of them are kept from `Samples.receive` to `Samples.send`.
_QUEUE_VALUES = 9  # About how many more a sample has with traffic.
_BLOCK_SYMBOLS = 2**25  # Of a simulated waveform. It keeps the progress bar moving.
_ON_TIME = 1e-6  # An instant that is this share of a step before a sample counts as that sample.


def _values_per_sample(system: System, *, every_gain: bool) -> int:
    """Return about how many numbers a sample has while its gains are held."""
    gain_arrays = 1 if every_gain or system.bodies_block_others else 0
    if system.channel.reflects:
        gain_arrays += 2
    return _OTHER_VALUES + system.link.values_per_sample(gain_arrays * len(system.channel))


def _block_length(system: System, values: int, *, watched: bool) -> int:
    """Return the number of samples in a block, so that memory is bounded for any scenario."""
    link, length = system.link, min(_BLOCK_VALUES // values, MAX_BLOCK_SAMPLES)
    if watched or system.users_interact:  # Then all users hold a block at once.
        held = values if watched else _HELD_VALUES
        if system.traffic is not None:
            held += _QUEUE_VALUES
        length = min(length, _ALL_USERS_VALUES // (held * system.users))
    if link.simulates_waveform:
        length = min(length, int(_BLOCK_SYMBOLS / (link.modem.symbol_rate_hz * system.step_s)))
    return max(length, 1)


class World:
    """All users of a run, and their current block of samples.

    `watched` tells whether any process can read or steer the users.

    Attributes:
        total: The number of samples of each user.
        queues: For each user, the queues that theirs is one of. It is empty without traffic.
        steered: The sections of the scenario whose work a process's command has taken over.
    """

    def __init__(self, env: simpy.Environment, scenario: Scenario, *, watched: bool) -> None:
        verify_recordings(scenario)
        self.system = system = system_of(scenario)
        self.env, self.scenario, self.channel = env, scenario, system.channel
        self.total = system.sample_count
        self.store: MemoryStore | FileStore | None = None
        self.progress: Progress | None = None
        self.steered: set[str] = set()
        phone = recorded_phone(scenario)
        self.people = [Person(k, system, scenario.seed, phone) for k in range(system.users)]
        self.queues = queues_by_user(system, scenario.seed)
        self._watched, self._variables = watched, variables_of(scenario)
        self._every_gain = (
            watched
            or "gain" in self._variables
            or system.link.combiner.needs_every_gain
            or not system.strongest_serves
        )
        values = _values_per_sample(system, every_gain=self._every_gain)
        self._length = _block_length(system, values, watched=watched)
        self._group_samples = min(_BLOCK_VALUES // values, _GROUP_SAMPLES)
        self.block = self._block_from(0)

    def _block_from(self, start: int) -> Block:
        samples = slice(start, min(start + self._length, self.total))
        for person in self.people if start else ():
            person.route.forget_before((start - 1) * self.system.step_s)
        is_kept = self._watched and samples.stop == self.total  # For readings at the run's end.
        return Block(
            self.system,
            self.people,
            samples,
            self._variables,
            every_gain=self._every_gain,
            is_kept=is_kept,
        )

    @property
    def latest(self) -> int:
        """The number of the latest sample, this instant's included."""
        return min(int(self.env.now / self.system.step_s + _ON_TIME), self.total - 1)

    def on_time(self, time_s: float) -> float:
        """Return the time of the sample that this instant counts as, or else the instant itself."""
        steps = time_s / self.system.step_s
        return round(steps) * self.system.step_s if abs(steps - round(steps)) < _ON_TIME else time_s

    def until(self, sample: int) -> simpy.Timeout:
        """Wait for a sample's time, which is counted in steps so that errors do not add up."""
        return self.env.timeout(max(sample * self.system.step_s - self.env.now, 0))

    def now_of(self, user: int) -> tuple[Samples, int]:
        """Return a user's samples in the block that holds the latest, and its index in them."""
        latest = self.latest
        while latest >= self.block.stop:
            self.record_block()
        return self.block.users[user], latest - self.block.start

    def record_block(self) -> None:
        """Put the block into the trace, and begin the next if there is one."""
        block, users = self.block, self.system.users
        # The store is missing if the caller steps `env` before calling `run`.
        self.store = self.store or MemoryStore(self.scenario)
        times, together = slice(block.start, block.stop), self.system.users_interact
        group = max(self._group_samples // block.size, 1)
        # Users who do not interact are finished group by group, which takes less memory.
        for first in range(0, users, group) if together else ():
            block.receive(block.users[first : first + group], self.store)
        for number, samples in enumerate(block.users):
            if not together and number % group == 0:
                block.receive(block.users[number : number + group], self.store)
            if self.queues:
                self.store.write(number, times, self.queues[number].finish(block, number))
            self.store.write(number, times, samples.send())
            if self.progress is not None:
                done = block.start * users + (number + 1) * block.size
                self.progress(done / (self.total * users))
        if not block.is_kept:
            block.users.clear()  # They refer back to it, which would keep it and the people alive.
        if block.stop < self.total:
            self.block = self._block_from(block.stop)
            self.block.zeros = block.zeros if self.block.size == block.size else []
