"""Tests of the order, the expected BER, the capacity, the bits sent and the bit errors."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from vlcsim.base.arrays import Floats
from vlcsim.base.keys import Stage
from vlcsim.channel.channel import ChannelGains
from vlcsim.checking.gains import GainBounds
from vlcsim.checking.metadata import has_earlier_multipath
from vlcsim.checking.reference import modulations, rates
from vlcsim.checking.results import Agreement, Finding, Result, Skipped
from vlcsim.checking.samples import ROUNDING, Extent, Segment, airtime_bounds, positions_m
from vlcsim.checking.sensitivity import SensitivityTest
from vlcsim.link.model import LinkModel, LinkPerformance
from vlcsim.link.spectrum import Signal
from vlcsim.scenario import Scenario
from vlcsim.system import system_of
from vlcsim.traces.layout import LinkState
from vlcsim.traces.reading import stored_scenario

# Relative tolerances, which are choices.
_TOLERANCE = 1e-4  # Of an SNR, and of what follows from it.
_EARLIER_TOLERANCE = 0.2  # Of an SNR, between two releases' estimates of a room's mean response.
_TABLE_TOLERANCE, _TINY_BER = 2e-3, 1e-30  # Of a BER that is interpolated in a table.
_SAMPLES = 4096  # So many samples of each segment are tested.


class ModulationTests:
    """Tests each step's order, expected BER and capacity with the simulator's own formulas.

    This finds one wrong sample among many, but not a wrong formula, so it counts no key as tested.
    `reference_rates` compares the formulas with the reference model.

    Attributes:
        needed_gains: For how many samples of each segment it needs the simulator's gains.
    """

    def __init__(
        self, trace: xr.Dataset, scenario: Scenario, link: LinkModel, extent: Extent
    ) -> None:
        run = stored_scenario(trace)
        self._snr_tolerance = _EARLIER_TOLERANCE if has_earlier_multipath(trace) else _TOLERANCE
        self._scenario, self._run = scenario, system_of(run).link.modem
        is_used = "capacity" in trace or not link.modem.is_flat
        is_shaped = link.response.depends_on_pose or scenario.link.interference
        self.needed_gains = _SAMPLES if is_used and is_shaped and not link.response.is_flat else 0
        self._link, self._unseen, self._lacks_gains = link, extent.missing_users, False
        self._bers = Agreement("orders and expected BERs that follow from the SNR")
        self._capacities = Agreement("capacities that follow from the SNR and the airtime")

    def add(self, segment: Segment, bounds_on_gains: GainBounds | None) -> None:
        gains = bounds_on_gains.exact if bounds_on_gains and self.needed_gains else None
        if gains is not None:
            spread = slice(0, gains.h_best.size, -(-gains.h_best.size // _SAMPLES))
            segment, gains = segment.part(spread), gains.take(spread)
        elif self.needed_gains:
            self._lacks_gains = True
            return
        few = segment.thinned(_SAMPLES)
        own, link, signal = few.own, self._link, self._signal(few, gains)
        on_wifi, ber = own["link_state"] == LinkState.wifi, few.expected_ber
        worst, best = bounds = [
            LinkPerformance(
                link, signal._replace(snr=signal.snr * factor), on_wifi=on_wifi, wifi_snr=own["snr"]
            )
            for factor in (1 - self._snr_tolerance, 1 + self._snr_tolerance)
        ]
        fits = best.ber * (1 - _TABLE_TOLERANCE) - _TINY_BER <= ber
        fits &= ber <= worst.ber * (1 + _TABLE_TOLERANCE) + _TINY_BER
        fits |= worst.order != best.order
        order = own.get("order", self._run.orders[0])
        fits &= (order == worst.order) | (order == best.order)
        self._bers.add(np.where(on_wifi, ber == 0, fits))
        if "capacity" in own and link.bandwidth_hz is not None:
            users = {"users_at_access_point": few.users_at_access_point}
            shares = airtime_bounds(own | users, self._scenario, self._unseen)
            low, high = (
                share * bound.capacity_bps for share, bound in zip(shares, bounds, strict=True)
            )
            found = own["capacity"]
            self._capacities.add(
                (low * (1 - _TOLERANCE) <= found + 1e-20) & (found <= high * (1 + _TOLERANCE))
            )

    def _signal(self, segment: Segment, gains: ChannelGains | None) -> Signal:
        """Return the recorded optical SNR, with the frequency response that these gains give."""
        own, link = segment.own, self._link
        snr = np.where(own["link_state"] == LinkState.wifi, 0, own["snr"])
        if gains is None:
            return Signal(snr)
        led = segment.serving_row(self._scenario)
        position_m = positions_m(own, self._scenario)
        reception = link.receive(gains, position_m, (led, own["h_eff"]))
        return link.performance(reception).signal._replace(snr=snr)

    def results(self) -> Iterator[Result]:
        if self._bers.count:
            yield self._bers.result()
        if self._capacities.count:
            yield self._capacities.result()
        if self._lacks_gains:
            yield Skipped(
                "orders, expected BERs and capacities on a slow channel",
                "the trace's poses are rounded, or it lacks some users' bodies",
            )


_ENOUGH_BITS = 100  # Counts are whole, so this many tell the rate to 1%.


def lone_rate_bps(segment: Segment, scenario: Scenario) -> Floats:
    """Return the bit rate of a user who has the access point alone, by the reference model."""
    own, order = segment.own, modulations.orders(scenario)[0]
    is_adaptive = scenario.link.order == "adaptive" and "order" in own
    rate_bps = modulations.bit_rate_bps(scenario, own["order"] if is_adaptive else order)
    if scenario.wifi is None:
        return rate_bps
    on_wifi = own["link_state"] == LinkState.wifi
    return np.where(on_wifi, rates.wifi_rate_bps(scenario, own["snr"]), rate_bps)


class AirtimeTests:
    """Tests the bits sent against the rate times the airtime, equations (21) and (25).

    Fractions of a bit carry over, so each step and the running total are right to within one bit.
    """

    def __init__(self, scenario: Scenario, extent: Extent) -> None:
        self._scenario = scenario
        is_shared = scenario.link.share_airtime or scenario.wifi is not None
        self._unseen = extent.missing_users if is_shared else 0
        self._carries = extent.stride == 1 and not self._unseen
        self._sent, self._due = np.zeros((2, len(extent.users)))
        self._most_due, self._has_shared_an_led = 0.0, False
        self._sensitivity = SensitivityTest(scenario, Stage.BIT_RATE)
        self._agreement = Agreement("bits that follow from the rate and the airtime")

    def add(self, segment: Segment) -> None:
        bits, row, scenario = segment.own["bits"], segment.row, self._scenario
        users = segment.users_at_access_point
        self._has_shared_an_led = self._has_shared_an_led or bool(
            np.any((users > 1) & (segment.own["serving_led"] >= 0))
        )
        own = segment.own | {"users_at_access_point": users}
        full = lone_rate_bps(segment, scenario) * scenario.step_s
        least, due = (full * share for share in airtime_bounds(own, scenario, self._unseen))
        self._sensitivity.add(lambda other: lone_rate_bps(segment.thinned(2048), other))
        kept = (bits >= np.floor(least * (1 - ROUNDING))) & (bits <= np.ceil(due * (1 + ROUNDING)))
        if self._carries:
            sent, due = self._sent[row] + np.cumsum(bits), self._due[row] + np.cumsum(due)
            kept &= np.abs(sent - due) <= 1 + ROUNDING * (1 + due)
            self._sent[row], self._due[row] = sent[-1], due[-1]
        self._most_due = max(self._most_due, due.max())
        self._agreement.add(kept)

    def results(self) -> Iterator[Result]:
        keys = self._sensitivity.identifiable_keys
        if self._has_shared_an_led:
            keys.append("link.share_airtime")
        sharp = self._most_due >= _ENOUGH_BITS and not self._unseen
        yield self._agreement.result(*keys if sharp else ())
        if self._unseen:
            yield Skipped("exact shares of airtime", "the slice leaves out some users")


# Equation (18) only models OFDM's clipping. The waveform may behave as if that noise were this many
# times stronger or weaker, and its errors may differ by a further share. Both are choices.
_CLIPPING_FACTOR, _OFDM_TOLERANCE = 1.5, 0.05
_ENOUGH_ERRORS = 100  # So many tell the BER to about 10%.
_SNRS = np.geomspace(1e-3, 1e12, 512)


class ErrorBursts(NamedTuple):
    """How a waveform's bit errors differ from independent errors at the expected BER."""

    bits: float  # The most bits that one wrong symbol or clipped peak is taken to spoil.
    is_modelled: bool  # Whether the expected BER only approximates their mean.

    @classmethod
    def of(cls, scenario: Scenario) -> "ErrorBursts":
        if scenario.link.transmission != "waveform":
            return cls(1, False)
        if scenario.link.modulation == "dco_ofdm":  # One clipped peak spreads over a whole symbol.
            return cls(64, True)
        return cls(float(np.log2(max(modulations.orders(scenario)))), False)


