"""The public interface of the numerical integration: `exact` and `ExactStatistics`."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlcsim.analytic.bit_errors import BRIGHTEST_DB, plain_budget
from vlcsim.analytic.long_run import NAMES, NOT_DEFINED, LongRun
from vlcsim.analytic.nearest import two_nearest_error
from vlcsim.base.arrays import Floats, as_number, as_numbers
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.base.formatting import Tabular
from vlcsim.channel.line_of_sight import ROUNDING
from vlcsim.channel.path_tracer import reflection_error
from vlcsim.distributions.replicates import rounded_up
from vlcsim.link.model import NO_BER_CURVE
from vlcsim.metrics import METRICS, TRAFFIC
from vlcsim.system import ScenarioSource, load_scenario, system_of
from vlcsim.system.multipath_error import multipath_error, multipath_notes
from vlcsim.system.room_rules import tie_notes

_REFLECTIONS_TOLERANCE = 0.02  # A larger rms error of the reflected gains gets a warning.


def _metric(name: str) -> Any:
    """Return a property for one row of the table of metrics, with its definition as docstring."""

    def get(statistics: "ExactStatistics") -> float | None:
        found = statistics._long_run.value(name)
        return None if found is None else float(found.value)

    return property(get, doc=f"{METRICS[name].definition} If it is None, `notes` says why.")


class ExactStatistics(Tabular):
    """A scenario's long-run values, and the distribution of h², the squared strongest gain.

    See `exact`. Each value is worked out when it is first asked for, and showing the object asks
    for all the metrics. Methods take a number or an array, and return the same shape.

    Attributes:
        tolerance: The absolute error of a probability beyond which a warning is given.
    """

    def __init__(self, long_run: LongRun) -> None:
        self._long_run, self._scenario = long_run, long_run.scenario
        self._integrator, self.tolerance = long_run.integrator, long_run.integrator.tolerance

    outage_probability = _metric("outage_probability")
    zero_rate_probability = _metric("zero_rate_probability")
    no_line_of_sight_probability = _metric("no_line_of_sight_probability")
    median_snr_db = _metric("median_snr_db")
    low_snr_db = _metric("low_snr_db")
    delivered_bps = _metric("delivered_bps")
    low_rate_bps = _metric("low_rate_bps")
    capacity_bps = _metric("capacity_bps")
    wifi_share = _metric("wifi_share")
    handovers_per_s = _metric("handovers_per_s")
    vertical_handovers_per_s = _metric("vertical_handovers_per_s")
    outages_per_s = _metric("outages_per_s")
    mean_outage_s = _metric("mean_outage_s")

    @property
    def method(self) -> str:
        """The method by which the distribution of the gain is integrated."""
        return self._integrator.gain.name

    def cdf(self, square_gain: ArrayLike) -> Any:
        """Return P(h² ≤ square_gain). At 0 this is the atom: the probability of no link."""
        return self._cdf_and_error(_numbers(square_gain, "square_gain"))[0][()]

    def _cdf_and_error(self, square_gain: Floats) -> tuple[Floats, Floats]:
        top = 1e6 * self._long_run.channel.highest_gain
        gain = np.minimum(np.sqrt(np.maximum(square_gain, 0)), top) * (1 + ROUNDING)
        distinct, back = np.unique(gain, return_inverse=True)
        value, error = self._integrator.cdf(distinct) if gain.size else (distinct, distinct)
        self._warn_if_inaccurate("the cdf", float(np.max(error, initial=0)))
        value = np.maximum.accumulate(np.clip(value, 0, 1))
        return np.where(square_gain < 0, 0, value[back]), error[back]

    def _warn_if_inaccurate(self, what: str, error: float) -> None:
        if error > self.tolerance:
            warn(
                f"The exact statistics miss their tolerance of {self.tolerance:g}: "
                f"{what} may be off by {error:.1g}."
            )

    def pdf(self, square_gain: ArrayLike) -> Any:
        """Return the density of h² without its atoms, from the cdf's slope on each side."""
        x = np.clip(_numbers(square_gain, "square_gain"), 0, 1e100)
        method, flat = self._integrator.gain, x.ravel()
        density, step = np.zeros(flat.size), method.difference_step / 2
        pending, beside = np.flatnonzero(flat), 1e-10  # An atom at x itself lies within this.
        while pending.size:
            offsets = np.array([-step, -beside, beside, step])[:, None]
            cdf = self._cdf_and_error(flat[pending] * (1 + offsets))[0]
            masses = np.diff(cdf, axis=0)[[0, 2]]
            least, most = masses.min(axis=0), masses.max(axis=0)
            # If one side has far more probability, it has an atom or the other side has an end.
            mass = np.where(most > 2 * least, least, (least + most) / 2)
            density[pending] = mass / (flat[pending] * (step - beside))
            # The step is narrowed where it spans too much of the probability that is left.
            ends = np.minimum(cdf[1] - self._cdf_at_zero, 1 - cdf[2])
            too_wide = (most > np.minimum(method.difference_mass, ends / 2)) & (ends > 0)
            pending, step = pending[too_wide & (step > 1e3 * beside)], step / 3
        return density.reshape(x.shape)[()]

    def quantile(self, probability: ArrayLike) -> Any:
        """Return the smallest h² whose cdf reaches `probability`; 0 within the atom."""
        p = _numbers(probability, "probability")
        if np.any((p < 0) | (p > 1)):
            raise VlcsimError("A probability must lie between 0 and 1.")
        return (self._integrator.quantile(p.ravel()) ** 2).reshape(p.shape)[()]

    @cached_property
    def _cdf_at_zero(self) -> float:
        return float(self.cdf(0))

    @property
    def no_link_probability(self) -> float | None:
        """The probability that no LED is in view. None under a policy, which may lose more."""
        return None if self._long_run.why_none("no_link_probability") else self._cdf_at_zero

    @property
    def ber_floor(self) -> float:
        """The BER at infinite power, from time without a link, interference and clipping."""
        link = self._long_run.downlink
        if link.has_interference or link.has_shared_access_point or not link.modem.is_ook:
            return float(self.ber(BRIGHTEST_DB))
        return self._cdf_at_zero / 2

    def ber(self, es_n0_db: ArrayLike | None = None) -> Any:
        """Return the BER on the strongest LED, at these Es/N0 or at the scenario's own."""
        if es_n0_db is None:
            return self._long_run.ber.full(self._long_run.budget).value
        given_db = np.clip(_numbers(es_n0_db, "es_n0_db"), -BRIGHTEST_DB, BRIGHTEST_DB)
        values = [self._long_run.ber.full(plain_budget(float(db))).value for db in given_db.flat]
        return np.reshape(values, given_db.shape)[()]

    def required_es_n0_db(self, ber: ArrayLike) -> Any:
        """Return the Es/N0 in dB at which the BER falls to `ber`; infinite below the floor."""
        targets = _numbers(ber, "ber")
        if np.any((targets < 0) | (targets >= 0.5)):
            raise VlcsimError("The BER to reach must be at least 0 and below 0.5.")
        if not has_ber_curve(self):
            raise VlcsimError(NO_BER_CURVE)
        found_db = [
            self._long_run.ber.required_db(float(target)) if target > self.ber_floor else np.inf
            for target in targets.flat
        ]
        return np.reshape(found_db, targets.shape)[()]

    @property
    def serving_share(self) -> Floats:
        """The probability that each LED is the strongest. With no link, they sum to 1."""
        shares, error = self._long_run.serving_share
        self._warn_if_inaccurate("a serving share", error)
        return shares.copy()

    @property
    def handover_rate(self) -> float | None:
        """Rice's limit of `handovers_per_s` as the step shrinks. If None, `notes` says why."""
        return self._long_run.rice_rate

    @cached_property
    def two_nearest_error(self) -> float:
        """The largest change in the cdf if only the two LEDs nearest to the user counted."""
        return two_nearest_error(self._integrator, np.sqrt(np.append(0, self._test_points)))

    @cached_property
    def _test_points(self) -> Floats:
        """Increasing squared gains from all over the distribution, which avoid its atoms."""
        gain = self._integrator.gain.table().ppf(np.linspace(0, 1, 101))
        return np.unique(gain * (1 + 1e-6)) ** 2

    @cached_property
    def error(self) -> dict[str, float]:
        """The absolute errors of the cdf, ber, serving_share and each value that is not None.

        They take the gains as right. Where a room reflects, `reflections` is the rms relative error
        of the reflected gains.
        """
        found = {name: self._long_run.value(name) for name in NAMES}
        return {
            "cdf": float(self._cdf_and_error(np.append(0, self._test_points))[1].max()),
            "ber": self._long_run.ber.full(self._long_run.budget).error,
            "serving_share": self._long_run.serving_share[1],
            **{name: float(own.error) for name, own in found.items() if own is not None},
            **({"reflections": self._reflection_error} if self._long_run.channel.reflects else {}),
        }

    @cached_property
    def _reflection_error(self) -> float:
        error = reflection_error(self._long_run.channel)
        if error > _REFLECTIONS_TOLERANCE:
            warn(
                f"Reflected gains may be off by {error:.1%}, since the room's light has spots that "
                "are too small or bright to resolve. Move the LEDs away from the faces that they "
                "light, or widen their beams."
            )
        return error

    @property
    def notes(self) -> list[str]:
        """What these statistics leave out of the scenario, and why."""
        long_run, system, notes = self._long_run, self._long_run.system, []
        missing: dict[str | None, list[str]] = {}
        for name in NAMES:
            missing.setdefault(long_run.why_none(name), []).append(name)
        missing.pop(NOT_DEFINED, None)
        notes += [f"No {', '.join(names)}: {why}." for why, names in missing.items() if why]
        if TRAFFIC.is_met(system):
            of_packets = ", ".join(name for name, row in METRICS.items() if row.requires is TRAFFIC)
            notes.append(
                f"No {of_packets}: a queue depends on its past, so only a run gives them. The "
                "rates are those of users who always have data."
            )
        if not system.handover.is_ideal:
            notes.append(
                "The BER and shares are for the strongest LED, with no hysteresis, timer or policy."
            )
        if system.link.is_hybrid:
            notes.append("The cdf of h² and the shares are for the strongest LED, even on Wi-Fi.")
            if long_run.why_none("wifi_share"):
                notes.append("The BER is that of the light alone.")
        notes += tie_notes(self._scenario)
        if kept := system.motion.drawn_by_users:
            notes.append(f"The values are means over the {kept} that each user may draw.")
        for name in ("no_link_probability", "outage_probability", "zero_rate_probability"):
            if (found := long_run.value(name)) and found.value < found.error:
                notes.append(f"{name} is too small to see: below {rounded_up(sum(found))}.")
        if long_run.channel.reflects:
            error = self._reflection_error
            notes.append(
                f"The other errors leave out that of the reflected gains, {error:.1%} rms. It "
                f"moves an SNR by about {20 * np.log10(1 + error):.2f} dB where all light is "
                "reflected, and a probability or BER as that change of power would."
            )
            notes += multipath_notes(multipath_error(system).mean)
        if reason := long_run.why_no_rice_rate:
            notes.append(f"Rice's limit, handover_rate, does not apply, because {reason}.")
        return notes


