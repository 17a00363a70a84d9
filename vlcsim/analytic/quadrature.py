"""The distribution of the strongest gain, where at most one quantity besides the tilt is random.

`arcs` integrates the tilt exactly, and adaptive quadrature integrates the other quantity. Several
discrete quantities with few values are summed instead.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from vlcsim.analytic.arcs import Arcs, WrappedAngle
from vlcsim.analytic.reception import channel_in
from vlcsim.base import progress
from vlcsim.base.arrays import Floats, Ints, Values
from vlcsim.base.numerics import NODES, WEIGHTS, Panels, integrate, refine
from vlcsim.base.parallel import CachedWithoutLock, in_parallel
from vlcsim.channel.channel import Channel
from vlcsim.distributions.replicates import Bounded
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.motion.stationary import MixtureComponent

_RELATIVE_TOLERANCE = 1e-4  # Holds for small probabilities, down to _SMALLEST.
_SMALLEST = 1e-14
_ROUNDING_ERROR = 1e-10  # Relative. It includes the slack at the edge of the view.
_CHUNK_VALUES = 2**19  # Gains that are computed at once, which limits the memory.
_PIECE_NODES = 2**16  # About how many nodes make one piece of the work for a core.
# Far LEDs are left out at tilts that have this probability in all, unless the result is so small
# that this would show.
_UNLIKELY, _SHOWS_BELOW = 1e-18, 1e-12
_LABEL = "Integrating the distribution of the gain"


def is_tractable(component: MixtureComponent) -> bool:
    """Tell whether quadrature can integrate this component.

    It cannot follow a user through a floor plan, where the shadow of a thin obstacle could fall
    between all nodes and so escape the stated error. Cubature's error holds there too.
    """
    if component.why_not_separable:
        return False
    others = component.besides_tilt
    is_smooth = others.dimensions <= 1 and component.position.allows_quadrature
    return is_smooth or others.finite_points() is not None


class _ComponentIntegral:
    """The integral over one mixture component, as one over u in [0, 1].

    u is the cdf of the component's one random variable. If it has finitely many points instead,
    each takes an equal part of [0, 1].
    """

    def __init__(self, component: MixtureComponent, channel: Channel, tilt: WrappedAngle) -> None:
        self._component, self._channel, self._tilt = component, channel, tilt
        others = component.besides_tilt
        self._random, self._points = others.random, others.finite_points()
        self._likely_deg = tilt.likely_deg(_UNLIKELY)

    def _arcs(self, u: Floats, *, every_gain: bool = False) -> tuple[Arcs, Values]:
        """Return the arcs and the weights at u."""
        if self._points is None:
            draws = [self._random[0].ppf(u)]
        else:
            draws = [values[(u * values.size).astype(int)] for values in self._points[0]]
        pose, weight = self._component.untilted_pose(draws)
        return Arcs.of(self._channel, pose, u.size, every_gain=every_gain), weight

    def _in_chunks(self, function: Callable[..., Floats], *arrays: Floats) -> Floats:
        length = int(np.clip(_CHUNK_VALUES // len(self._channel), 1, 2**14))
        starts = range(0, arrays[0].size, length)
        return np.concatenate([function(*(a[k : k + length] for a in arrays)) for k in starts], -1)

    def _fixed_nodes(self) -> tuple[Floats, Floats]:
        """Return u and the probability of each of the finitely many points."""
        assert self._points is not None
        masses = self._points[1]
        return (np.arange(masses.size) + 0.5) / masses.size, masses

    def cdf(self, gains: Floats, tolerance: float) -> Floats:
        """Return this component's part of P(h ≤ gain) and its error, shape (2, n)."""
        found = self._integrate(gains, tolerance, self._likely_deg)
        is_small = (found[0] > 0) & (found[0] < _SHOWS_BELOW)
        found[1] += np.minimum(found[0], _UNLIKELY)
        if is_small.any():
            turn_deg = (self._tilt.start_deg, self._tilt.start_deg + 360)
            found[:, is_small] = self._integrate(gains[is_small], tolerance, turn_deg)
        return found

    def _integrate(self, gains: Floats, tolerance: float, exact_deg: tuple[float, float]) -> Floats:
        def conditional(u: Floats, gain: Floats) -> Floats:
            arcs, weight = self._arcs(u)
            return weight * arcs.probability_at_most(gain, self._tilt, exact_deg)

        if self._points is not None:
            u, masses = self._fixed_nodes()
            values = self._in_chunks(conditional, np.tile(u, gains.size), np.repeat(gains, u.size))
            return np.array([values.reshape(gains.size, -1) @ masses, 0 * gains])
        result = integrate(
            lambda u, owner: self._in_chunks(conditional, u, gains[owner]),
            self._panels(gains),
            tolerance=lambda p: np.clip(_RELATIVE_TOLERANCE * p, _SMALLEST, tolerance),
            max_panels=gains.size * (20 * self._knots.size + 400) + 10_000,
        )
        return np.array([result.value, result.error])

    def serving_share(self, tolerance: float) -> tuple[Floats, float]:
        """Return this component's part of each LED's share, shape (LEDs,), and the error."""

        def regions(u: Floats) -> tuple[Ints, Ints, Floats]:
            """The node, the LED and the weighted probability of each region of tilt."""
            arcs, weight = self._arcs(u)
            node, low_deg, high_deg, led = arcs.partition(*self._likely_deg)
            weights = np.broadcast_to(weight, u.shape)[node]
            return node, led, weights * self._tilt.distribution.mass(low_deg, high_deg)

        def weighted_sum(u: Floats) -> Floats:
            """A weighted sum that changes whenever any LED's share does, to guide refinement."""
            node, led, masses = regions(u)
            # Multiples of the golden ratio give nearby LEDs, and no LED, very different factors.
            factors = np.where(led < 0, -1, 4 * (0.618 * led % 1))
            return np.bincount(node, masses * factors, u.size).astype(float)

        def shares(u: Floats, weights: Floats) -> Floats:
            node, led, masses = regions(u)
            found = np.bincount(led + 1, masses * weights[node], len(self._channel) + 1)
            return found[1:, None].astype(float)

        error = 0.0
        if self._points is None:
            result = integrate(
                lambda u, _: self._in_chunks(weighted_sum, u),
                self._panels(np.zeros(1)),
                tolerance=lambda _: np.array(tolerance),
                max_panels=100 * self._knots.size + 2000,
            )
            panels, error = result.panels, float(result.error[0])
            u, weights = panels.nodes().ravel(), np.outer(panels.high - panels.low, WEIGHTS).ravel()
        else:
            u, weights = self._fixed_nodes()
        return self._in_chunks(shares, u, weights).sum(axis=1), error

    @CachedWithoutLock
    def _knots(self) -> Floats:
        """The values of u at which all integrals are split: atoms, and the passing of each LED."""
        distribution, of_position = self._random[0], self._component.position.variables.marginals
        edges = [np.array([0.0, 1.0]), distribution.cdf(distribution.atoms()[0][:200])]
        if distribution in of_position:
            is_y = distribution is of_position[-1] and of_position[0].constant is not None
            edges.append(distribution.cdf(self._channel.positions_m[:, 1 if is_y else 0]))
        knots = np.unique(np.concatenate(edges))
        return knots if np.diff(knots).max() <= 0.25 else np.union1d(knots, [0.25, 0.5, 0.75])

    @CachedWithoutLock
    def _curves(self) -> tuple[Floats, Floats]:
        """Values of u, and the critical gains there after `_flattened`, shape (curves, points).

        Each LED has a curve for its peak gain over the tilt, for its gain at each corner of the
        tilt's cdf, and for its gain at the edge of the field of view. The integrand has a kink, a
        square-root end or a jump wherever a curve crosses the gain at which the cdf is wanted.
        """
        corners_deg, cos_fov = _corners_deg(self._tilt.distribution), self._channel.cos_fov
        # An atom makes the integrand jump, and then the crossing must be found precisely.
        precision = 1e-7 if self._tilt.distribution.atoms()[0].size else 3e-4

        def curves(u: Floats) -> Floats:
            arcs, _ = self._arcs(u, every_gain=True)
            cosines = arcs.cosines(corners_deg)
            if self._tilt.distribution.constant is not None:  # The tilt never reaches the peak.
                cosines = cosines[1:]
            gains = [*(arcs.facing * cosines * (cosines >= cos_fov))]
            if self._tilt.distribution.constant is None:  # Where the field of view caps an arc.
                gains.append(arcs.facing * cos_fov * (cosines[0] >= cos_fov))
            # The cosines are refined too, so that an LED that is briefly in view is not missed.
            followed = cosines.reshape(-1, u.size) + 3e-4 / precision
            return np.stack(
                [
                    self._flattened(np.vstack(gains)),
                    np.resize(followed, (len(gains) * len(arcs.facing), u.size)),
                ]
            )

        floor = 1e-6 * float(self._flattened(np.array(self._channel.highest_gain)))
        cells = max(8, int(300 / self._channel.fov_deg))
        steps = np.linspace(0, self._knots.size - 1, cells * (self._knots.size - 1) + 1)
        u, values = refine(
            lambda u: self._in_chunks(curves, u),
            np.interp(steps, np.arange(self._knots.size), self._knots),
            tolerance=lambda value: precision * (value + floor),
            min_width=1e-11,
            max_points=3_000_000 // (len(self._channel) * (2 + corners_deg.size)),
        )
        return u, values[0]

    def _flattened(self, gain: Floats) -> Floats:
        """Return the m-th root of a gain, which is smooth even for a high Lambertian order m."""
        return gain ** (1 / max(self._channel.leds.order, 1))

    @CachedWithoutLock
    def _monotone_parts(self) -> tuple[Ints, Ints, Ints]:
        """The curve, and the first and the last point, of each part that only rises or falls."""
        rises = np.diff(self._curves[1]) > 0
        turns = rises[:, 1:] != rises[:, :-1]
        curve, point = np.nonzero(np.pad(turns, ((0, 0), (1, 1)), constant_values=True))
        same = np.diff(curve) == 0
        return curve[1:][same], point[:-1][same], point[1:][same]

    def prepare(self) -> None:
        """Work out what all values of the cdf need, so that threads can share it."""
        if self._points is None:
            _ = self._monotone_parts

    def _panels(self, gains: Floats) -> Panels:
        """Return the panels of each gain's cdf integral, split at the kinks of its integrand."""
        (u, curves), gains = self._curves, self._flattened(gains)
        curve, first, last = self._monotone_parts
        before, after = np.searchsorted(gains, [curves[curve, first], curves[curve, last]])
        # One crossing for each gain that a part passes. Bisection finds its cell.
        counts = np.abs(after - before)
        owner = np.repeat(np.minimum(before, after) - np.cumsum(counts) + counts, counts)
        owner += np.arange(owner.size)
        curve, first, last, falls = (
            np.repeat(each, counts) for each in (curve, first, last, after < before)
        )
        while (last - first > 1).any():
            middle = (first + last) // 2
            is_later = (curves[curve, middle] > gains[owner]) == falls
            first, last = np.where(is_later, middle, first), np.where(is_later, last, middle)
        start, end = curves[curve, first], curves[curve, last]
        crossing = u[first] + (u[last] - u[first]) * (gains[owner] - start) / (end - start)

        edges = np.append(np.tile(self._knots, gains.size), crossing)
        owner = np.append(np.repeat(np.arange(gains.size), self._knots.size), owner)
        order = np.lexsort((edges, owner))
        edges, owner = edges[order], owner[order]
        real = (np.diff(edges) > 0) & (np.diff(owner) == 0)
        return Panels(edges[:-1][real], edges[1:][real], owner[1:][real])

    @property
    def nodes_per_gain(self) -> int:
        return self._points[1].size if self._points else 4 * self._knots.size * NODES.size


