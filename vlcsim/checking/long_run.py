"""Tests of a trace's long-run averages against the exact statistics."""

import functools
from collections.abc import Callable, Iterator
from operator import attrgetter

import numpy as np
import xarray as xr

from vlcsim.analytic.long_run import LongRun
from vlcsim.base.arrays import Floats
from vlcsim.checking.rates import ErrorBursts
from vlcsim.checking.results import Finding, Result, Skipped, ratio_test
from vlcsim.distributions.replicates import Bounded
from vlcsim.estimation.estimators.events import vertical_handovers
from vlcsim.estimation.estimators.rates import zero_rate
from vlcsim.estimation.expected import long_run_for, why_no_crowd, why_no_exact_gain
from vlcsim.estimation.intervals import Tally
from vlcsim.estimation.links import ABSENT, Links
from vlcsim.estimation.timing import Timing
from vlcsim.link.budget import FEC_BER
from vlcsim.link.model import is_outage
from vlcsim.scenario import Scenario
from vlcsim.system import system_of
from vlcsim.traces.layout import LinkState
from vlcsim.traces.reading import stored_scenario

_GAIN_QUANTILES = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])  # Of gains above 0.
_MAX_SHARE_TESTS = 16  # More LEDs are tested in groups.


class LongRunTests:
    """Tests the distribution of the gain, and the link's probabilities, BER and rates.

    The exact values start rough. If one lies inside the trace's confidence interval with all of its
    error, a finer value would pass too. Otherwise the finer value is computed, and decides.
    """

    def __init__(self, trace: xr.Dataset, scenario: Scenario, timing: Timing) -> None:
        self._scenario, self._timing = scenario, timing
        self._system = system = system_of(scenario)
        self._no_gain = why_no_exact_gain(trace, scenario)
        self._no_crowd = why_no_crowd(trace, scenario)
        self._tally, self._was_out = Tally(timing, _MAX_SHARE_TESTS), False
        leds = scenario.leds.number
        self._group_size = -(-leds // _MAX_SHARE_TESTS)
        self._groups = -(-leds // self._group_size)
        self.count, self._has_line_of_sight = (
            0,
            system.scene.is_bounded and "line_of_sight" in trace,
        )
        self._has_capacity = "capacity" in trace and system.link.bandwidth_hz is not None
        optional: tuple[str, ...] = ("line_of_sight",) if self._has_line_of_sight else ()
        optional += ("capacity",) if self._has_capacity else ()
        self._zero_rate = zero_rate(trace, FEC_BER)
        self._has_rate = all(name in trace for name in self._zero_rate.variables)
        optional += tuple(self._zero_rate.variables) if self._has_rate else ()
        self.variables = ("h_best", "snr", "bits", "bit_errors", *optional)
        self._bursts = ErrorBursts.of(stored_scenario(trace))
        if self._bursts.is_modelled and "expected_ber" not in self.variables:
            self.variables += ("expected_ber",)
        if self._no_gain is None:
            self._exact = self._fine = long_run_for(trace, scenario)
            if not self._fine.integrator.quadrature:  # Quadrature has no rough form.
                self._exact = long_run_for(trace, scenario, rough=True)

    def choose_gains(self) -> None:
        """Find the gains at which to test the cdf, before any `add`. This is the slow step."""
        if self._no_gain is None:
            table = self._exact.gain.table()
            gains = table.ppf(table.cdf(0.0) + (1 - table.cdf(0.0)) * _GAIN_QUANTILES)
            # A little higher, so that rounding cannot decide on which side an atom falls. Float32
            # loses what is below 1e-37.
            self._gains = np.union1d(0, gains[gains > 1e-37] * (1 + 1e-5))
            # The five are the outage, line of sight, BER, handover rate and outage rate.
            optional_tests = [self._has_capacity, self._has_rate, self._system.link.is_hybrid]
            self.count = self._gains.size + self._groups + 5 + optional_tests.count(True)

    def add(self, part: Links) -> None:
        if self._no_gain is not None:
            return
        columns, tally = part.block.columns, self._tally
        tally.move_to(part.block.start, part.led.size)
        pairs = part.present & (part.led_before != ABSENT)
        on_wifi = columns["link_state"] == LinkState.wifi
        out = is_outage(~part.outage, columns["snr"], self._system.link.min_snr, on_wifi)
        begins = out & ~np.append(self._was_out, out[:-1]) & pairs
        self._was_out = out[-1]
        tally.add(present=part.present, pairs=pairs, outage=out & part.present, outages=begins)
        errors = columns["bit_errors"]
        if "expected_ber" in columns and self._bursts.is_modelled:
            errors = columns["bits"] * columns["expected_ber"]  # `BitErrorTests` tests the rest.
        tally.add(bits=columns["bits"], errors=errors, handovers=part.handover)
        # A policy may hold an LED that is out of view while another is in view.
        held = self._system.handover.has_policy & (columns["h_best"] > 0)
        tally.add(dark=part.no_led_in_view & ~held)
        if self._system.link.is_hybrid:
            tally.add(wifi=on_wifi, vertical_handovers=vertical_handovers(part))
        if self._has_rate:
            tally.add(zero_rate=self._zero_rate.of(columns))
        if self._has_capacity:
            tally.add(capacity=columns["capacity"])
            tally.note_peak("capacity", part.block.row, columns["capacity"])
        if self._has_line_of_sight:
            tally.add(indirect=part.present & ~columns["line_of_sight"])
        category = np.searchsorted(self._gains, columns["h_best"])
        tally.add_categories("gain", category, self._gains.size)
        tally.add_categories("serving", part.led // self._group_size, self._groups)

    def results(self, alpha: float) -> Iterator[Result]:
        if self._no_gain is not None:
            yield Skipped(
                "the distribution of the gain, and the link's long-run values", self._no_gain
            )
            return
        self._alpha, self._tolerance = alpha, _lattice_error(self._scenario, self._timing)
        cdf = functools.cache(lambda exact: np.transpose(exact.gain.cdf(self._gains)))

        def at_most(k: int, exact: LongRun) -> Bounded:
            return Bounded(*cdf(exact)[k])

        # The state of the link tells whether the gain is 0, whatever a tiny gain was rounded to.
        name = "P(h² = 0)" if self._system.handover.has_policy else "no-link probability"
        yield self._test(name, functools.partial(at_most, 0), self._tally["dark"])
        below = self._tally["gain"].cumsum(0)
        for k, gain in enumerate(self._gains[1:], 1):
            yield self._test(f"P(h² ≤ {gain**2:.3g})", functools.partial(at_most, k), below[k])
        rule = self._system.handover
        if rule.is_ideal and not rule.vertical_delay_s:
            yield from self._link_results()
        else:
            yield Skipped(
                "the long-run outage, shares, BER and rates",
                "with hysteresis, timers or a policy, the strongest LED does not always serve",
            )

    def _light_results(self) -> Iterator[Result]:
        def share(leds: range, exact: LongRun) -> Bounded:
            shares, error = exact.serving_share
            return Bounded(shares[leds].sum(), error * len(leds))

        tally, all_leds = self._tally, range(self._scenario.leds.number)
        for group, serving in enumerate(tally["serving"]):
            leds = all_leds[group * self._group_size :][: self._group_size]
            name = f"LED {leds[0]}" if len(leds) == 1 else f"LEDs {leds[0]} to {leds[-1]}"
            yield self._test(f"share of {name}", functools.partial(share, leds), serving)
        if self._system.link.min_snr:
            yield self._test("outage probability", _optical_outage, tally["outage"])
        if self._has_line_of_sight and self._system.channel.reflects:
            yield self._test("no line of sight", attrgetter("quick_indirect"), tally["indirect"])

    def _rate_results(self) -> Iterator[Result]:
        scenario, modem, tally = self._scenario, self._system.link.modem, self._tally
        if tally["bits"][:, 0].any():
            worst = scenario.link.target_ber if modem.is_adaptive else 0.5
            step_bits = modem.bit_rates_bps[-1] * scenario.step_s
            yield self._test("BER", _ber, tally["errors"], "bits", step_bits * worst)
        if self._has_rate:
            name = "zero-rate probability"
            yield self._test(name, attrgetter("quick_zero_rate"), tally["zero_rate"])
        if self._has_capacity and (capacity := self._exact.capacity_bps) is not None:
            top = max(tally.peaks["capacity"].max(), capacity.value) or 1
            name, share = "capacity in bit/s", tally["capacity"] / top
            yield self._test(name, attrgetter("capacity_bps"), share, unit=top)

    def _link_results(self) -> Iterator[Result]:
        tally = self._tally
        if not self._system.link.is_hybrid:
            yield from self._light_results()
        else:
            yield self._test("share of time on Wi-Fi", _optical_outage, tally["wifi"])
        if self._no_crowd:
            rest = ", zero rate and capacity" if self._has_capacity else " and zero rate"
            yield Skipped(f"long-run BER{rest}", self._no_crowd)
        else:
            yield from self._rate_results()
        if self._timing.samples == 1:
            yield Skipped("handovers and outages a second", "the trace has one sample")
            return
        exact = self._fine  # These rates have no rough form.
        step_s, rice = self._timing.step_s, exact.rice_rate
        # On the edge of a cell, the link changes about as often as an angle crosses its median.
        changes = 0 if rice is not None else self._system.motion.crossing_probability(step_s)
        rates = dict(zip(("handovers", "outages"), exact.quick_rates, strict=True))
        if self._system.link.is_hybrid:  # Each optical outage is a change to Wi-Fi and one back.
            rates["vertical_handovers"] = rates["outages"].times(Bounded(2, 0))
            rates["outages"] = exact.outages_per_s
        for series, rate in rates.items():
            name = f"{series.replace('_', ' ')} a second"
            if rice and series == "handovers":
                name += f" (Rice: {rice:.5g} as the step shrinks)"
            yield self._test(name, rate, tally[series], "pairs", changes, 1 / step_s)

    def _test(
        self,
        name: str,
        expected: Bounded | Callable[[LongRun], Bounded],
        series: Floats,
        base: str = "present",
        per_sample: float = 1,
        unit: float = 1,
    ) -> Finding:
        """Test `unit` · `series` / `base`. A sample of a rare event adds `per_sample` to it."""
        timing, found = self._timing, (series, self._tally[base])
        burst = min(timing.dwell_samples, timing.samples) * per_sample

        def test(value: float, error: float) -> Finding:
            error = error / unit + self._tolerance + 1e-9
            return ratio_test(name, value / unit, error, found, burst, timing, self._alpha, unit)

        if isinstance(expected, Bounded):
            return test(*expected)
        value, error = expected(self._exact)
        if self._exact is not self._fine:
            # A trace that is too short is inconclusive, however fine the exact value is.
            ends = (test(end, 0) for end in (max(value - error, 0), value + error))
            if any(end.verdict == "mismatch" for end in ends):
                self._exact = self._fine
                value, error = expected(self._fine)
        return test(value, error)


def _optical_outage(exact: LongRun) -> Bounded:
    return exact.quick_outage(exact.downlink.min_snr)


def _ber(exact: LongRun) -> Bounded:
    return exact.ber.quick(exact.budget)


def _lattice_error(scenario: Scenario, timing: Timing) -> float:
    """Bound the bias of a patrol that is in step with the samples, and so repeats few positions."""
    mobility, tilt = system_of(scenario).motion.mobility, scenario.orientation.tilt_deg.distribution
    gap_m, _ = mobility.lattice_m(timing.samples * timing.step_s, timing.step_s)
    if not gap_m:
        return 0
    edges = 2 * scenario.leds.number + 2
    # A wobble blurs the edges of each LED's cell, over about as many metres as it has radians.
    sharp = scenario.body is not None or tilt.atoms()[0].size > 0
    edge_m = gap_m if sharp else max(np.radians(np.ptp(tilt.span(0.16))), gap_m)
    return edges * gap_m**2 / edge_m / np.ptp(mobility.x.span()) / np.sqrt(timing.users)