def _ofdm_ber_bounds(segment: Segment, run: Scenario) -> Floats:
    """Return the lowest and highest BER that the waveform may have, shape (2, n).

    They are those of a flat channel that has the same expected BER.
    """
    ber, bounds = segment.expected_ber, np.zeros((2, segment.size))
    for order in modulations.orders(run):
        sent = np.broadcast_to(segment.own.get("order", order) == order, ber.shape)
        flat, low, high = (
            np.log(modulations.ber(run, order, _SNRS[::-1], clipping))
            for clipping in (1, 1 / _CLIPPING_FACTOR, _CLIPPING_FACTOR)
        )
        for bound, other in zip(bounds, (low, high), strict=True):
            bound[sent] = ber[sent] * np.exp(
                np.interp(np.log(ber[sent] + 1e-300), flat, other - flat)
            )
    return bounds * [[1 - _OFDM_TOLERANCE], [1 + _OFDM_TOLERANCE]]


class BitErrorTests:
    """Tests the number of bit errors against Σ bits·BER, and half of the bits without a link."""

    count = 2  # The number of its tests that can fail by chance.

    def __init__(self, scenario: Scenario, run: Scenario) -> None:
        self._bursts, self._is_ook = ErrorBursts.of(run), run.link.modulation == "ook"
        self._run, self._both_ook = run, self._is_ook and scenario.link.modulation == "ook"
        self._sums: Any = Counter()  # Of floats too, which its type does not allow.

    def add(self, segment: Segment) -> None:
        own = segment.own
        linked, bits, errors = own["snr"] > 0, own["bits"], own["bit_errors"]
        low = high = expected = (bits * linked) @ segment.expected_ber
        if self._bursts.is_modelled:
            low, high = _ofdm_ber_bounds(segment, self._run) @ (bits * linked)
        self._sums.update(
            expected_errors=expected,
            fewest=low,
            most=high,
            errors=errors[linked].sum(),
            no_link_bits=bits[~linked].sum(),
            no_link_errors=errors[~linked].sum(),
        )

    def results(self, alpha: float) -> Iterator[Result]:
        # A sum of binomials is less spread than a Poisson count of the same mean.
        sums, burst_bits = self._sums, self._bursts.bits
        errors = float(sums["errors"])
        low = burst_bits * special.gammaincinv(errors / burst_bits, alpha / 2) if errors else 0
        high = burst_bits * special.gammaincinv(errors / burst_bits + 1, 1 - alpha / 2)
        if sums["fewest"]:
            low *= sums["expected_errors"] / sums["most"]
            high *= sums["expected_errors"] / sums["fewest"]
        name = f"bit errors on a link, Σ bits·{'Q(√snr)' if self._is_ook else 'BER'}"
        # A trace of OOK records no BER, so only its errors show the modulation.
        keys = ["link.modulation"] if self._both_ook and errors >= _ENOUGH_ERRORS else []
        yield Finding.of(name, sums["expected_errors"], errors, low, high).about(*keys)
        if bits := float(sums["no_link_bits"]):
            wrong = sums["no_link_errors"] / bits
            margin = np.sqrt(np.log(2 / alpha) / (2 * bits))  # Hoeffding's inequality.
            yield Finding.of(
                "BER without a link", 0.5, wrong, max(wrong - margin, 0), min(wrong + margin, 1)
            )
