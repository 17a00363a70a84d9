"""The long-run BER at any link budget, and the Es/N0 that a target BER requires."""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
from scipy import optimize, special

from vlcsim.analytic import importance
from vlcsim.analytic.cubature import Points
from vlcsim.analytic.integrator import Integrand, Integrator
from vlcsim.analytic.throughput import RateStatistics
from vlcsim.base import progress
from vlcsim.base.arrays import Floats
from vlcsim.distributions.replicates import Bounded
from vlcsim.distributions.univariate import Table
from vlcsim.link.budget import LinkBudget, ook_ber

BRIGHTEST_DB = 1000  # This Es/N0 stands for an infinite power.
_USUAL_DB = 120  # The Es/N0 at which a search starts.
_MAX_SAMPLES = 4  # Of importance sampling, before a search falls back on one for each Es/N0.


class Ber:
    """The long-run BER, which is all wrong bits over all bits, by three methods.

    `noise_limited`, `quick` and `full` each cost more than the one before, and leave out less.
    """

    def __init__(self, integrator: Integrator, throughput: RateStatistics) -> None:
        self._integrator, self._throughput = integrator, throughput
        self._link = integrator.receiver.system.link
        self._quick: dict[LinkBudget, Bounded] = {}
        self._full: dict[LinkBudget, Bounded] = {}

    def noise_limited(self, budget: LinkBudget) -> Bounded:
        """Return the mean over time of OOK's BER without interference, equations (10) and (15)."""
        return self._integrator.gain.statistic(partial(_mean_ook_ber, budget))

    def quick(self, budget: LinkBudget) -> Bounded:
        """Return the BER by plain cubature. Its error is large if rare fades cause most errors."""
        throughput = self._throughput
        if throughput.by_gain:
            return self.noise_limited(budget)

        def ber_and_rate(points: Points) -> tuple[Floats, Floats]:
            performance = throughput.performance(points, budget)
            return performance.ber * (performance.sent_bps > 0) / worst, performance.sent_bps

        if budget not in self._quick:
            worst = self._worst_effect(budget)
            ratio = throughput.points.ratio(ber_and_rate).times(Bounded(worst, 0))
            self._quick[budget] = ratio.times(throughput.accuracy)
        return self._quick[budget]

    def _worst_effect(self, budget: LinkBudget) -> float:
        """Bound what poses that no point has met add to the BER, over their probability.

        An adaptive order sends at most the peak rate, with at most the target BER.
        """
        link = self._link
        if not link.modem.is_adaptive or budget != link.budget:
            return 1
        errors_per_s = link.modem.target_ber * link.peak_bit_rate_bps
        return errors_per_s / max(self._throughput.mean("sent_bps").value, errors_per_s)

    def full(self, budget: LinkBudget) -> Bounded:
        """Return the BER, with importance sampling of rare fades where `quick` is not enough."""
        if budget == self._link.budget:
            return self._at_own_budget[0]
        if budget not in self._full:
            self._full[budget] = self._full_with_sample(budget)[0]
        return self._full[budget]

    @cached_property
    def _at_own_budget(self) -> tuple[Bounded, importance.Sample | None]:
        return self._full_with_sample(self._link.budget)

    def _similar_sample(self, budget: LinkBudget) -> importance.Sample | None:
        """Return the sample at the scenario's own power, if the BER there is much the same."""
        own = self._link.budget
        is_near = budget != own and importance.are_near(
            self.quick(budget).value, self.quick(own).value
        )
        return self._at_own_budget[1] if is_near else None

    def _full_with_sample(self, budget: LinkBudget) -> tuple[Bounded, importance.Sample | None]:
        integrator, throughput = self._integrator, self._throughput
        if throughput.vertical_handover or self._link.modem.is_adaptive:
            return self.quick(budget), None  # No bits are sent by light during a fade.
        if throughput.share_airtime and integrator.sampler.given_users:
            ber, sample = self.quick(budget), None  # Each user has an airtime of their own.
        else:
            ber, sample = integrator.expect_with_sample(self._wrong_bits(budget))
        return ber._replace(value=max(ber.value, integrator.no_link_probability.value / 2)), sample

    def _wrong_bits(self, budget: LinkBudget) -> Integrand:
        """Return the BER at a pose, weighted by the mean airtime on its LED."""
        quick = partial(self.quick, budget)
        return Integrand(
            lambda r: self._relative_airtime[r.led] * self._link.performance(r, budget=budget).ber,
            from_gain=quick if self._throughput.by_gain else None,
            by_cubature=quick,
            similar_sample=partial(self._similar_sample, budget),
        )

    @cached_property
    def _relative_airtime(self) -> Floats:
        points = self._throughput.points
        return points.airtime_by_led() / points.ratio(lambda p: (p.airtime, 1.0)).value

    def required_db(self, target: float) -> float:
        """Return the Es/N0 at which the BER falls to `target`.

        Each method starts from the answer of the one before, and its tolerance grows with its cost.
        """
        with progress.task("Finding the required Es/N0"):
            db = _solve_db(self.noise_limited, target, _USUAL_DB, 1e-7)
            if self.quick(plain_budget(db)) != self.noise_limited(plain_budget(db)):
                db = _solve_db(self.quick, target, db, 1e-3)
            return self._with_rare_fades_db(target, db)

    def _with_rare_fades_db(self, target: float, db: float) -> float:
        """Return the Es/N0 at which `full` falls to `target`, from the one at which `quick` does.

        One importance sample gives the BER at all nearby powers, since only its weights change. If
        the answer is too far from its own power, another sample is drawn there.
        """
        for tries in range(_MAX_SAMPLES):
            ber, sample = self._full_with_sample(budget := plain_budget(db))
            self._full[budget] = ber
            if not tries and ber == self.quick(budget):
                return db
            if sample is None:
                break
            reweighted = cache(partial(self._reweighted, sample))
            if np.isinf(found_db := _solve_db(reweighted, target, db, 1e-3)):
                break
            if sample.serves_for(reweighted(plain_budget(db := found_db))):
                return db
        return _solve_db(self.full, target, db, 0.02)

    def _reweighted(self, sample: importance.Sample, budget: LinkBudget) -> Bounded:
        return sample.mean_of(self._wrong_bits(budget).of)


