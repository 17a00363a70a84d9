"""The long-run value of each metric that the numerical integration can give, with its error."""

from functools import cached_property

import numpy as np

from vlcsim import metrics
from vlcsim.analytic import crossing_rates, importance
from vlcsim.analytic.bit_errors import Ber
from vlcsim.analytic.crossing_rates import CrossingRates, Rates
from vlcsim.analytic.integrator import GainDistribution, Integrand, Integrator
from vlcsim.analytic.throughput import RateStatistics
from vlcsim.base.arrays import Floats
from vlcsim.distributions.replicates import Bounded
from vlcsim.link.budget import FEC_BER, LOW, ook_snr
from vlcsim.motion.user_draws import UserDraws
from vlcsim.scenario import Scenario
from vlcsim.system import system_of

_MAX_RICE_LEDS = 128  # A choice. The closed form's work grows with the square of the LEDs' number.
_RARE_SHARE = 0.1  # A state with a smaller share of the time may need importance sampling.

# The metrics that `LongRun.value` gives. The BER and the serving shares have their own members.
NAMES = tuple(name for name in metrics.names(has_exact=True, per_led=False) if name != "ber")
NOT_DEFINED = "the scenario does not define it"

_NO_LINE_OF_SIGHT = Integrand(lambda reception: ~reception.has_line_of_sight)


