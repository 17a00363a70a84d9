"""How often handovers happen and outages begin: integrals over pairs of poses one step apart.

In general the pairs are sampled. The Gaussian process of an angle (equation (27) of the system
model) has some correlation ρ between two samples. The path z(k) = z·cos kθ + w·sin kθ, with
cos θ = ρ and z and w independent, gives every pair of neighbours just that joint distribution. So a
path of many steps, along a walk from the stationary distribution, counts as that many pairs, and
its changes can be found by bisection.

A user who stands, and whose only random angle is the tilt, has a closed form. The tilt is
ppf(Φ(z)), so the serving LED is a step function of z, and a handover is a level crossing of z.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from vlcsim.analytic.arcs import Arcs
from vlcsim.analytic.reception import Receiver, channel_in
from vlcsim.base.arrays import Floats, Ints
from vlcsim.distributions.replicates import FOR_STATISTICS, Bounded, normal_points, sobol_sequence
from vlcsim.link.model import NO_LINK
from vlcsim.motion.orientation import MATERN_COHERENCE
from vlcsim.motion.stationary import MixtureComponent, StationarySampler
from vlcsim.motion.trajectories import Trajectories
from vlcsim.system import System

ACCURACY = 0.015  # The relative error that is aimed for.
# The rest are choices, which affect the time and the size of the stated error, but cause no bias.
_BATCH, _MAX_BATCHES = 2**13, 16  # The paths in a batch, and the batches of all rounds.
_NEGLIGIBLE_PER_S = 1e-3  # A lower rate is not refined.
_MAX_PATH_PHASE = 1.6  # The largest kθ in radians, so that the link seldom changes twice on a path.


class Rates(NamedTuple):
    handovers_per_s: Bounded
    outages_per_s: Bounded  # Of the optical link, even if a hybrid network takes over.


class CrossingRates:
    """Samples paths from the stationary distribution, and counts the changes of the link on them.

    A point has the sampler's own rows, then w for each random angle, and three more rows for the
    present leg if users move.
    """

    def __init__(self, sampler: StationarySampler, receiver: Receiver) -> None:
        self._sampler, self._receiver, self._step_s = sampler, receiver, receiver.system.step_s
        self._mobility, rho = sampler.motion.mobility, sampler.motion.autocorrelations(self._step_s)
        self._phase_per_step = np.arccos(rho)[:, None]  # θ of each random angle.
        self._moves = self._mobility.leg_s > 0
        self._dimensions = sampler.dimensions + len(rho) + (3 if self._moves else 0)

    @property
    def _path_steps(self) -> int:
        """The number of steps in a path, a power of 2."""
        if self._receiver.mutual_blockage:
            return 1  # Bisection would take a crowd's users to different times.
        limits = [2.0**24]
        limits += [_MAX_PATH_PHASE / max(phase, 1e-12) for phase in self._phase_per_step.flat]
        if self._moves:
            limits.append(self._mobility.single_change_s / self._step_s)
        return int(2 ** int(np.log2(max(min(limits), 1))))

    def rates(self, *, refined: tuple[str, ...]) -> Rates:
        """Return both rates. Points are doubled until the fields in `refined` are accurate."""
        if not self._moves and not self._phase_per_step.size:
            return Rates(Bounded(0, 0), Bounded(0, 0))
        sampler, crowds, steps = self._sampler, self._receiver.mutual_blockage, self._path_steps
        dimensions = self._dimensions + 1 if crowds else self._dimensions
        sequences = [sobol_sequence(dimensions, k) for k in range(FOR_STATISTICS.replicates)]
        sums = np.zeros((3, len(sequences)))
        rng, heaviest, batches, span_s = np.random.default_rng(0), 0.0, 0, steps * self._step_s
        count = max(_BATCH >> int(np.log2(max(self._receiver.cost / 8, 1))), 2**7)
        while True:
            for _ in range(max(batches, 1)):
                for replicate, sobol in enumerate(sequences):
                    z = sampler.crowds(sobol, count, rng) if crowds else normal_points(sobol, count)
                    *counts, weight = self._count(z, steps, rng, weighted=not crowds)
                    sums[:, replicate] += (*counts, weight.sum())
                    heaviest = max(heaviest, weight.max())
                batches += 1
            handovers, starts_and_ends, weights = sums
            unseen = FOR_STATISTICS.unseen_points * heaviest / weights.sum() / span_s
            rates = Rates(
                FOR_STATISTICS.mean(handovers / weights / span_s, unseen),
                # As many outages begin as end.
                FOR_STATISTICS.mean(starts_and_ends / 2 / weights / span_s, unseen),
            )
            wanted = [getattr(rates, name) for name in refined]
            good = all(r.is_within(ACCURACY) or r.value < _NEGLIGIBLE_PER_S for r in wanted)
            if good or 2 * batches * self._receiver.cost > 1.5 * _MAX_BATCHES:
                return rates

    def exit_probability(self, points: Floats) -> Bounded:
        """Return the probability that an outage ends within one step, given points in outage.

        The points have the shape (dimensions, replicates, n). If they are served instead, this is
        the probability that an outage begins.
        """
        rng, shares, count = np.random.default_rng(0), [], 0
        for z in points.swapaxes(0, 1):
            z = np.tile(z, max(2 * _BATCH // z.shape[1], 1))
            z = np.vstack([z, rng.standard_normal((self._dimensions - len(z), z.shape[1]))])
            shares.append(self._count(z, 1, rng, weighted=False)[1] / z.shape[1])
            count += z.shape[1]
        unseen = FOR_STATISTICS.unseen_points / count if len(shares) > 1 else 1
        return FOR_STATISTICS.mean(shares, unseen)

    def _count(
        self, z: Floats, steps: int, rng: np.random.Generator, *, weighted: bool
    ) -> tuple[float, float, Floats]:
        """Return the weighted handovers, and starts and ends of outages, on a path from each point.

        The third value has the weights of the points, shape (n,).
        """
        sampler, receiver, step_s = self._sampler, self._receiver, self._step_s
        angles, own = len(self._phase_per_step), sampler.dimensions
        u = special.ndtr(z[own + angles :]) if self._moves else None
        start = sampler.positions(z[:own], None if u is None else u[2])
        crowds = receiver.mutual_blockage
        walks = Trajectories(sampler.motion, start, u, steps * step_s, rng, are_crowds=crowds)

        def state(paths: Ints, step: Ints) -> Ints:
            """Return twice the serving LED, plus 1 in an outage of the optical link."""
            # If all paths are at one step, one sine and cosine serve them all.
            phase = self._phase_per_step * (step if step.size and np.ptp(step) else step[:1])
            now = z[:angles, paths] * np.cos(phase) + z[own : own + angles, paths] * np.sin(phase)
            reception = receiver(walks.poses(paths, step * step_s, now), paths.size)
            led, outage = reception.led.astype(np.int32), receiver.is_outage(reception)
            if receiver.system.link.is_hybrid:  # A user in outage leaves the LED.
                led = np.where(outage, NO_LINK, led)
            return 2 * led + outage

        paths = np.arange(z.shape[1])
        weights = weight = start.weight if weighted else np.ones(paths.size)
        low = np.zeros(paths.size, int)
        before, after = state(paths, low), state(paths, low + steps)
        while (steps := steps // 2) and paths.size:
            # A part with equal ends may still hide two changes. A random half of such parts is
            # followed further, with twice the weight.
            same = before == after
            kept = np.flatnonzero(~same | (rng.random(same.size) < 0.5))
            paths, low, weight = paths[kept], low[kept], np.where(same, 2 * weight, weight)[kept]
            middle = state(paths, low + steps)
            before, after = np.append(before[kept], middle), np.append(middle, after[kept])
            paths, low, weight = np.tile(paths, 2), np.append(low, low + steps), np.tile(weight, 2)
        handovers = weight @ _is_handover(before // 2, after // 2)
        return float(handovers), float(weight @ (before % 2 != after % 2)), weights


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
