"""The exact statistics of a scenario, as users see them."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from vlcsim.analytic import handovers
from vlcsim.analytic.arcs import Circle
from vlcsim.analytic.cubature import Cubature, is_finite
from vlcsim.analytic.method import Method
from vlcsim.analytic.neighbours import Neighbours, enough_neighbours
from vlcsim.analytic.occupancy import Branch, occupancy
from vlcsim.analytic.quadrature import Quadrature, is_tractable
from vlcsim.arrays import Floats
from vlcsim.distributions.laws import Table
from vlcsim.errors import VlcsimError, warn
from vlcsim.optics.lambertian import ROUNDING
from vlcsim.optics.link import Budget, ook_ber
from vlcsim.scenario import ScenarioSource, load_scenario, model

QUADRATURE_TOLERANCE, CUBATURE_TOLERANCE = 1e-6, 1e-3
# Past these, quadrature would take minutes.
_MAX_NODES_PER_GAIN = 40_000
_MAX_PARTITION_VALUES = 1e8


class ExactStatistics:
    """The law of h², the square of the strongest gain, and what follows from it. See `exact`.

    Methods take a number or an array, and return the same shape.

    Attributes:
        tolerance: The absolute error of a probability beyond which a warning is given.
    """

    def __init__(self, branches: list[Branch], tolerance: float | None = None) -> None:
        self._branches, self._scenario = branches, branches[0].scenario
        channel, tilt = model.channel(self._scenario), self._scenario.orientation.tilt_deg.law
        circle, tight = Circle.of(tilt), tolerance or QUADRATURE_TOLERANCE
        tractable = all(map(is_tractable, branches))
        self.tolerance = tight if tractable else tolerance or CUBATURE_TOLERANCE
        self._neighbours = enough_neighbours(channel, branches, circle, self.tolerance)
        self._method: Method
        if tractable and not is_finite(branches, tilt):
            self._method = quadrature = Quadrature(branches, self._neighbours, circle, tight)
            self._nodes = quadrature.nodes_per_gain
            if tolerance or self._nodes <= _MAX_NODES_PER_GAIN:
                return
            self.tolerance = CUBATURE_TOLERANCE
        self._method, self._nodes = Cubature(branches, self._neighbours, tilt, self.tolerance), 0

    def __repr__(self) -> str:
        return f"<exact statistics of {self._scenario.name!r}, by {self.method}>"

    @property
    def method(self) -> str:
        """How the statistics are integrated."""
        return self._method.name

    def cdf(self, square_gain: ArrayLike) -> Any:
        """Return P(h² ≤ square_gain). At 0 this is the atom: the probability of no link."""
        return self._cdf_and_error(_numbers(square_gain, "square_gain"))[0][()]

    def _cdf_and_error(self, square_gain: Floats) -> tuple[Floats, Floats]:
        top = 1e6 * self._neighbours.channel.highest_gain
        gain = np.minimum(np.sqrt(np.maximum(square_gain, 0)), top) * (1 + ROUNDING)
        distinct, back = np.unique(gain, return_inverse=True)
        value, error = self._method.cdf(distinct) if gain.size else (distinct, distinct)
        self._review("the cdf", float(np.max(error, initial=0)), self.tolerance)
        value = np.maximum.accumulate(np.clip(value, 0, 1))
        return np.where(square_gain < 0, 0, value[back]), error[back]

    def _review(self, what: str, error: float, tolerance: float) -> None:
        if error > tolerance:
            warn(
                f"The exact statistics miss their tolerance of {tolerance:g}: "
                f"{what} may be off by {error:.1g}."
            )

    def pdf(self, square_gain: ArrayLike) -> Any:
        """Return the density of h² above 0, as the cdf's central difference. It omits the atom."""
        x = np.clip(_numbers(square_gain, "square_gain"), 0, 1e100)
        half_step = x * self._method.difference_step / 2
        below, above = self._cdf_and_error(np.array([x - half_step, x + half_step]))[0]
        return ((above - below) / np.where(half_step > 0, 2 * half_step, 1))[()]

    def quantile(self, probability: ArrayLike) -> Any:
        """Return the smallest h² whose cdf reaches `probability`; 0 within the atom."""
        p = _numbers(probability, "probability")
        if np.any((p < 0) | (p > 1)):
            raise VlcsimError("A probability must lie between 0 and 1.")
        table = self._method.table()
        gain, wanted = table.ppf(p), np.minimum(p, 1 - ROUNDING)
        if self._nodes and p.size:  # The table is only a first guess: home in on the cdf itself.
            cell = np.clip(np.searchsorted(table.cumulative, wanted), 1, table.x.size - 1)
            low, high = table.x[cell - 1], table.x[cell]
            for _ in range(24):
                middle = (low + high) / 2
                reached = self._cdf_and_error(middle**2)[0] >= wanted
                low, high = np.where(reached, low, middle), np.where(reached, middle, high)
            gain = high
        return np.where((p <= self.no_link_probability) & (table.x[0] == 0), 0, gain**2)[()]

    @cached_property
    def no_link_probability(self) -> float:
        """The probability that no LED is in view."""
        return float(self.cdf(0))

    @property
    def ber_floor(self) -> float:
        """The BER that no power can lower: half of the bits sent without a link."""
        return self.no_link_probability / 2

    def ber(self, es_n0_db: ArrayLike | None = None) -> Any:
        """Return E[Q(√snr)] on the strongest LED: at these Es/N0, or for the scenario's link."""
        if es_n0_db is None:
            return self._ber_and_error(model.budget(self._scenario))[0]
        ratios = 10 ** (np.clip(_numbers(es_n0_db, "es_n0_db"), -1000, 1000) / 10)
        values = [self._ber_and_error(Budget(ratio))[0] for ratio in ratios.flat]
        return np.reshape(values, ratios.shape)[()]

    def _ber_and_error(self, budget: Budget) -> tuple[float, float]:
        return self._method.statistic(partial(_mean_ber, budget))

    def required_es_n0_db(self, ber: ArrayLike) -> Any:
        """Return the Es/N0 in dB at which the BER falls to `ber`; infinite below the floor."""
        targets = _numbers(ber, "ber")
        if np.any((targets < 0) | (targets >= 0.5)):
            raise VlcsimError("The BER to reach must be at least 0 and below 0.5.")

        def solve(target: float) -> float:
            if target <= max(self.ber_floor, self.ber(1000)):
                return np.inf
            return optimize.brentq(lambda db: self.ber(db) - target, -1000, 1000, xtol=1e-7)

        return np.reshape([solve(float(target)) for target in targets.flat], targets.shape)[()]

    @property
    def serving_share(self) -> Floats:
        """The probability that each LED is the strongest. With no link, they sum to 1."""
        return self._shares_and_error[0].copy()

    @cached_property
    def _shares_and_error(self) -> tuple[Floats, float]:
        method, tolerance = self._method, self.tolerance
        if self._nodes * self._neighbours.count**3 > _MAX_PARTITION_VALUES:
            tilt, tolerance = self._scenario.orientation.tilt_deg.law, CUBATURE_TOLERANCE
            method = Cubature(self._branches, self._neighbours, tilt, tolerance)
        shares, error = method.serving_share()
        self._review("a serving share", error, tolerance)
        return shares, error

    @cached_property
    def handover_rate(self) -> float | None:
        """Handovers a second, by Rice's formula. If that does not apply, `notes` says why."""
        applies = handovers.why_no_rate(self._branches) is None
        return float(handovers.rice_rate(self._branches[0])) if applies else None

    @cached_property
    def two_nearest_error(self) -> float:
        """The largest change in the cdf if only the two LEDs nearest to the user counted."""
        two, gain = Neighbours(self._neighbours.channel, 2), np.sqrt(np.append(0, self._probes))
        tilt = self._scenario.orientation.tilt_deg.law
        methods: list[Method]
        if self._nodes:
            methods = [
                self._method,
                Quadrature(self._branches, two, Circle.of(tilt), self.tolerance),
            ]
        else:  # On the same points, the difference needs few of them.
            methods = [Cubature(self._branches, n, tilt, 1) for n in (self._neighbours, two)]
        return float(np.abs(np.subtract(*(method.cdf(gain)[0] for method in methods))).max())

    @cached_property
    def _probes(self) -> Floats:
        """Squared gains from all over the law, in increasing order, and off its atoms."""
        gain = self._method.table().ppf(np.linspace(0, 1, 101))
        return np.unique(gain * (1 + 1e-6)) ** 2

    @cached_property
    def error(self) -> dict[str, float]:
        """The estimated absolute errors of cdf, no_link_probability, ber and serving_share."""
        errors = self._cdf_and_error(np.append(0, self._probes))[1]
        return {
            "cdf": float(errors.max()),
            "no_link_probability": float(errors[0]),
            "ber": self._ber_and_error(model.budget(self._scenario))[1],
            "serving_share": self._shares_and_error[1],
        }

    @property
    def notes(self) -> list[str]:
        """What these statistics leave out of the scenario, and why."""
        scenario, reason = self._scenario, handovers.why_no_rate(self._branches)
        notes = {
            "Other users' bodies are left out; each user's own is counted.": (
                model.bodies_block_others(scenario)
            ),
            "BER and shares are for the strongest LED, without the handover's margin and timers.": (
                not scenario.association.is_ideal
            ),
            "The BER leaves interference out.": scenario.link.interference,
            "The BER is a mean over time, not over shared airtime.": scenario.link.share_airtime,
            f"There is no exact handover rate, because {reason}.": reason,
        }
        return [note for note, applies in notes.items() if applies]