class LongRun:
    """A scenario's metrics if the strongest LED always serves. Each is computed when it is read.

    `value` gives only those that also hold under the scenario's own handover rule. The members
    whose names start with `quick` use no importance sampling and no further points. They are
    accurate enough to compare with a trace.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        draws: UserDraws | None = None,
        tolerance: float | None = None,
        rough: bool = False,
    ) -> None:
        """The options are those of `Integrator`."""
        self.scenario, self.system = scenario, system_of(scenario)
        self.channel, self.downlink = self.system.channel, self.system.link
        self.budget = self.downlink.budget
        self.integrator = Integrator(self.system, draws=draws, tolerance=tolerance, rough=rough)
        self.throughput = RateStatistics(self.integrator)
        self.ber = Ber(self.integrator, self.throughput)
        self._sampler, self._receiver = self.integrator.sampler, self.integrator.receiver
        self._wifi_takes_over = self.throughput.vertical_handover

    def why_none(self, name: str) -> str | None:
        """Return the reason that one of `NAMES` has no value, or None if it has one."""
        if not metrics.METRICS[name].is_defined(self.system):
            return NOT_DEFINED
        # Whether an LED is in view depends on the pose alone, unless a policy holds on to one.
        rule, needs_ideal_rule = self.system.handover, name != "no_link_probability"
        if rule.has_policy or (needs_ideal_rule and not rule.is_ideal):
            return "with hysteresis, timers or a policy, the link depends on its past"
        if needs_ideal_rule and self.downlink.is_hybrid and not self._wifi_takes_over:
            return "with wifi.delay_s, the link depends on its past"
        if getattr(self, name) is not None:
            return None
        return "no outage begins, or too few to see" if name == "mean_outage_s" else "that SNR is 0"

    def value(self, name: str) -> Bounded | None:
        """Return the value of one of `NAMES`, or None if `why_none` has a reason."""
        return None if self.why_none(name) else getattr(self, name)

    @property
    def gain(self) -> GainDistribution:
        return self.integrator.gain

    # Shares of the time.

    @cached_property
    def serving_share(self) -> tuple[Floats, float]:
        return self.gain.serving_share()

    @property
    def no_link_probability(self) -> Bounded:
        return self.integrator.no_link_probability

    def _including_no_link(self, share: Bounded) -> Bounded:
        """Keep a share that includes the time without a link at least as large as that time."""
        return share._replace(value=max(share.value, self.no_link_probability.value))

    @cached_property
    def no_line_of_sight_probability(self) -> Bounded:
        if self._wifi_takes_over:
            either = Integrand(lambda r: ~r.has_line_of_sight | self._receiver.is_outage(r))
            return self.integrator.expect(either, quick=True)
        if not self.channel.reflects:
            return self.no_link_probability
        return self.integrator.expect(_NO_LINE_OF_SIGHT)

    @property
    def quick_indirect(self) -> Bounded:
        """The share of time in which the strongest LED has no line of sight."""
        return self.integrator.expect(_NO_LINE_OF_SIGHT, quick=True)

    def quick_outage(self, threshold: float) -> Bounded:
        """Return the share of time with no LED in view, or a linear SINR below `threshold`."""
        return self.integrator.expect(self.integrator.snr_below(threshold), quick=True)

    @property
    def outage_probability(self) -> Bounded:
        return Bounded(0, 0) if self._wifi_takes_over else self._optical_outage

    @property
    def wifi_share(self) -> Bounded | None:
        return self._optical_outage if self._wifi_takes_over else None

    @cached_property
    def _optical_outage(self) -> Bounded:
        if not self.downlink.min_snr:
            return self.no_link_probability
        return self._including_no_link(self.integrator.expect(self.integrator.outage))

    @cached_property
    def quick_zero_rate(self) -> Bounded:
        """The share of time in which no bits are delivered."""
        if self.throughput.by_gain:
            return self.quick_outage(ook_snr(FEC_BER))
        return self.throughput.mean("has_zero_rate")

    @cached_property
    def zero_rate_probability(self) -> Bounded:
        found = self.quick_zero_rate
        return found if self._wifi_takes_over else self._including_no_link(found)

    # Rates and the SINR.

    @cached_property
    def delivered_bps(self) -> Bounded:
        if self.throughput.by_gain:
            lost = self.quick_zero_rate
            share = Bounded(max(1 - lost.value, 0), lost.error)
            return share.times(Bounded(self.downlink.peak_bit_rate_bps, 0))
        return self.throughput.mean("delivered_bps")

    @cached_property
    def low_rate_bps(self) -> Bounded:
        if self.throughput.by_gain:
            lost, rate_bps = self.quick_zero_rate, self.downlink.peak_bit_rate_bps
            # The rate is either 0 or the peak rate, and so is its quantile.
            is_uncertain = abs(lost.value - LOW) <= lost.error
            return Bounded(rate_bps if lost.value < LOW else 0.0, rate_bps if is_uncertain else 0.0)
        rates_bps = self.throughput.distribution("delivered_bps").quantile(LOW)
        return Bounded(float(rates_bps[1]), float(np.diff(rates_bps).max()))

    @cached_property
    def capacity_bps(self) -> Bounded | None:
        return None if self.downlink.bandwidth_hz is None else self.throughput.mean("capacity_bps")

    def _snr_quantile_db(self, p: float) -> Bounded | None:
        """Return a quantile of the SINR, or None if it is 0.

        Its error is how far it moves when p moves by the error of the cdf.
        """
        if self.downlink.has_interference or self._wifi_takes_over:
            snr = self.throughput.snr.quantile(p)
        else:
            error = self.integrator.gain_at_most(float(self.gain.table().ppf(p))).error
            rough = self.gain.table().ppf(np.clip([p - error, p, p + error], 0, 1))
            gain = self.integrator.quantile(np.array([p]))
            snr = self.budget.snr(rough / (rough[1] or 1) * gain)
        if snr[1] == 0:
            return None
        with np.errstate(divide="ignore"):
            snr_db = 10 * np.log10(snr)
        return Bounded(float(snr_db[1]), float(np.diff(snr_db).max()) + 1e-6)

    @cached_property
    def median_snr_db(self) -> Bounded | None:
        return self._snr_quantile_db(0.5)

    @cached_property
    def low_snr_db(self) -> Bounded | None:
        return self._snr_quantile_db(LOW)

    # Rates of handovers and outages.

    @cached_property
    def why_no_rice_rate(self) -> str | None:
        if reason := self._sampler.why_not_components:
            return reason
        parts = self._sampler.components
        reasons = (crossing_rates.why_no_rice_rate(self.system, part) for part in parts)
        return next(filter(None, reasons), None)

    @cached_property
    def rice_rate(self) -> float | None:
        """The limit of `handovers_per_s` as the step shrinks, if Rice's formula applies."""
        if self.why_no_rice_rate:
            return None
        parts = self._sampler.components
        return float(sum(crossing_rates.rice_rate(self.system, part) for part in parts))

    @property
    def _has_closed_form(self) -> bool:
        return self.why_no_rice_rate is None and len(self.channel) <= _MAX_RICE_LEDS

    @cached_property
    def _crossings(self) -> CrossingRates:
        return CrossingRates(self._sampler, self._receiver)

    @cached_property
    def _rates(self) -> Rates:
        if self.integrator.rough:
            return self.quick_rates
        refined = ("outages_per_s",) if self._has_closed_form else Rates._fields
        return self._crossings.rates(refined=refined)

    @cached_property
    def quick_rates(self) -> Rates:
        """The rates of handovers and of optical outages, to a few per cent."""
        rates = self._crossings.rates(refined=())
        if self._has_closed_form:
            return rates._replace(handovers_per_s=self.handovers_per_s)
        return rates

    @cached_property
    def handovers_per_s(self) -> Bounded:
        if not self._has_closed_form:
            return self._rates.handovers_per_s
        parts = self._sampler.components
        rate = sum(crossing_rates.sampled_rice_rate(self.system, part) for part in parts)
        return Bounded(rate, 1e-9 / self.system.step_s if self._sampler.angle_dimensions else 0.0)

    @property
    def vertical_handovers_per_s(self) -> Bounded | None:
        """Each optical outage begins with a change to Wi-Fi, and ends with a change back."""
        return self._optical_outages_per_s.times(Bounded(2, 0)) if self._wifi_takes_over else None

    @property
    def outages_per_s(self) -> Bounded:
        return Bounded(0, 0) if self._wifi_takes_over else self._optical_outages_per_s

    @cached_property
    def _optical_outages_per_s(self) -> Bounded:
        """The directly sampled rate, or a more accurate one if outages or service are rare.

        A rare state is left at the rate of its probability, times the probability of leaving it
        within a step, over the step.
        """
        integrator, direct = self.integrator, self._rates.outages_per_s
        outage, steps_per_s = self._optical_outage, Bounded(1 / self.system.step_s, 0)
        # An outage lasts at least one step, which bounds the rate.
        other = Bounded(0, (outage.value + outage.error) * steps_per_s.value)
        is_accurate = direct.is_within(crossing_rates.ACCURACY) or not direct.error
        if not is_accurate and 0 < outage.value <= _RARE_SHARE and integrator.outage_sample:
            leaving = self._crossings.exit_probability(integrator.outage_sample.z)
            other = outage.times(leaving).times(steps_per_s)
        elif not direct.is_within(importance.ACCURACY) and 1 - _RARE_SHARE < outage.value < 1:
            served = integrator.importance_sample(Integrand(lambda r: ~self._receiver.is_outage(r)))
            # The two probabilities add up to 1, unless the search has missed some poses.
            if served and abs(served.mean.value + outage.value - 1) <= (
                served.mean.error + outage.error
            ):
                leaving = self._crossings.exit_probability(served.z, in_outage=False)
                other = served.mean.times(leaving).times(steps_per_s)
        return min(direct, other, key=lambda rate: rate.error)

    @cached_property
    def mean_outage_s(self) -> Bounded | None:
        rate = self.outages_per_s
        if rate.value <= rate.error:
            return None
        longest_s = 1 / (rate.value - rate.error)
        return self.outage_probability.times(Bounded(1 / rate.value, longest_s - 1 / rate.value))