def exact(scenario: ScenarioSource, *, tolerance: float | None = None) -> ExactStatistics:
    """Return a scenario's long-run statistics, found by integration and not by simulation.

    Args:
        scenario: From `load_scenario`, or anything that it takes.
        tolerance: The absolute error to aim for in the cdf of the gain. The default is 1e-6 if at
            most one quantity besides the tilt is random, and else 1e-3.
    """
    scenario = load_scenario(scenario)
    if scenario.mobility.recording or scenario.orientation.recording:
        raise VlcsimError(
            "A replayed recording has no exact statistics. Run it, or replace it with the "
            "distributions that `vlcsim fit` prints."
        )
    if reason := system_of(scenario).motion.why_no_distribution:
        raise VlcsimError(f"There are no exact statistics, because {reason}. Run the scenario.")
    if tolerance is not None and not 0 < (tolerance := as_number(tolerance, "tolerance")) < 1:
        raise VlcsimError(f"The tolerance must lie between 0 and 1, but is {tolerance}.")
    return ExactStatistics(LongRun(scenario, tolerance=tolerance))


def name_of(statistics: ExactStatistics) -> str:
    """Return the name of the scenario."""
    return statistics._scenario.name


def has_ber_curve(statistics: ExactStatistics) -> bool:
    """Tell whether `required_es_n0_db` has an answer."""
    return statistics._long_run.downlink.ber_follows_power


def _numbers(values: ArrayLike, name: str) -> Floats:
    numbers = as_numbers(values, name)
    if np.isnan(numbers).any():
        raise VlcsimError(f"{name} must be a number or an array of numbers, without NaN.")
    return numbers
