"""The exact tilt under adaptive quadrature, where at most one other quantity is continuous."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from vlcsim.analytic.arcs import Arcs, Circle, winners
from vlcsim.analytic.neighbours import Neighbours
from vlcsim.analytic.occupancy import Branch, finite_points
from vlcsim.arrays import Floats, Ints, Values
from vlcsim.distributions.laws import Law, Table
from vlcsim.numerics import NODES, WEIGHTS, Panels, integrate, refine

_RELATIVE_TOLERANCE = 1e-4  # Holds for small probabilities, down to _SMALLEST.
_SMALLEST = 1e-14
_CHUNK_VALUES = 2**17


def is_tractable(branch: Branch) -> bool:
    return len(branch.random_laws) <= 1 or finite_points(branch.random_laws) is not None


class _Path:
    """A branch as a function of u in [0, 1]: the probability of its one random quantity, or a
    number that runs through its finitely many points.
    """

    def __init__(self, branch: Branch, neighbours: Neighbours, tilt: Circle) -> None:
        self._branch, self._neighbours, self._tilt = branch, neighbours, tilt
        self._points = finite_points(branch.random_laws)

    def _arcs(self, u: Floats) -> tuple[Arcs, Ints | None, Values]:
        if self._points is None:
            draws = [self._branch.random_laws[0].ppf(u)]
        else:
            draws = [values[(u * values.size).astype(int)] for values in self._points[0]]
        pose, weight = self._branch.pose(draws)
        return *self._neighbours.arcs(pose, u.size), weight

    def _in_chunks(
        self, function: Callable[..., Floats], *arrays: Floats, power: int = 1
    ) -> Floats:
        length = max(_CHUNK_VALUES // self._neighbours.count**power, 1)
        starts = range(0, arrays[0].size, length)
        return np.concatenate([function(*(a[k : k + length] for a in arrays)) for k in starts], -1)

    def _fixed_nodes(self) -> tuple[Floats, Floats]:
        assert self._points is not None
        masses = self._points[1]
        return (np.arange(masses.size) + 0.5) / masses.size, masses

    def cdf(self, gains: Floats, tolerance: float) -> Floats:
        """Return this branch's part of P(h ≤ gain) and its error, shape (2, n)."""

        def conditional(u: Floats, gain: Floats) -> Floats:
            arcs, _, weight = self._arcs(u)
            return weight * arcs.probability_at_most(gain, self._tilt)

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
        total = len(self._neighbours.channel)

        def regions(u: Floats) -> Floats:
            """The LED and the weighted probability of each region of tilt, shape (2, m, n)."""
            arcs, leds, weight = self._arcs(u)
            cuts_deg, gains = arcs.partition(self._tilt)
            masses = weight * self._tilt.law.mass(cuts_deg[:-1], cuts_deg[1:])
            return np.array([self._neighbours.led_numbers(winners(gains), leds), masses])

        def blend(u: Floats) -> Floats:
            """One number that moves whenever any LED's share does, to steer the refinement."""
            led, masses = regions(u)
            # Steps of the golden ratio keep the marks of nearby LEDs, and of none, far apart.
            return (masses * np.where(led < 0, -1, 4 * (0.618 * led % 1))).sum(axis=0)

        error = 0.0
        if self._points is None:
            result = integrate(
                lambda u, _: self._in_chunks(blend, u, power=3),
                self._panels(np.zeros(1)),
                tolerance=lambda _: np.array(tolerance),
                max_panels=20 * self._knots.size + 2000,
            )
            panels, error = result.panels, float(result.error[0])
            u, weights = panels.nodes().ravel(), np.outer(panels.high - panels.low, WEIGHTS).ravel()
        else:
            u, weights = self._fixed_nodes()
        shares = np.zeros(total + 1)
        for some in np.array_split(np.arange(u.size), 1 + u.size // 1000):
            led, masses = self._in_chunks(regions, u[some], power=3)
            bins = led.astype(int).ravel() + 1
            shares += np.bincount(bins, (masses * weights[some]).ravel(), total + 1)
        return shares[1:], error

    @cached_property
    def _knots(self) -> Floats:
        """Edges that every subdivision has: the law's atoms, and the passing of each LED."""
        law = self._branch.random_laws[0]
        marks = [np.array([0.0, 1.0]), law.cdf(law.atoms()[0][:200])]
        if law in self._branch.place_laws:
            axis = self._branch.place_laws.index(law)
            marks.append(law.cdf(self._neighbours.channel.positions_m[:, axis]))
        knots = np.unique(np.concatenate(marks))
        return knots if np.diff(knots).max() <= 0.25 else np.union1d(knots, [0.25, 0.5, 0.75])

    @cached_property
    def _curves(self) -> tuple[Floats, Floats]:
        """Gains along the path, shape (curves, points). The integrand has a kink, a square-root
        end or a jump wherever one of them crosses the gain in question.
        """
        corners_deg = _corners_deg(self._tilt.law)

        def curves(u: Floats) -> Floats:
            arcs, leds, _ = self._arcs(u)
            if leds is not None:  # Keep each LED of a row in its row as neighbours come and go.
                order = np.argsort(leds % len(leds), axis=0)
                arcs = Arcs(*(np.take_along_axis(field, order, 0) for field in arcs))
            smooth = [arcs.turning_points()] if self._tilt.law.constant is None else []
            return np.vstack([*smooth, *(arcs.gain(corner) for corner in corners_deg)])

        # An atom makes the integrand jump, and then the crossing must be found precisely.
        precision = 1e-7 if self._tilt.law.atoms()[0].size else 3e-4
        floor = 1e-6 * self._neighbours.channel.highest_gain
        cells = max(8, int(300 / self._neighbours.channel.fov_deg))
        steps = np.linspace(0, self._knots.size - 1, cells * (self._knots.size - 1) + 1)
        return refine(
            lambda u: self._in_chunks(curves, u),
            np.interp(steps, np.arange(self._knots.size), self._knots),
            tolerance=lambda gain: precision * (gain + floor),
            min_width=1e-11,
            max_points=3_000_000 // (self._neighbours.count * (2 + corners_deg.size)),
        )

    def _panels(self, gains: Floats) -> Panels:
        u, curves = self._curves
        rank = np.searchsorted(gains, curves)
        curve, cell = np.nonzero(rank[:, 1:] != rank[:, :-1])
        before, after = rank[curve, cell], rank[curve, cell + 1]
        # One crossing for each gain that a cell passes.
        counts = np.abs(after - before)
        owner = np.repeat(np.minimum(before, after) - np.cumsum(counts) + counts, counts)
        owner += np.arange(owner.size)
        curve, cell = np.repeat(curve, counts), np.repeat(cell, counts)
        start, end = curves[curve, cell], curves[curve, cell + 1]
        crossing = u[cell] + (u[cell + 1] - u[cell]) * (gains[owner] - start) / (end - start)

        edges = np.append(np.tile(self._knots, gains.size), crossing)
        owner = np.append(np.repeat(np.arange(gains.size), self._knots.size), owner)
        order = np.lexsort((edges, owner))
        edges, owner = edges[order], owner[order]
        real = (np.diff(edges) > 0) & (np.diff(owner) == 0)
        return Panels(edges[:-1][real], edges[1:][real], owner[1:][real])

    @property
    def nodes_per_gain(self) -> int:
        return self._points[1].size if self._points else 4 * self._knots.size * NODES.size


def _corners_deg(tilt: Law) -> Floats:
    """Return the tilts at which the cdf has a corner, or is so steep that it might as well."""
    low, high = tilt.span(1e-7)
    steep = [low, high] if tilt.constant is None and high - low < 5 else []
    return np.union1d(tilt.corners(), steep)


class Quadrature:
    name = "adaptive quadrature"
    difference_step = 2e-4

    def __init__(
        self, branches: list[Branch], neighbours: Neighbours, tilt: Circle, tolerance: float
    ) -> None:
        self._paths = [_Path(branch, neighbours, tilt) for branch in branches]
        self._neighbours, self._tolerance = neighbours, 0.9 * tolerance / len(branches)
        self.nodes_per_gain = sum(path.nodes_per_gain for path in self._paths)
        self.table = cache(self._tabulate)

    def cdf(self, gain: Floats) -> tuple[Floats, Floats]:
        groups = np.array_split(gain, min(gain.size, 1 + gain.size * self.nodes_per_gain // 2**19))
        value, error = np.hstack(
            [sum(path.cdf(group, self._tolerance) for path in self._paths) for group in groups]
        )
        return value, error + self._neighbours.error

    def _tabulate(self) -> Table:
        top = self._neighbours.channel.highest_gain

        def cdf(gain: Floats) -> Floats:
            order = np.argsort(gain)
            return self.cdf(gain[order])[0][np.argsort(order)]

        gain, cumulative = refine(
            cdf,
            top * np.union1d(np.linspace(0, 1, 9), np.geomspace(1e-5, 1, 11)),
            tolerance=lambda p: np.maximum(2e-3 * p, 10 * _SMALLEST),
            min_width=1e-9 * top,
            max_points=int(np.clip(4e6 / self.nodes_per_gain, 300, 4000)),
        )
        cumulative = np.maximum.accumulate(np.clip(cumulative, 0, 1))
        return Table(np.concatenate([[0], gain, [top]]), np.concatenate([[0], cumulative, [1]]))

    def statistic(self, of_law: Callable[[Table], float]) -> tuple[float, float]:
        table = self.table()
        # Leaving out every other node makes the error some four times as large.
        kept = np.unique(np.r_[0, 1, 0 : table.x.size : 2, table.x.size - 1])
        value, coarse = of_law(table), of_law(Table(table.x[kept], table.cumulative[kept]))
        return value, abs(value - coarse) / 2 + _RELATIVE_TOLERANCE * value + 10 * _SMALLEST

    def serving_share(self) -> tuple[Floats, float]:
        shares, errors = zip(*(p.serving_share(self._tolerance) for p in self._paths), strict=True)
        return np.sum(shares, axis=0), sum(errors) + self._neighbours.error
