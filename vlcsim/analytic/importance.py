"""Importance sampling, for means that depend on poses too rare for cubature to see.

First the poses are found by annealing. The integrand f(z)·φ(z) is raised to a power 1/s², which
widens the angles' distribution s times and makes those poses common. A population of them is then
carried back to s = 1 by resampling and Metropolis steps. Last, the mean is taken by importance
sampling from a mixture that is fitted to that population. Only the values of f are needed, so
blockage and interference need no special treatment.

The receptions at the last draws are kept. They also give the mean of a similar function, such as
the BER at a slightly different power.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special
from scipy.cluster import vq

from vlcsim.analytic.reception import Receiver
from vlcsim.base import progress
from vlcsim.base.arrays import Bools, Floats, Ints
from vlcsim.base.parallel import in_parallel
from vlcsim.distributions.replicates import (
    FOR_STATISTICS,
    Bounded,
    normal_points,
    sobol_sequence,
    to_normal,
)
from vlcsim.link.model import Reception
from vlcsim.motion.stationary import StationarySampler

ACCURACY = 0.1  # The relative error that is aimed for.
# The rest are choices. The tests on random scenarios hold the resulting errors against brute force.
_WIDTHS = (1.0, 1.5, 2.2, 3.3, 5.0, 8.0, 12.0)  # The values of s that the pilot sample tries.
_PILOT_POINTS = 2**16
_EFFECTIVE_SIZE = 640  # A width suffices if its pilot sample has this effective size.
_CHAINS, _MOVES = 2048, 8  # Metropolis chains, and the steps of each in one stage.
_CLUSTERS, _FREEDOM = 32, 6  # Components of the mixture, and their degrees of freedom.
_BROAD_SHARE = 0.2  # Of the draws, from a component that spans all the others.
# The draws of each replicate in each round, whose mixture is fitted to the round before. The first
# rounds serve that fit, so only the later ones are added together.
_DRAWS, _FITTING_ROUNDS = (2**12, 2**13, 2**13, 2**13, 2**14), 2
_MAX_HALVINGS = 2  # Costly poses get a smaller pilot sample, and smaller fitting rounds.
_REWEIGHTED_RATIO = 4  # A sample also serves for a mean that is within this ratio of its own.
_AMPLE_WORK = 2**21  # In units of `Receiver.cost`. Until then, half of `ACCURACY` is aimed for.
_DRAW_COST = 6  # What the mixture's density and the position add to the cost of a pose.

Function: TypeAlias = Callable[[Reception], Floats | Bools]  # Its values are not negative.


class _Draws(NamedTuple):
    """Poses of one replicate. The mean of weight·f(reception) estimates that of f."""

    reception: Reception
    weight: Floats

    def terms(self, of: Function) -> Floats:
        return self.weight * of(self.reception)


class Sample(NamedTuple):
    """Points that follow the stationary distribution weighted by a function, and its mean."""

    z: Floats  # Shape (dimensions of the sampler, replicates, n).
    mean: Bounded
    draws: list[list[_Draws]]  # Of each round that counts, and each replicate.

    def mean_of(self, of: Function) -> Bounded:
        """Return the mean of another function, which must be large at much the same poses."""

        def mean(rounds: tuple[_Draws, ...]) -> float:
            return float(np.concatenate([draws.terms(of) for draws in rounds]).mean())

        return FOR_STATISTICS.mean(in_parallel(mean, zip(*self.draws, strict=True)))

    def serves_for(self, mean: Bounded) -> bool:
        """Tell whether a result of `mean_of` is near enough, and accurate enough, to be used."""
        return are_near(mean.value, self.mean.value) and mean.is_within(
            max(ACCURACY, self.mean.error / self.mean.value)
        )


def are_near(mean: float, other: float) -> bool:
    """Tell whether one sample may serve for the means of two functions of one kind."""
    return max(mean, other) < _REWEIGHTED_RATIO * min(mean, other)


class _Points(NamedTuple):
    z: Floats  # Shape (dimensions of the sampler, n).
    value: Floats  # Of the function.
    density: Floats  # The weight of the position.

    def tempered(self, width: float) -> Floats:
        """Return the target density at s = width, relative to the widened normal density."""
        return self.density * self.value ** (width**-2)


class ImportanceSampler:
    """Finds the means of functions of the reception. They all share the pilot samples."""

    def __init__(self, sampler: StationarySampler, receiver: Receiver) -> None:
        self._sampler, self._receiver = sampler, receiver
        is_angle = np.arange(sampler.dimensions) < sampler.angle_dimensions
        self._widened = sampler.unbounded | is_angle
        self._halvings = min(receiver.halvings, _MAX_HALVINGS)
        self._pilots: dict[float, tuple[Floats, list[_Draws]]] = {}

    def sample(self, of: Function) -> Sample | None:
        """Return the sample, or None if no width shows a pose where the function is above 0."""
        with progress.task("Sampling rare poses"):
            rng = np.random.default_rng(0)
            z = self._annealed(of, rng)
            return None if z is None else self._sample_around(z, of, rng)

    def _sample_around(self, z: Floats, of: Function, rng: np.random.Generator) -> Sample | None:
        replicates, work, cost = FOR_STATISTICS.replicates, 0.0, self._receiver.cost + _DRAW_COST
        rounds: list[list[_Draws]] = []
        for number, count in enumerate(_DRAWS):
            if number <= _FITTING_ROUNDS:
                rounds, total, size = [], np.zeros(replicates), 0
                count >>= self._halvings
            # Each round has scramblings of its own, so it is independent of its mixture.
            seeds = range((number + 1) * replicates, (number + 2) * replicates)
            drawn = in_parallel(partial(self._draw, _Mixture.around(z, rng), count, of), seeds)
            points, draws, terms = zip(*drawn, strict=True)
            if not np.any(terms):
                return None
            rounds.append(list(draws))
            total, size = total + np.sum(terms, axis=1), size + count
            mean, work = FOR_STATISTICS.mean(total / size), work + replicates * count * cost
            aim = ACCURACY if work > _AMPLE_WORK else ACCURACY / 2
            if mean.is_within(aim) or mean.value < 1e-18:
                break
            z = np.hstack(points)[:, _resample(np.concatenate(terms), 8 * _CHAINS)]
        kept = [
            own[:, _resample(weight, 2 * _CHAINS)]
            for own, weight in zip(points, terms, strict=True)
            if weight.any()
        ]
        return Sample(np.stack(kept, axis=1), mean, rounds)

    def _draw(
        self, mixture: "_Mixture", count: int, of: Function, seed: int
    ) -> tuple[Floats, _Draws, Floats]:
        """Return one replicate's points, their receptions, and their terms of the mean."""
        z = mixture.draw(count, seed)
        reception, density = self._received(z)
        draws = _Draws(reception, density * mixture.likelihood_ratio(z) / self._sampler.mean_weight)
        return z, draws, draws.terms(of)

    def _received(self, z: Floats) -> _Draws:
        pose, density = self._sampler.poses(z)
        return _Draws(self._receiver(pose, density.size), density)

    def _scales(self, width: float) -> Floats:
        return np.where(self._widened, width, 1.0)[:, None]

    def _pilot(self, width: float, of: Function) -> _Points:
        if width not in self._pilots:
            # The true width always has all points, since it must show any small dark spot.
            count = _PILOT_POINTS if width == 1 else _PILOT_POINTS >> self._halvings
            z = normal_points(sobol_sequence(self._sampler.dimensions, 0), count)
            z = z * self._scales(width)
            self._pilots[width] = z, in_parallel(self._received, np.hsplit(z, count // 2**13))
        z, parts = self._pilots[width]
        value = np.concatenate(in_parallel(lambda part: of(part.reception), parts), dtype=float)
        return _Points(z, value, np.concatenate([part.weight for part in parts]))

    def _narrowest_pilot(self, of: Function) -> tuple[float, _Points] | None:
        """Return the narrowest width that suffices, with its points.

        A wider one could lose the poses that matter most.
        """
        tried, enough = [], _EFFECTIVE_SIZE >> min(self._receiver.halvings, _MAX_HALVINGS + 1)
        for width in _WIDTHS if self._widened.any() else _WIDTHS[:1]:
            points = self._pilot(width, of)
            weight = points.tempered(width)
            weight = weight / (weight.max() or 1)
            effective_size = weight.sum() ** 2 / max((weight**2).sum(), 1e-300)
            tried.append((effective_size, width, points))
            if effective_size >= enough:
                break
        most = max(effective_size for effective_size, _, _ in tried)
        return next(entry[1:] for entry in tried if entry[0] >= most / 2) if most else None

    def _annealed(self, of: Function, rng: np.random.Generator) -> Floats | None:
        """Return points that roughly follow f(z)·φ(z), shape (dimensions, n)."""
        if (start := self._narrowest_pilot(of)) is None:
            return None
        width, points = start
        weight = points.tempered(width)
        # With this many stages, each keeps about three quarters of the effective sample size.
        stages = int(np.ceil(np.log(width) * 2.5 * np.sqrt(self._widened.sum() + 1)))
        for narrower in np.geomspace(width, 1, stages + 1)[1:]:
            points = self._chains(points, weight, width, of, rng)
            power, squares = narrower**-2 - width**-2, (points.z[self._widened] ** 2).sum(axis=0)
            weight, width = points.value**power * np.exp(-power * squares / 2), narrower
        return self._chains(points, weight, 1.0, of, rng).z

    def _chains(
        self, points: _Points, weight: Floats, width: float, of: Function, rng: np.random.Generator
    ) -> _Points:
        """Resample the points, and return all states of Metropolis chains that start there.

        The proposals leave the widened normal distribution unchanged (preconditioned
        Crank-Nicolson), so only the tempered function decides whether they are accepted.
        """
        chains, states = _CHAINS >> self._halvings // 2, []
        picks = _resample(weight, chains)
        points = _Points(*(field[..., picks] for field in points))
        for _ in range(_MOVES):
            step = 3 * rng.random(points.z.shape) ** 3 * rng.random(chains)
            fresh = rng.standard_normal(points.z.shape) * self._scales(width)
            z = (points.z + step * fresh) / np.sqrt(1 + step * step)
            reception, density = self._received(z)
            tried = _Points(z, np.asarray(of(reception), dtype=float), density)
            taken = rng.random(chains) * points.tempered(width) < tried.tempered(width)
            points = _Points(*(np.where(taken, *pair) for pair in zip(tried, points, strict=True)))
            states.append(points)
        return _Points(*(np.concatenate(field, axis=-1) for field in zip(*states, strict=True)))


def _resample(weight: Floats, size: int) -> Ints:
    """Pick `size` points in proportion to their weights, by systematic resampling."""
    cumulative = np.cumsum(weight)
    return np.searchsorted(cumulative, (np.arange(size) + 0.5) / size * cumulative[-1])


def _covariance(points: Floats) -> Floats:
    return np.atleast_2d(np.cov(points, bias=True))


class _Mixture(NamedTuple):
    """A mixture of Student's t distributions, with `_FREEDOM` degrees of freedom."""

    shares: Floats
    centres: Floats  # Shape (components, dimensions).
    roots: Floats  # Cholesky factors of the scale matrices.

    @classmethod
    def around(cls, points: Floats, rng: np.random.Generator) -> "_Mixture":
        """Cluster points of shape (dimensions, n) by k-means, and fit a component to each."""
        centres = points[:, rng.choice(points.shape[1], _CLUSTERS)].T
        for _ in range(4):  # Lloyd's algorithm for k-means.
            labels = vq.vq(points.T, centres)[0]
            clusters = [points[:, labels == label] for label in np.unique(labels)]
            centres = np.array([cluster.mean(axis=1) for cluster in clusters])
        # The square root favours small clusters, whose importance the points may understate.
        shares = np.sqrt([cluster.shape[1] for cluster in clusters])
        usual, spreads = np.mean([_covariance(cluster) for cluster in clusters], axis=0), []
        for cluster in clusters:
            # Resampling repeats points. A few distinct ones would understate the cluster's spread.
            doubt = len(points) / (len(points) + np.unique(cluster[0]).size)
            spreads.append((1 - doubt) * _covariance(cluster) + doubt * usual)
        # One more component spans all points, and so bounds the weights between the clusters.
        shares = np.append((1 - _BROAD_SHARE) * shares / shares.sum(), _BROAD_SHARE)
        spreads.append(_covariance(points))
        widened = [1.2 * s + np.diag(0.05 * np.diag(s) + 1e-8) for s in spreads]
        return cls(shares, np.vstack([centres, points.mean(axis=1)]), np.linalg.cholesky(widened))

    def draw(self, count: int, seed: int) -> Floats:
        """Return scrambled Sobol points that follow the mixture, shape (dimensions, count)."""
        size = self.centres.shape[1]
        u = sobol_sequence(1 + size + _FREEDOM // 2, seed).random(count).T
        which = np.searchsorted(np.cumsum(self.shares)[:-1], u[0])
        # Each −2·ln(u) has a chi-squared distribution with two degrees of freedom.
        chi_squared = -2 * np.log1p(-u[1 + size :]).sum(axis=0)
        z = to_normal(u[1 : 1 + size]) * np.sqrt(_FREEDOM / chi_squared)
        spread = np.einsum("nij,jn->in", self.roots[which], z)
        return np.ascontiguousarray(self.centres[which].T + spread)

    def likelihood_ratio(self, z: Floats) -> Floats:
        """Return the standard normal density over the mixture's, shape (n,).

        Student's tails are heavier than the normal's, so this ratio is bounded.
        """
        size, count = z.shape
        density, power = np.zeros(count), (_FREEDOM + size) / 2
        for share, centre, inverse in zip(*self[:2], np.linalg.inv(self.roots), strict=True):
            white = inverse @ (z - centre[:, None])
            squares = np.einsum("ij,ij->j", white, white)
            density += share * np.diag(inverse).prod() * (1 + squares / _FREEDOM) ** -power
        density *= special.poch(_FREEDOM / 2, size / 2) * (2 / _FREEDOM) ** (size / 2)
        return np.asarray(np.exp(-np.einsum("ij,ij->j", z, z) / 2) / density)