def plain_budget(es_n0_db: float) -> LinkBudget:
    """Return the link budget that has this Es/N0, and no shot noise from the signal."""
    return LinkBudget(10 ** (min(es_n0_db, BRIGHTEST_DB) / 10))


def _solve_db(
    ber: Callable[[LinkBudget], Bounded], target: float, db: float, tolerance_db: float
) -> float:
    """Return the Es/N0 at which `ber` falls to `target`, or infinity if it never does.

    Steps that double, from `db` on, bracket the root. Brent's method then finds it.
    """

    def excess(db: float) -> float:
        return float(np.log(ber(plain_budget(db)).value / target + 1e-300))

    db = db if np.isfinite(db) else _USUAL_DB
    step_db = float(np.copysign(1, excess(db)))
    while excess(db + step_db) * step_db > 0:
        db, step_db = db + step_db, 2 * step_db
        if abs(db) > BRIGHTEST_DB:
            return np.inf
    return float(optimize.brentq(excess, db, db + step_db, xtol=tolerance_db))


def _mean_ook_ber(budget: LinkBudget, gain: Table) -> float:
    """Return E[Q(t)] with t = √snr, for a tabulated distribution of the gain.

    Within each cell of the table t is taken as uniform, and ∫ Q(t) dt = t·Q(t) − φ(t). In a very
    narrow cell that difference would lose its digits, so Q is taken at the midpoint there.
    """
    t = np.sqrt(budget.snr(gain.x))
    integral = t * special.ndtr(-t) - np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
    width = np.diff(t)
    wide = width > 1e-4
    in_cell = np.where(
        wide, np.diff(integral) / np.where(wide, width, 1), ook_ber((t[:-1] + width / 2) ** 2)
    )
    return float((np.diff(gain.cumulative) * in_cell).sum())