def _corners_deg(tilt: Distribution) -> Floats:
    """Return the tilts at which the cdf has a corner, or is so steep that it might as well."""
    low, high = tilt.span(1e-7)
    steep = [low, high] if tilt.constant is None and high - low < 5 else []
    return np.union1d(tilt.corners(), steep)


class Quadrature:
    """The `GainDistribution` by adaptive quadrature: a sum over the mixture's components."""

    name = "adaptive quadrature"
    difference_step, difference_mass = 2e-4, 1e-3

    def __init__(
        self,
        components: list[MixtureComponent],
        channel: Channel,
        tolerance: float,
    ) -> None:
        channels = {part.heights_m: channel_in(part, channel) for part in components}
        tilts = {tilt: WrappedAngle.of(tilt) for tilt in {part.tilt for part in components}}
        self._parts = [
            _ComponentIntegral(part, channels[part.heights_m], tilts[part.tilt])
            for part in components
        ]
        self._highest_gain = max(own.highest_gain for own in channels.values())
        self._tolerance = 0.9 * tolerance / len(components)
        # The tail of a tabulated distribution ends far sooner than that of a normal one.
        is_tabulated = any(isinstance(tilt.distribution, Table) for tilt in tilts.values())
        self._unseen = _SMALLEST if is_tabulated else 1e-30
        self.nodes_per_gain = sum(part.nodes_per_gain for part in self._parts)
        self._table: Table | None = None

    def cdf(self, gain: Floats) -> tuple[Floats, Floats]:
        pieces = 1 + gain.size * self.nodes_per_gain // _PIECE_NODES
        groups = np.array_split(gain, min(gain.size, pieces))
        in_parallel(_ComponentIntegral.prepare, self._parts, _LABEL)
        found = in_parallel(
            lambda piece: piece[0].cdf(piece[1], self._tolerance),
            product(self._parts, groups),
            _LABEL,
        )
        value, error = np.hstack(found).reshape(2, len(self._parts), gain.size).sum(axis=1)
        return value, error + _ROUNDING_ERROR * value + self._unseen

    def table(self) -> Table:
        if self._table is None:
            with progress.task(_LABEL):
                self._table = self._tabulate()
        return self._table

    def _tabulate(self) -> Table:
        """Refine a table of the cdf until it has a relative error of about 0.2%."""
        top = self._highest_gain

        def cdf(gain: Floats) -> Floats:
            order = np.argsort(gain)
            return self.cdf(gain[order])[0][np.argsort(order)]

        # Far from a narrow beam's axis, arbitrarily small gains are likely.
        faint = top * 10 ** -np.geomspace(7, 150, 10)
        at_zero, *at_faint = cdf(np.append(0, faint))
        faint = faint[np.array(at_faint) > at_zero * (1 + 2e-3) + 10 * _SMALLEST]
        decades = top * 10.0 ** -np.arange(5, -np.log10(faint.min(initial=top) / top))
        gain, cumulative = refine(
            cdf,
            np.union1d(top * np.union1d(np.linspace(0, 1, 9), np.geomspace(1e-5, 1, 11)), decades),
            tolerance=lambda p: np.maximum(2e-3 * p, 10 * _SMALLEST),
            min_width=1e-150,
            min_relative_width=1e-8,
            max_points=int(np.clip(4e6 / self.nodes_per_gain, 300, 4000)) + 4 * decades.size,
        )
        cumulative = np.maximum.accumulate(np.clip(cumulative, 0, 1))
        return Table(np.concatenate([[0], gain, [top]]), np.concatenate([[0], cumulative, [1]]))

    def statistic(self, of_distribution: Callable[[Table], float]) -> Bounded:
        table = self.table()
        # Leaving out every other node makes the error some four times as large.
        kept = np.unique(np.r_[0, 1, 0 : table.x.size : 2, table.x.size - 1])
        value, coarse = (
            of_distribution(table),
            of_distribution(Table(table.x[kept], table.cumulative[kept])),
        )
        return Bounded(value, abs(value - coarse) + _RELATIVE_TOLERANCE * value + 10 * _SMALLEST)

    def serving_share(self) -> tuple[Floats, float]:
        found = in_parallel(
            lambda part: part.serving_share(self._tolerance), self._parts, "Integrating the shares"
        )
        shares, errors = zip(*found, strict=True)
        return np.sum(shares, axis=0), sum(errors) + _ROUNDING_ERROR
