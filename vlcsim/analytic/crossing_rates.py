"""How often handovers happen and outages begin: integrals over pairs of poses one step apart.

In general the pairs are sampled. The Gaussian process of an angle (equation (27) of the system
model) has some correlation ρ between two samples. The path z(k) = z·cos kθ + w·sin kθ, with
cos θ = ρ and z and w independent, gives every pair of neighbours just that joint distribution. So a
path of many steps, along a walk from the stationary distribution, counts as that many pairs, and
its changes can be found by bisection. A path has several parts, each so short that the link seldom
changes twice in it. Neighbouring parts share the pose between them.

A user who stands, and whose only random angle is the tilt, has a closed form. The tilt is
ppf(Φ(z)), so the serving LED is a step function of z, and a handover is a level crossing of z.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from vlcsim.analytic.arcs import Arcs
from vlcsim.analytic.reception import Receiver, channel_in
from vlcsim.base.arrays import Floats, Ints
from vlcsim.base.parallel import in_parallel
from vlcsim.distributions.replicates import FOR_STATISTICS, Bounded, normal_points, sobol_sequence
from vlcsim.link.model import NO_LINK
from vlcsim.motion.stationary import MixtureComponent, StationarySampler
from vlcsim.motion.trajectories import Trajectories
from vlcsim.motion.wobble import MATERN_COHERENCE
from vlcsim.system import System

if TYPE_CHECKING:
    from scipy.stats.qmc import Sobol

ACCURACY = 0.015  # The relative error that is aimed for.
# The rest are choices, which affect the time and the size of the stated error, but cause no bias.
_BATCH, _MAX_BATCHES = 2**13, 32  # The parts of paths in a batch, and the batches of all rounds.
_NEGLIGIBLE_PER_S = 1e-3  # A lower rate is not refined.
_MAX_PART_PHASE = 1.6  # The largest kθ in radians, so that the link seldom changes twice in a part.
_PARTS = 4  # Of a path. They take an angle through one period at most.
_CROWD_PARTS = 8  # Likewise for crowds, in whose paths each part is one step.
_LEAST_PATHS, _JOINED_BATCHES = 2**7, 4  # In a batch; and the batches that are counted at once.
_MAX_EXIT_DRAWS = 4  # The steps that are tried from each point of a rare state.
_LABEL = "Counting handovers and outages"

# Maps paths and steps, which broadcast, to twice the serving LED, plus 1 in an optical outage.
_States = Callable[[Ints, Ints], Ints]


class Rates(NamedTuple):
    handovers_per_s: Bounded
    outages_per_s: Bounded  # Of the optical link, even if a hybrid network takes over.


class _Batch(NamedTuple):
    paths: int
    parts: int  # In each path.
    steps: int  # In each part.


class CrossingRates:
    """Samples paths from the stationary distribution, and counts the changes of the link on them.

    A point has the sampler's own rows, then w for each random angle, and three more rows for the
    present leg if users move.
    """

    def __init__(self, sampler: StationarySampler, receiver: Receiver) -> None:
        self._sampler, self._receiver, self._step_s = sampler, receiver, receiver.system.step_s
        self._mobility, rho = sampler.motion.mobility, sampler.motion.autocorrelations(self._step_s)
        self._phase_per_step = np.arccos(rho)  # θ of each random angle.
        self._moves = self._mobility.leg_s > 0
        self._dimensions = sampler.dimensions + len(rho) + (3 if self._moves else 0)
        # The sums over all batches after each round, shape (3, replicates), and the largest weight.
        self._rounds: list[tuple[Floats, float]] = []

    @property
    def _single_change_steps(self) -> int:
        """A number of steps within which the link seldom changes twice, a power of 2."""
        limits = [2.0**24]
        limits += [_MAX_PART_PHASE / max(phase, 1e-12) for phase in self._phase_per_step]
        if self._moves:
            limits.append(self._mobility.single_change_s / self._step_s)
        return int(2 ** int(np.log2(max(min(limits), 1))))

    @property
    def _batch(self) -> _Batch:
        size = max(_BATCH >> self._receiver.halvings, _LEAST_PATHS)
        parts, steps = _PARTS, self._single_change_steps
        if self._receiver.mutual_blockage:
            parts, steps = _CROWD_PARTS, 1  # Bisection would take the users to different times.
        paths = max(size // parts, _LEAST_PATHS)
        return _Batch(paths, size // paths, steps)

    def rates(self, *, refined: tuple[str, ...]) -> Rates:
        """Return both rates. Points are doubled until the fields in `refined` are accurate."""
        if not self._moves and not self._phase_per_step.size:
            return Rates(Bounded(0, 0), Bounded(0, 0))
        steps, number = self._batch.parts * self._batch.steps, 0
        span_s = steps * self._step_s
        single_change_s = min(steps, self._single_change_steps) * self._step_s
        while True:
            if number == len(self._rounds):
                self._add_round()
            (handovers, starts_and_ends, weights), heaviest = self._rounds[number]
            unseen = FOR_STATISTICS.unseen_points * heaviest / weights.sum() / single_change_s
            rates = Rates(
                FOR_STATISTICS.mean(handovers / weights / span_s, unseen),
                # As many outages begin as end.
                FOR_STATISTICS.mean(starts_and_ends / 2 / weights / span_s, unseen),
            )
            wanted = [getattr(rates, name) for name in refined]
            good = all(r.is_within(ACCURACY) or r.value < _NEGLIGIBLE_PER_S for r in wanted)
            number += 1
            if good or 2**number * self._receiver.cost > 1.5 * _MAX_BATCHES:
                return rates

    @cached_property
    def _sources(self) -> list[tuple["Sobol", np.random.Generator]]:
        """The Sobol points and the other random numbers of each replicate."""
        dimensions = self._dimensions + int(self._receiver.mutual_blockage)
        return [
            (sobol_sequence(dimensions, k), np.random.default_rng([k, 1]))
            for k in range(FOR_STATISTICS.replicates)
        ]

    def _add_round(self) -> None:
        """Double the number of batches in each replicate."""
        count = partial(self._count_batches, 2 ** max(len(self._rounds) - 1, 0))
        # The first replicate goes alone, since it makes the channel prepare what all of them share.
        found = [] if self._rounds else [count(self._sources[0])]
        found += in_parallel(count, self._sources[len(found) :], _LABEL)
        sums, heaviest = self._rounds[-1] if self._rounds else (0, 0.0)
        new = np.transpose(found)
        self._rounds.append((sums + new[:3], max(heaviest, new[3].max())))

    def _count_batches(
        self, batches: int, source: tuple["Sobol", np.random.Generator]
    ) -> list[float]:
        """Return the sums of the two results of `_count` and of the weights, and the largest."""
        (sobol, rng), sums, heaviest = source, np.zeros(3), 0.0
        crowds, (paths, parts, steps) = self._receiver.mutual_blockage, self._batch
        paths *= min(batches, _JOINED_BATCHES)
        for _ in range(max(batches // _JOINED_BATCHES, 1)):
            z = self._sampler.crowds(sobol, paths, rng) if crowds else normal_points(sobol, paths)
            states, weight = self._paths_from(z, parts * steps, rng)
            weight = np.ones(weight.size) if crowds else weight
            sums += (*_count(states, weight, parts, steps, rng), weight.sum())
            heaviest = max(heaviest, weight.max())
        return [*sums, heaviest]

    def exit_probability(self, points: Floats, *, in_outage: bool = True) -> Bounded:
        """Return the probability that an outage ends within one step, given points in outage.

        The points have the shape (dimensions, replicates, n). If they are served instead, this is
        the probability that an outage begins.
        """

        def share(draw: int, replicate: int) -> float:
            rng, z = np.random.default_rng([replicate, 2, draw]), points[:, replicate]
            z = np.vstack([z, rng.standard_normal((self._dimensions - len(z), z.shape[1]))])
            after = self._paths_from(z, 1, rng)[0](np.arange(z.shape[1]), np.ones(1, int))
            return float(np.mean(after % 2 != in_outage))

        replicates, shares = range(points.shape[1]), []
        for draw in range(_MAX_EXIT_DRAWS):
            shares.append(in_parallel(partial(share, draw), replicates, _LABEL))
            count = len(shares) * points[0].size
            unseen = FOR_STATISTICS.unseen_points / count if len(replicates) > 1 else 1
            found = FOR_STATISTICS.mean(np.mean(shares, axis=0), unseen)
            # More draws reduce only the binomial part of the error, and not that of the points.
            binomial = FOR_STATISTICS.standard_errors * np.sqrt(found.value / count) + unseen
            if found.is_within(ACCURACY) or binomial < found.error / 2:
                break
        return found

    def _paths_from(
        self, z: Floats, steps: int, rng: np.random.Generator
    ) -> tuple[_States, Floats]:
        """Return the link's states on a path from each point, and the points' weights (n,)."""
        sampler, receiver, step_s = self._sampler, self._receiver, self._step_s
        angles, own = len(self._phase_per_step), sampler.dimensions
        u = special.ndtr(z[own + angles :]) if self._moves else None
        start = sampler.positions(z[:own], None if u is None else u[2])
        crowds = receiver.mutual_blockage
        walks = Trajectories(sampler.motion, start, u, steps * step_s, rng, are_crowds=crowds)

        def states(paths: Ints, step: Ints) -> Ints:
            shape = np.broadcast_shapes(paths.shape, step.shape)
            phase = np.multiply.outer(self._phase_per_step, step)
            now = z[:angles, paths] * np.cos(phase) + z[own : own + angles, paths] * np.sin(phase)
            paths, time_s = (np.broadcast_to(a, shape).flatten() for a in (paths, step * step_s))
            pose = walks.poses(paths, time_s, now.reshape(angles, paths.size))
            reception = receiver(pose, paths.size)
            led, outage = reception.led.astype(np.int32), receiver.is_outage(reception)
            if receiver.system.link.is_hybrid:  # A user in outage leaves the LED.
                led = np.where(outage, NO_LINK, led)
            return (2 * led + outage).reshape(shape)

        return states, start.weight


def _count(
    states: _States, weight: Floats, parts: int, steps: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the weighted handovers, and starts and ends of outages, on n paths.

    Each path has a weight, and this many `parts` of this many `steps`.
    """
    paths, ends = np.arange(weight.size), steps * np.arange(parts + 1)
    at_ends = states(paths[:, None], ends[None])  # Crowds stay whole in this order.
    before, after = at_ends[:, :-1].ravel(), at_ends[:, 1:].ravel()
    low, paths, weight = np.tile(ends[:-1], paths.size), paths.repeat(parts), weight.repeat(parts)
    while (steps := steps // 2) and paths.size:
        # A part with equal ends may still hide two changes. A random half of such parts is
        # followed further, with twice the weight.
        same = before == after
        kept = np.flatnonzero(~same | (rng.random(same.size) < 0.5))
        paths, low, weight = paths[kept], low[kept], np.where(same, 2 * weight, weight)[kept]
        middle = states(paths, low + steps)
        before, after = np.append(before[kept], middle), np.append(middle, after[kept])
        paths, low, weight = np.tile(paths, 2), np.append(low, low + steps), np.tile(weight, 2)
    handovers = weight[_is_handover(before // 2, after // 2) > 0].sum()
    return float(handovers), float(weight[before % 2 != after % 2].sum())


def _is_handover(before: Ints, after: Ints) -> Floats:
    """Return 1 where one LED follows another directly, and 0 elsewhere."""
    return ((before != after) & (before >= 0) & (after >= 0)).astype(float)


def why_no_rice_rate(system: System, component: MixtureComponent) -> str | None:
    """Return the reason that Rice's formula does not apply, or None if it does."""
    if reason := component.why_not_separable:
        return reason
    keys, (tilt, azimuth, roll) = component.orientation.keys, component.orientation.distributions
    times_s = [time_s for share, time_s in keys.components("tilt") if share]
    rough = keys.wobble != "smooth" or min(times_s) == 0
    reasons = {
        "of reflections, photodiodes or a broadcast": not system.channel.has_arcs,
        "the user moves": system.motion.mobility.leg_s > 0,
        "azimuth or roll is random too": azimuth.constant is None or roll.constant is None,
        "the user's position is random": component.besides_tilt.finite_points() is None,
        "the tilt is not smooth, so the rate depends on the step": tilt.constant is None and rough,
        "the tilt spreads over too many turns": np.ptp(tilt.span(1e-9)) > 3600,
        "hysteresis, a timer or a hybrid network holds handovers back": not system.strongest_serves,
        "other users' bodies cause handovers too": system.bodies_block_others,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def rice_rate(system: System, component: MixtureComponent) -> float:
    """Return handovers a second: Σ (λ/π)·exp(−u²/2) over the levels u of z where two LEDs meet.

    λ² is the variance of dz/dt. See Rice, Bell System Technical Journal 24, 1945.
    """
    if component.tilt.constant is not None:
        return 0.0
    processes = component.orientation.keys.components("tilt")
    speed = np.sqrt(sum(share * (MATERN_COHERENCE / t) ** 2 for share, t in processes if share))
    return sum(
        weight * speed / np.pi * np.exp(-(z[1:-1] ** 2) / 2) @ _is_handover(led[:-1], led[1:])
        for weight, z, led in _levels(system, component)
    )


def sampled_rice_rate(system: System, component: MixtureComponent) -> float:
    """Return the handovers a second that samples show. It tends to Rice's as the step shrinks.

    Consecutive values of z are jointly normal with correlation ρ, and for a ≤ b,
    P(z₀ ≤ a, z₁ > b) = ∫ exp(−(a − b)² / 2sin²t − ab / (1 + cos t)) dt / 2π, t from 0 to acos ρ.
    """
    if component.tilt.constant is not None:
        return 0.0
    end = np.arccos(component.orientation.autocorrelation("tilt", system.step_s))
    nodes, weights = np.polynomial.legendre.leggauss(48)
    t = np.maximum(end * (nodes + 1) / 2, 1e-100)
    handovers = 0.0
    for weight, z, led in _levels(system, component):
        a, b = z[:, None, None], z[None, :, None]
        density = np.exp(-((a - b) ** 2) / (2 * np.sin(t) ** 2) - a * b / (1 + np.cos(t)))
        across = density @ weights * end / (4 * np.pi)
        from_to = -np.diff(np.diff(across, axis=0), axis=1)  # From each range of z to each other.
        handovers += weight * (from_to * _is_handover(led[:, None], led)).sum()
    return max(handovers, 0) / system.step_s


def _levels(system: System, component: MixtureComponent) -> Iterator[tuple[float, Floats, Ints]]:
    """Yield each position's probability, levels of z, and the serving LED between the levels."""
    tilt, points = component.tilt, component.besides_tilt.finite_points()
    assert points is not None
    low_deg, high_deg = tilt.span(1e-12)
    turns = 360 * np.arange((high_deg - low_deg + 1) // 360 + 1)[:, None]
    channel = channel_in(component, system.channel)
    for k, mass in enumerate(points[1]):
        pose, share = component.untilted_pose([values[k : k + 1] for values in points[0]])
        arcs = Arcs.of(channel, pose, 1)
        _, starts_deg, ends_deg, led = arcs.partition(low_deg - 1, low_deg + 359)
        wide = ends_deg - starts_deg > 1e-7  # Rounding leaves tiny ranges where two edges meet.
        starts_deg, led = starts_deg[wide], led[wide]
        below = np.append(tilt.cdf((starts_deg + turns).ravel()), 1)
        likely = np.diff(below) > 0
        z = special.ndtri(np.append(below[:-1][likely], 1))
        yield mass * np.sum(share), np.clip(z, -12, 12), np.tile(led, len(turns))[likely]
