"""Randomised quasi-Monte Carlo cubature, for scenarios in which several quantities are random."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from vlcsim.analytic.reception import Receiver, airtime
from vlcsim.base.arrays import Bools, Floats, Ints, Values
from vlcsim.base.parallel import in_parallel
from vlcsim.distributions.replicates import FOR_STATISTICS, Bounded, normal_points, sobol_sequence
from vlcsim.distributions.univariate import Table
from vlcsim.link.model import Reception
from vlcsim.motion.stationary import StationarySampler

if TYPE_CHECKING:
    from scipy.stats.qmc import Sobol

# These are choices, which balance the default tolerances against a few seconds of work.
_FIRST_POINTS, _MAX_DOUBLINGS = 2**15, 3  # Of each replicate.
_TAIL_SCALE = 1.5  # Unbounded variables are sampled this much wider, and weighted to match.
# `refined_mean` aims for the first of these relative errors that the limit on the points allows.
_ACCURACIES = (0.02, 0.1)
_LABEL = "Integrating over the poses"

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Points:
    """The weighted receptions of one replicate, and each user's share of the airtime."""

    reception: Reception
    weight: Floats
    airtime: Values
    crowd: Ints  # The number of each point's crowd. It is empty if users are drawn alone.


class _EmpiricalCdf(NamedTuple):
    """The distribution of a quantity over the weighted points of one replicate."""

    value: Floats  # In increasing order.
    cumulative: Floats  # Starts with 0, so it is one longer.

    @classmethod
    def of(cls, value: Floats, weight: Floats) -> "_EmpiricalCdf":
        order = np.argsort(value)
        cumulative = np.append(0, np.cumsum(weight[order]))
        return cls(value[order], cumulative / cumulative[-1])

    def cdf(self, value: Floats) -> Floats:
        return self.cumulative[np.searchsorted(self.value, value, side="right")]

    def nodes(self) -> Floats:
        """Return some thousand of the values for a table. They are densest just above 0."""
        zeros = int(np.searchsorted(self.value, 0, side="right"))
        rest = self.value.size - zeros
        ranks = np.union1d(np.geomspace(1, max(rest, 1), 2000), np.linspace(0, rest, 2000)).round()
        return np.unique(self.value.take(zeros - 1 + ranks.astype(int), mode="clip"))


def _table(cdf: Callable[[Floats], Floats], nodes: Floats) -> Table:
    """Return a table that has the cdf's values just below each node and at it."""
    below, at = cdf(np.nextafter(nodes, -1)), cdf(nodes)
    return Table(np.repeat(nodes, 2), np.column_stack([below, at]).ravel())


class SampledDistribution:
    """The distribution of a quantity that is not negative, such as the gain or the SNR."""

    def __init__(self, replicates: list[_EmpiricalCdf], unseen: float) -> None:
        self._replicates, self._unseen = replicates, unseen

    def cdf(self, value: Floats) -> tuple[Floats, Floats]:
        """Return the probability of at most each value, and its error."""
        each = in_parallel(lambda replicate: replicate.cdf(value), self._replicates)
        probability, error = FOR_STATISTICS.means(each)
        return probability, error + self._unseen

    def quantile(self, p: float) -> Floats:
        """Return the quantiles at p less the cdf's error there, at p, and at p plus that error."""
        at = self.table.ppf(np.array([p]))
        error = float(self.cdf(np.append(np.nextafter(at, -1), at))[1].max())
        return self.table.ppf(np.clip([p - error, p, p + error], 0, 1))

    @property
    def nodes(self) -> Floats:
        """Some thousand values from all over the distribution."""
        return self._replicates[0].nodes()

    @cached_property
    def tables(self) -> list[Table]:
        """The distribution in each replicate."""
        return in_parallel(lambda each: _table(each.cdf, each.nodes()), self._replicates)

    @cached_property
    def table(self) -> Table:
        """The distribution over all replicates."""
        nodes = np.unique(np.concatenate([table.x for table in self.tables]))
        return _table(lambda value: self.cdf(value)[0], nodes)