def exact(scenario: ScenarioSource, *, tolerance: float | None = None) -> ExactStatistics:
    """Return a scenario's long-run statistics, found by integration and not by simulation.

    Args:
        scenario: From `load_scenario`, or anything that it takes.
        tolerance: The absolute error to aim for in probabilities. The default is 1e-6 if at most
            one quantity besides the tilt is random, and else 1e-3.
    """
    scenario = load_scenario(scenario)
    if scenario.mobility.recording or scenario.orientation.recording:
        raise VlcsimError(
            "A replayed recording has no exact statistics. Run it, or put the laws that "
            "`vlcsim fit` prints in its place."
        )
    if tolerance is not None and not 0 < tolerance < 1:
        raise VlcsimError(f"The tolerance must lie between 0 and 1, but is {tolerance}.")
    return ExactStatistics(occupancy(scenario), tolerance)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if np.isnan(numbers).any():
        raise VlcsimError(f"{name} must be a number or an array of numbers, without NaN.")
    return numbers


def _mean_ber(budget: Budget, law: Table) -> float:
    """Return E[Q(t)], t = √snr, with t uniform within each cell: ∫ Q dt = t·Q(t) − φ(t)."""
    t = np.sqrt(budget.snr(law.x))
    integral = t * special.ndtr(-t) - np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
    width = np.diff(t)
    wide = width > 1e-4
    in_cell = np.where(
        wide, np.diff(integral) / np.where(wide, width, 1), ook_ber((t[:-1] + width / 2) ** 2)
    )
    return float(np.diff(law.cumulative) @ in_cell)
