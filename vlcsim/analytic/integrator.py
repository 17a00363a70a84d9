"""The choice of a method of integration, and means over the stationary distribution of poses."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy.optimize import elementwise

from vlcsim.analytic import importance
from vlcsim.analytic.cubature import Cubature
from vlcsim.analytic.quadrature import Quadrature, is_tractable
from vlcsim.analytic.reception import Receiver
from vlcsim.base.arrays import Bools, Floats
from vlcsim.channel.channel import Channel
from vlcsim.channel.line_of_sight import ROUNDING
from vlcsim.distributions.replicates import Bounded
from vlcsim.distributions.univariate import Table
from vlcsim.link.budget import LinkBudget
from vlcsim.link.model import Reception, is_outage
from vlcsim.motion.stationary import StationarySampler
from vlcsim.motion.user_draws import UserDraws
from vlcsim.system import System

# The default absolute errors of a probability. They are choices that each method meets in seconds.
_QUADRATURE_TOLERANCE, _CUBATURE_TOLERANCE, _CROWD_TOLERANCE = 1e-6, 1e-3, 2e-3
_ROUGH_TOLERANCE = 0.02  # Some 30,000 poses, which give a probability of 1% to a tenth of itself.
_MAX_NODES_PER_GAIN = 40_000  # Past this, quadrature would take minutes.
# The error that importance sampling cannot go below: where the tail of a tabulated distribution
# ends, and otherwise the probability of poses that it may never have tried.
_SMALLEST_IN_TABLES, _SMALLEST = 1e-14, 1e-18


class GainDistribution(Protocol):
    """The distribution of the strongest gain h (not squared), by quadrature or by cubature.

    Results come with their absolute errors.

    Attributes:
        name: Of the method, for the user.
        difference_step: The relative step in h² over which the cdf is differenced for a density.
        difference_mass: The most probability that such a step may span.
    """

    name: str
    difference_step: float
    difference_mass: float

    def cdf(self, gain: Floats) -> tuple[Floats, Floats]:
        """Return P(h ≤ gain), for increasing gains of shape (n,)."""

    def table(self) -> Table:
        """Return the whole distribution, with a small relative error in its lower tail."""

    def statistic(self, of_distribution: Callable[[Table], float]) -> Bounded:
        """Return a mean between 0 and 1 that a function computes from the whole distribution."""

    def serving_share(self) -> tuple[Floats, float]:
        """Return the probability that each LED is the strongest."""


@dataclass(frozen=True, eq=False)
class Integrand:
    """A function of the reception, with what is known of it that helps to find its mean.

    Attributes:
        of: Its values at n receptions, shape (n,). They lie between 0 and about 1.
        from_gain: Returns its mean, if that follows from the distribution of the strongest gain.
        by_cubature: Returns its mean by cubature, if that is not the plain mean of `of`.
        more_points: Whether cubature may take further points to reach a small relative error.
        search_if_unseen: Whether importance sampling should look for it if cubature finds it 0.
        similar_sample: Returns the importance sample of a similar function, to be reweighted.
    """

    of: Callable[[Reception], Floats | Bools]
    from_gain: Callable[[], Bounded] | None = None
    by_cubature: Callable[[], Bounded] | None = None
    more_points: bool = False
    search_if_unseen: bool = True
    similar_sample: Callable[[], importance.Sample | None] | None = None


# An integrator keeps these two, so they are no lambdas: exact statistics can be pickled.
def _has_no_led(reception: Reception) -> Bools:
    return reception.led < 0


def _has_snr_below(budget: LinkBudget, threshold: float, reception: Reception) -> Bools:
    return is_outage(reception.led >= 0, reception.snr(budget), threshold)


class Integrator:
    """Integrates over the poses of a system, in which the strongest LED serves.

    It takes quadrature where that is affordable, else cubature, and importance sampling for what
    is too rare for cubature.

    Attributes:
        tolerance: The absolute error that the distribution of the gain aims for.
        quadrature: None if the system does not allow it.
    """

    def __init__(
        self,
        system: System,
        channel: Channel | None = None,
        *,
        draws: UserDraws | None = None,
        tolerance: float | None = None,
        rough: bool = False,
    ) -> None:
        """Choose between quadrature and cubature for the integrals over the poses.

        Args:
            system: Its stationary distribution must be known.
            channel: Replaces the system's own.
            draws: What each user keeps for a whole run, on which the integrals are conditioned.
            tolerance: The absolute error to aim for in the gain's cdf. Each method has a default.
            rough: Take few points and no importance sampling. The stated errors still hold.
        """
        self.sampler = StationarySampler.of(system.motion, draws)
        self.receiver = Receiver(system, channel)
        self.system, self.channel, self.rough = system, self.receiver.channel, rough
        self._asked = _ROUGH_TOLERANCE if rough else tolerance
        self.tolerance = tolerance or _QUADRATURE_TOLERANCE
        self.quadrature: Quadrature | None = None
        components = self.sampler.components
        is_smooth = self.channel.has_arcs and not self.channel.leds.table.size
        if self.receiver.mutual_blockage:
            self.tolerance = tolerance or _CROWD_TOLERANCE
        elif self.sampler.why_not_components or not (
            is_smooth and all(map(is_tractable, components))
        ):
            self.tolerance = tolerance or _CUBATURE_TOLERANCE
        elif self.sampler.finite_poses is None:  # Otherwise cubature is an exact sum.
            self.quadrature = Quadrature(components, self.channel, self.tolerance)
            if not tolerance and self.quadrature.nodes_per_gain > _MAX_NODES_PER_GAIN:
                self.quadrature, self.tolerance = None, _CUBATURE_TOLERANCE

    # Means.

    def expect(self, f: Integrand, *, quick: bool = False) -> Bounded:
        """Return the long-run mean of `f`, by the best method that applies.

        A `quick` mean uses only the points at hand, so a rare event has a large relative error.
        """
        return self.expect_with_sample(f, quick=quick)[0]

    def expect_with_sample(
        self, f: Integrand, *, quick: bool = False
    ) -> tuple[Bounded, importance.Sample | None]:
        """Return what `expect` does, and the importance sample if the mean comes from one."""
        if f.from_gain is not None and (self.quadrature or quick):
            return f.from_gain(), None
        if f.by_cubature is not None:
            plain = f.by_cubature()
        elif f.more_points and not (quick or self.rough):
            plain = self.points.refined_mean(f.of)
        else:
            plain = self.points.mean(f.of)
        is_accurate = plain.is_within(importance.ACCURACY) or not plain.error
        if quick or is_accurate or not (plain.value or f.search_if_unseen):
            return plain, None
        sample = f.similar_sample() if f.similar_sample else None
        if sample is None or not sample.serves_for(mean := sample.mean_of(f.of)):
            sample = self.outage_sample if f is self.outage else self.importance_sample(f)
            if sample is None:
                return plain, None
            mean = sample.mean
        rare = Bounded(mean.value, mean.error + self._least_error)
        # Importance sampling searches along the angles. If cubature finds far more, that comes
        # from positions which the search has missed.
        has_missed = plain.value >= 10 * (rare.value + rare.error)
        return (rare, sample) if rare.error < plain.error and not has_missed else (plain, None)

    def importance_sample(self, f: Integrand) -> importance.Sample | None:
        """Return poses in proportion to `f` and its mean, or None if they cannot be had."""
        if self.rough or self.receiver.mutual_blockage or not self.sampler.dimensions:
            return None
        return self._importance_sampler.sample(f.of)

    @cached_property
    def _importance_sampler(self) -> importance.ImportanceSampler:
        return importance.ImportanceSampler(self.sampler, self.receiver)

    @cached_property
    def _least_error(self) -> float:
        has_tabulated_tail = any(
            isinstance(marginal, Table) and marginal.constant is None and marginal.is_unbounded
            for component in self.sampler.components
            for marginal in (component.tilt, *component.besides_tilt.marginals)
        )
        # A joint distribution takes uniform numbers, whose tails end as early.
        has_joint = any(part.orientation.keys.angles_deg for part in self.sampler.components)
        return _SMALLEST_IN_TABLES if has_tabulated_tail or has_joint else _SMALLEST

    @cached_property
    def points(self) -> Cubature:
        """The cubature that all means share."""
        return self.cubature(crowds=self.receiver.mutual_blockage)

    def cubature(self, *, crowds: bool) -> Cubature:
        """Return a new cubature, over whole crowds or over single users."""
        tolerance = self._asked or (_CROWD_TOLERANCE if crowds else _CUBATURE_TOLERANCE)
        return Cubature(self.sampler, self.receiver, tolerance, crowds=crowds)

    # Outages.

    @cached_property
    def no_link(self) -> Integrand:
        """The event that no LED is in view."""
        return Integrand(
            _has_no_led,
            from_gain=partial(self.gain_at_most, 0),
            more_points=True,
            # Walls that reflect are lit all round, so a larger tilt would find no darkness.
            search_if_unseen=not self.channel.reflects,
        )

    @cached_property
    def no_link_probability(self) -> Bounded:
        return self.expect(self.no_link)

    def snr_below(self, threshold: float) -> Integrand:
        """Return the event that no LED is in view, or that the linear SINR is below `threshold`."""
        if not threshold:
            return self.no_link
        link = self.system.link
        from_gain = partial(self.gain_at_most, link.budget.gain_for(threshold) * (1 - ROUNDING))
        return Integrand(
            partial(_has_snr_below, link.budget, threshold),
            from_gain=None if link.has_interference else from_gain,
            more_points=True,
        )

    @cached_property
    def outage(self) -> Integrand:
        """The event that the optical link is in outage: equation (22) of the system model."""
        return self.snr_below(self.system.link.min_snr)

    @cached_property
    def outage_sample(self) -> importance.Sample | None:
        """Poses in outage. They give both its probability and the rate at which it begins."""
        return self.importance_sample(self.outage)

    # The distribution of the strongest gain h.

    @property
    def gain(self) -> GainDistribution:
        return self.quadrature or self.points

    @property
    def nodes_per_gain(self) -> int:
        """How many nodes one value of the cdf costs; 0 if it is only looked up."""
        return self.quadrature.nodes_per_gain if self.quadrature else 0

    def gain_at_most(self, gain: float) -> Bounded:
        """Return P(h ≤ gain), without importance sampling."""
        return Bounded(*(float(part[0]) for part in self.gain.cdf(np.array([gain]))))

    def cdf(self, gain: Floats) -> tuple[Floats, Floats]:
        """Return P(h ≤ gain) and its error, for increasing gains."""
        value, error = self.gain.cdf(gain)
        if self.quadrature is None:  # The atom at 0 is replaced, since `expect` knows it better.
            no_link = self.no_link_probability
            value = value + (no_link.value - self.gain.cdf(np.zeros(1))[0]) * (1 - value)
            error = np.where(gain > 0, error, no_link.error)
        return value, error

    def quantile(self, p: Floats) -> Floats:
        """Return the smallest gains at which the cdf reaches the probabilities p, shape (n,)."""
        table = self.gain.table()
        gain, wanted = table.ppf(p), np.minimum(p, 1 - ROUNDING)
        if self.quadrature and p.size:  # The table only brackets the root of the cdf itself.
            cell = np.clip(np.searchsorted(table.cumulative, wanted), 1, table.x.size - 1)
            ends = (table.x[cell - 1], table.x[cell])
            close = {"xrtol": 1e-10, "xatol": 0, "fatol": 1e-10 * wanted.min()}
            root = elementwise.find_root(self._excess, ends, args=(wanted,), tolerances=close)
            # At an atom there is no root, and the quantile is the upper side of the jump.
            found = np.where(root.f_x >= -close["fatol"], root.x, root.bracket[1])
            gain = np.where(root.success, found, gain)
        return np.where((p <= self.no_link_probability.value) & (table.x[0] == 0), 0, gain)

    def _excess(self, gain: Floats, p: Floats) -> Floats:
        distinct, back = np.unique(gain, return_inverse=True)
        return self.gain.cdf(distinct)[0][back] - p