class _Replicate:
    """One scrambled Sobol sequence, and the points that have been kept from it."""

    def __init__(
        self, sampler: StationarySampler, receiver: Receiver, number: int, batch: int, crowds: bool
    ) -> None:
        """Draw a first batch. With `crowds`, rejection leaves somewhat more than `batch` points."""
        self._sampler, self._receiver, self._batch, self._crowds = sampler, receiver, batch, crowds
        dimensions = sampler.dimensions + 1 if crowds else max(sampler.dimensions, 1)
        self._random = sobol_sequence(dimensions, number), np.random.default_rng(number)
        self.points = self._draw(batch, *self._random)

    def grow(self, count: int) -> None:
        """Keep at least `count` more points."""
        self.points = _joined([self.points, *self._batches(count, *self._random)])

    def further(self, count: int) -> Iterator[Points]:
        """Yield at least `count` more points. Later calls yield the same ones."""
        return self._batches(count, *deepcopy(self._random))

    def _batches(self, count: int, sequence: "Sobol", rng: np.random.Generator) -> Iterator[Points]:
        # Whole batches keep the balance of Sobol points. Crowds have lost it by rejection.
        fewest = self._batch // 4 if self._crowds else self._batch
        while count > 0:
            yield (points := self._draw(min(max(count, fewest), self._batch), sequence, rng))
            count -= points.weight.size

    def _draw(self, count: int, sequence: "Sobol", rng: np.random.Generator) -> Points:
        sampler, system, crowd = self._sampler, self._receiver.system, np.empty(0, int)
        if self._crowds:
            pose, weight = sampler.scenario_frame_poses(
                sampler.uniform_crowds(sequence, count, rng)
            )
            weight = np.ones(weight.size)
            crowd = np.tile(np.arange(weight.size // system.users), system.users)
        elif sampler.finite_poses:
            pose, weight = sampler.finite_poses
        else:
            z = normal_points(sequence, count)
            z[sampler.unbounded], likelihood_ratio = _widened(z[sampler.unbounded])
            pose, weight = sampler.scenario_frame_poses(z, uniform=False)
            weight = weight * likelihood_ratio
        reception = self._receiver(system.motion.orientation.in_room_frame(pose), weight.size)
        share = airtime(system.link, reception.led, crowd) if system.link.shares_airtime else 1.0
        return Points(reception, weight, share, crowd)


class Cubature:
    """Sums over weighted poses: over all of them if they are few, and else over Sobol points.

    Points are added until the gain's cdf and the serving shares meet the tolerance, or until a
    limit on the work. The replicates run on all cores. This is also a `GainDistribution`.

    Attributes:
        unseen: The probability of an event that all points may miss. It is part of every error.
    """

    difference_step, difference_mass = 2e-2, 1e-2

    def __init__(
        self, sampler: StationarySampler, receiver: Receiver, tolerance: float, *, crowds: bool
    ) -> None:
        """With `crowds`, the points are dealt into whole crowds, whose users affect each other."""
        self._leds, is_finite = len(receiver.channel), not crowds and bool(sampler.finite_poses)
        self.name = "a finite sum" if is_finite else "quasi-Monte Carlo cubature"
        # A probability's standard error is at most 0.5/√n, so a loose tolerance needs few points.
        enough = 2 ** max(int(np.ceil(-1 - 2 * np.log2(tolerance))), 0)
        batch = max(min(_FIRST_POINTS >> receiver.halvings, enough), 2**8)
        self._replicates = in_parallel(
            lambda number: _Replicate(sampler, receiver, number, batch, crowds),
            range(1 if is_finite else FOR_STATISTICS.replicates),
            _LABEL,
        )
        doublings = min(_MAX_DOUBLINGS, 4 - int(np.log2(min(receiver.cost, 16))))
        self._max_size = self._size if is_finite else self._size * 2**doublings
        while True:
            heaviest = np.mean([points.weight.max() / points.weight.sum() for points in self._sets])
            unseen = float(FOR_STATISTICS.unseen_points * heaviest / len(self._replicates))
            self.unseen = 0.0 if is_finite else unseen
            self._gain = self.distribution(lambda points: points.reception.gain)
            if self._size >= self._max_size:
                return
            error = max(self.cdf(self._gain.nodes)[1].max(), self.serving_share()[1])
            if error <= 0.9 * tolerance:
                return
            # The error falls at least as 1/√n.
            growth = np.clip((min(error, 2 * tolerance) / (0.9 * tolerance)) ** 2, 1.2, 2)
            count = min(int(growth * self._size), self._max_size) - self._size
            in_parallel(partial(_Replicate.grow, count=count), self._replicates, _LABEL)

    @property
    def _sets(self) -> list[Points]:
        return [replicate.points for replicate in self._replicates]

    @property
    def _size(self) -> int:
        """The number of points in a replicate. With crowds it varies a little among them."""
        return self._replicates[0].points.weight.size

    def _each(self, of: Callable[[Points], _Result]) -> list[_Result]:
        return in_parallel(of, self._sets, _LABEL)

    def distribution(self, of: Callable[[Points], Floats]) -> SampledDistribution:
        """Return the distribution over time of a function of the points."""
        replicates = self._each(lambda points: _EmpiricalCdf.of(of(points), points.weight))
        return SampledDistribution(replicates, self.unseen)

    def mean(self, of: Callable[[Reception], Values | Bools]) -> Bounded:
        """Return the mean over time of a function of the reception that is not negative."""
        return self.ratio(lambda points: (of(points.reception), 1.0))

    def ratio(self, of: Callable[[Points], tuple[Values | Bools, Values]]) -> Bounded:
        """Return E[value·weight] / E[weight], where `of` gives both. Neither is negative."""

        def mean_and_highest(points: Points) -> tuple[float, float]:
            value, weight = of(points)
            weight = points.weight * weight
            return (weight * value).sum() / (weight.sum() or 1), float(np.max(value))

        means, highest = zip(*self._each(mean_and_highest), strict=True)
        return FOR_STATISTICS.mean(means, self.unseen * max(1.0, *highest))

    def refined_mean(self, of: Callable[[Reception], Floats | Bools]) -> Bounded:
        """Return the mean over time of a function of the reception that is not negative.

        Further points are used if they can bring the relative error to one of `_ACCURACIES`. They
        are not kept, so that no result depends on which others were asked for before it.
        """
        found, size = self.mean(of), self._size
        # The error is taken to fall as n^(−2/3), between Monte Carlo's rate and Sobol's best.
        needed = (
            size * (found.error / (aim * found.value or np.inf)) ** 1.5 for aim in _ACCURACIES
        )
        growth = next((count / size for count in needed if count <= self._max_size), 0)
        if growth <= 1:
            return found
        count = min(size * 2 ** int(np.ceil(np.log2(growth))), self._max_size)

        def mean(replicate: _Replicate) -> float:
            batches = chain([replicate.points], replicate.further(count - size))
            sums = [((p.weight * of(p.reception)).sum(), p.weight.sum()) for p in batches]
            return float(np.divide(*np.sum(sums, axis=0)))

        means = in_parallel(mean, self._replicates, _LABEL)
        refined = FOR_STATISTICS.mean(means, self.unseen * size / count)
        return min(found, refined, key=lambda mean: mean.error)

    def airtime_by_led(self) -> Floats:
        """Return the mean airtime of a user on each LED, and last on none. Shape (LEDs + 1,)."""
        bins = self._leds + 1
        shared, total = np.zeros((2, bins))
        for points in self._sets:
            led = points.reception.led % bins
            shared += np.bincount(led, points.weight * points.airtime, bins)
            total += np.bincount(led, points.weight, bins)
        return np.where(total > 0, shared / np.maximum(total, 1e-300), 1.0)

    def cdf(self, gain: Floats) -> tuple[Floats, Floats]:
        return self._gain.cdf(gain)

    def table(self) -> Table:
        return self._gain.table

    def statistic(self, of_distribution: Callable[[Table], float]) -> Bounded:
        return FOR_STATISTICS.mean(
            [of_distribution(table) for table in self._gain.tables], self.unseen
        )

    def serving_share(self) -> tuple[Floats, float]:
        bins = self._leds + 1
        shares, errors = FOR_STATISTICS.means(
            [
                np.bincount(p.reception.led + 1, p.weight, bins)[1:] / p.weight.sum()
                for p in self._sets
            ]
        )
        return shares, float(errors.max()) + self.unseen


def _widened(z: Floats) -> tuple[Floats, Floats]:
    """Scale standard normal points, shape (rows, n). Also return the weights that undo the bias."""
    weight = _TAIL_SCALE ** len(z) * np.exp((1 - _TAIL_SCALE**2) / 2 * (z * z).sum(axis=0))
    return _TAIL_SCALE * z, weight


def _joined(parts: list[Points]) -> Points:
    receptions, weights, shares, crowds = zip(*(vars(part).values() for part in parts), strict=True)
    share = np.concatenate(shares) if np.ndim(shares[0]) else shares[0]
    firsts = np.cumsum([0, *(crowd.max(initial=-1) + 1 for crowd in crowds[:-1])])
    crowd = np.concatenate([own + first for own, first in zip(crowds, firsts, strict=True)])
    return Points(Reception.joined(receptions), np.concatenate(weights), share, crowd)
