"""The link model: the one path from gains and an access point to SINR, BER, rate and outage.

It has two stages. `LinkModel.receive` sums up the gains at each sample, which does not depend on
the transmitted power. `LinkModel.performance` then applies a link budget, so the integration can
try many powers on the same poses.

An access point is an LED's number or `WIFI`, and `NO_LINK` stands for none.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Ints, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.base.parallel import CachedWithoutLock
from vlcsim.channel.channel import ChannelGains
from vlcsim.link.budget import FEC_BER, LinkBudget, ook_snr
from vlcsim.link.modem import Modem, ModulationChoice
from vlcsim.link.sinr import Combiner, Position, SinrTerms
from vlcsim.link.spectrum import Band, Response, Signal, capacity_bps
from vlcsim.link.wifi import WifiAccessPoint

NO_LINK, WIFI = -1, -2

NO_BER_CURVE = (
    "With an adaptive order or Wi-Fi, more power changes which bits are sent, so the BER is no "
    "falling curve of Es/N0. Give a fixed link.order, without [wifi]."
)


def is_outage(on_led: Bools, snr: Values, min_snr: float, on_wifi: Bools | None = None) -> Bools:
    """Tell which samples are an outage: equation (22) of the system model.

    Args:
        on_led: Whether an LED serves the user. None does during the interruption by a handover.
        snr: The linear SINR. It is not read if `min_snr` is 0.
        min_snr: The lowest usable linear SINR.
        on_wifi: Whether Wi-Fi serves the user, which is never an outage.
    """
    outage = ~on_led | (snr < min_snr) if min_snr else ~on_led
    return outage if on_wifi is None else outage & ~on_wifi


class HandoverRule(NamedTuple):
    """When a user changes their access point: equation (23) of the system model."""

    hysteresis_db: float  # The hysteresis margin, by which another LED must be stronger.
    time_to_trigger_s: float  # For how long it must be stronger.
    delay_s: float  # The interruption by a handover between LEDs.
    vertical_delay_s: float  # The interruption by a change to or from Wi-Fi.
    has_policy: bool  # Whether a plugin's policy may take over from this rule.

    @property
    def is_ideal(self) -> bool:
        """Whether a user who is on an LED is always on the strongest one."""
        return not (self.hysteresis_db or self.time_to_trigger_s or self.delay_s or self.has_policy)


class Reception(NamedTuple):
    """What a receiver gets at n samples, for any link budget. All shapes are (n,)."""

    led: Ints  # The LED that is received, or `NO_LINK`.
    has_line_of_sight: Bools  # To that LED.
    terms: SinrTerms
    wifi_snr: Floats | None = None  # The linear SNR that Wi-Fi would give, in a hybrid network.

    @property
    def gain(self) -> Floats:
        """The DC gain of the LED that is received, and 0 without one."""
        return self.terms.gain

    def snr(self, budget: LinkBudget) -> Floats:
        """Return the linear SINR of the optical link, equation (12)."""
        return self.terms.signal(budget).snr

    @classmethod
    def joined(cls, parts: Sequence["Reception"]) -> "Reception":
        """Return the samples of all parts, one part after the other."""
        led, line_of_sight, terms, wifi_snr = zip(*parts, strict=True)
        return cls(
            np.concatenate(led),
            np.concatenate(line_of_sight),
            SinrTerms.joined(terms),
            None if wifi_snr[0] is None else np.concatenate(wifi_snr),
        )


@dataclass(frozen=True, eq=False)
class LinkModel:
    """The downlink of a scenario, from its LEDs and from its Wi-Fi access point if it has one.

    Attributes:
        budget: The SNR at unit gain, and the shot noise.
        combiner: Combines the photodiodes, and knows which LEDs interfere.
        modem: The modulation, with its orders and bit rates.
        response: What makes the gain depend on frequency.
        bandwidth_hz: The receiver's bandwidth. Without it, the capacity is not defined.
        capacity_kind: The formula of equation (20): "shannon" or "imdd".
        wifi: The Wi-Fi access point, or None.
        min_snr: The lowest usable linear SINR. A link below it is in outage.
        shares_airtime: Whether the users of an LED share its time. Those of Wi-Fi always do.
        is_broadcast: Whether all LEDs send one signal. They then count as the one LED 0.
        is_ook: Whether the scenario names "ook". `modem.is_ook` also holds for PAM of order 2.
        photodiode_count: The number of photodiodes on each receiver.
        simulates_waveform: Whether bit errors come from noisy symbols, or from a binomial draw.
    """

    budget: LinkBudget
    combiner: Combiner
    modem: Modem
    response: Response
    bandwidth_hz: float | None
    capacity_kind: str
    wifi: WifiAccessPoint | None
    min_snr: float
    shares_airtime: bool
    is_broadcast: bool
    is_ook: bool
    photodiode_count: int
    simulates_waveform: bool

    @property
    def is_hybrid(self) -> bool:
        """Whether this is a hybrid network, in which users can change to Wi-Fi."""
        return self.wifi is not None

    @property
    def has_interference(self) -> bool:
        """Whether other LEDs add interference and shot noise, so that `snr` is an SINR."""
        return self.combiner.channels is not None

    @property
    def snr_name(self) -> str:
        """What tables and figures call a trace's `snr`."""
        return "SINR" if self.has_interference else "SNR"

    @property
    def has_shared_access_point(self) -> bool:
        """Whether a user's rate can depend on how many others use the same access point."""
        return self.shares_airtime or self.is_hybrid

    @property
    def ber_follows_power(self) -> bool:
        """Whether the same bits are sent at any power, so that more power never raises the BER."""
        return not (self.is_hybrid or self.modem.is_adaptive)

    @property
    def peak_bit_rate_bps(self) -> float:
        """The highest bit rate of any access point, for a user who has it alone."""
        optical_bps = float(self.modem.bit_rates_bps[-1])
        return optical_bps if self.wifi is None else max(optical_bps, self.wifi.peak_rate_bps)

    @property
    def sinr_follows_from_combined_gains(self) -> bool:
        """Whether one gain for each LED gives the SINR, without the gains of each photodiode."""
        return not self.has_interference or self.photodiode_count == 1

    @property
    def serving_note(self) -> str:
        """What a reader of each LED's share of the time must know, or an empty text."""
        if self.is_broadcast:
            return "In a broadcast all LEDs serve together, and count as LED 0."
        return ""

    def values_per_sample(self, gains: int) -> int:
        """Return about how many numbers a sample takes if each photodiode has this many gains."""
        values = gains * self.photodiode_count
        if self.combiner.mrc and self.has_interference:  # Terms for each pair of photodiodes.
            values += 3 * self.photodiode_count**2
        return values

    def access_point(self, name: Any, leds: int) -> int:
        """Return the access point that a user names: "wifi", or an LED's number below `leds`."""
        if isinstance(name, str) and name == "wifi":
            if not self.is_hybrid:
                raise VlcsimError("the scenario has no [wifi]. Add that section")
            return WIFI
        try:
            number = -1 if isinstance(name, bool) else operator.index(name)
        except TypeError:
            number = -1
        if not 0 <= number < leds:
            shown = name.item() if isinstance(name, np.generic) else name
            raise VlcsimError(
                f"there is no LED {shown!r:.40}. Give a whole number from 0 to {leds - 1}"
            )
        if self.is_broadcast and number:
            raise VlcsimError("in a broadcast all LEDs count as LED 0. Remove link.broadcast")
        return number

    def capacity_bound_bps(self, leds: int) -> float:
        """Return more than any user's capacity: that with all the light of all LEDs, or Wi-Fi's."""
        snr = self.budget.snr(np.array(float(leds)))
        return max((self.bandwidth_hz or 0) * float(np.log2(1 + snr)), self.peak_bit_rate_bps)

    @cached_property
    def band(self) -> Band:
        """The quadrature over frequency that gives the capacity."""
        return self.response.over(0, self.bandwidth_hz or 1)

    def receive(
        self, gains: ChannelGains, position_m: Position, serving: tuple[Ints, Floats] | None = None
    ) -> Reception:
        """Return what the receiver gets from its serving LED, the interferers and Wi-Fi.

        Args:
            gains: The DC gains of n samples. They must include every LED's gain if
                `combiner.needs_every_gain`.
            position_m: The receiver's position at those samples.
            serving: The serving LED and the gain in use, shapes (n,). By default, the strongest
                LED serves.
        """
        led, gain = serving or (gains.best_led, gains.h_best)
        terms = self.combiner.terms(gain, led, gains, position_m)
        wifi_snr = None
        if self.wifi is not None:
            wifi_snr = np.broadcast_to(self.wifi.snr(*position_m), gain.shape)
        return Reception(led, gains.has_line_of_sight(led), terms, wifi_snr)

    def snr_by_led(self, gains: ChannelGains) -> Floats:
        """Return the linear SINR that each LED would give if it served, shape (LEDs, n).

        A broadcast has one row. `gains` must include every LED's gain.
        """
        assert gains.gain is not None
        assert gains.by_photodiode is not None
        gain = gains.h_best[None] if self.is_broadcast else gains.gain
        return self.combiner.snr_by_led(self.budget, gain, gains.by_photodiode)

    def is_optical_outage(self, reception: Reception, budget: LinkBudget | None = None) -> Bools:
        """Tell where the LED gives no usable link: an outage, unless Wi-Fi takes over."""
        snr = reception.snr(budget or self.budget) if self.min_snr else 0.0
        return is_outage(reception.led >= 0, snr, self.min_snr)

    def ideal_access_point(self, reception: Reception, budget: LinkBudget | None = None) -> Ints:
        """Return each sample's access point if handovers have no hysteresis, timer or delay."""
        if self.wifi is None:
            return reception.led
        return np.where(self.is_optical_outage(reception, budget), WIFI, reception.led)

    def airtime(self, access_point: Ints, users: Ints) -> Floats:
        """Return a user's share of the time, 1 / n of equations (21) and (25), shape (n,).

        `users` is the number of users who compete for that access point, this one included.
        """
        return 1 / np.where(self.is_shared(access_point), users, 1)

    def is_shared(self, access_point: Ints) -> Bools:
        """Tell which of these access points divide their time among their users."""
        return np.asarray(access_point != NO_LINK if self.shares_airtime else access_point == WIFI)

    def performance(
        self,
        reception: Reception,
        access_point: Ints | None = None,
        *,
        airtime: Values = 1.0,
        budget: LinkBudget | None = None,
    ) -> "LinkPerformance":
        """Return the SINR, BER and rates of a reception.

        Args:
            reception: From `receive`.
            access_point: Of each sample: the reception's LED, which is the default, or `WIFI`.
            airtime: The user's share of the access point's time.
            budget: Replaces the scenario's link budget, to try another optical power.
        """
        signal = reception.terms.signal(budget or self.budget)
        if access_point is None or reception.wifi_snr is None:
            return LinkPerformance(self, signal, airtime)
        return LinkPerformance(self, signal, airtime, access_point == WIFI, reception.wifi_snr)


@dataclass(frozen=True, eq=False)
class LinkPerformance:
    """A user's link at n samples. Each value has the shape (n,), and is computed when it is read.

    Attributes:
        link: The link model.
        signal: The optical signal. It does not count where the user is on Wi-Fi.
        airtime: The user's share of the access point's time, which is 0 for an absent user.
        on_wifi: Where Wi-Fi serves the user. None stands for nowhere.
        wifi_snr: The linear SNR of Wi-Fi at those samples.
    """

    link: LinkModel
    signal: Signal
    airtime: Values = 1.0
    on_wifi: Bools | None = None
    wifi_snr: Values = 0.0

    def _of_access_point(self, optical: Values | Ints, wifi: Values) -> np.ndarray:
        return np.asarray(
            optical if self.on_wifi is None else np.where(self.on_wifi, wifi, optical)
        )

    @CachedWithoutLock
    def _wifi_bps(self) -> Values:
        return 0.0 if self.link.wifi is None else self.link.wifi.rate_bps(self.wifi_snr)

    @CachedWithoutLock
    def modulation(self) -> ModulationChoice:
        """The order, bit rate and BER of the optical link."""
        return self.link.modem.choose(self.signal)

    @property
    def snr(self) -> Floats:
        """The linear SINR of equation (12), or Wi-Fi's SNR of equation (24)."""
        return self._of_access_point(self.signal.snr, self.wifi_snr)

    @property
    def order(self) -> Ints:
        """The modulation's order, equation (19). It is 0 where the light carries no bits."""
        return self._of_access_point(self.modulation.order, 0)

    @property
    def ber(self) -> Floats:
        """The expected BER, equations (15) to (18). Wi-Fi makes no errors."""
        return self._of_access_point(self.modulation.ber, 0)

    @property
    def bit_rate_bps(self) -> Values:
        """The bit rate while the user has the access point. It is one number if it is fixed."""
        modem = self.link.modem
        fixed_bps = float(modem.bit_rates_bps[0])
        optical_bps = self.modulation.bit_rate_bps if modem.is_adaptive else fixed_bps
        if self.on_wifi is None:
            return optical_bps
        return self._of_access_point(optical_bps, self._wifi_bps)

    @property
    def sent_bps(self) -> Floats:
        """The bit rate times the airtime."""
        return np.broadcast_to(self.bit_rate_bps * self.airtime, self.signal.snr.shape)

    @property
    def delivered_bps(self) -> Floats:
        """The sent rate where forward error correction repairs the errors, equation (21)."""
        if self.link.modem.is_ook and self.on_wifi is None:  # This saves computing the BER.
            return np.where(self.signal.snr >= ook_snr(FEC_BER), self.sent_bps, 0.0)
        return np.where(self.ber <= FEC_BER, self.sent_bps, 0.0)

    @property
    def has_zero_rate(self) -> Bools:
        """Whether no bits are delivered."""
        return self.delivered_bps == 0

    @CachedWithoutLock
    def capacity_bps(self) -> Floats:
        """The capacity of equation (20), or Wi-Fi's rate of equation (25), times the airtime."""
        link = self.link
        assert link.bandwidth_hz is not None
        optical_bps = capacity_bps(
            self.signal, link.band, bandwidth_hz=link.bandwidth_hz, kind=link.capacity_kind
        )
        return self._of_access_point(optical_bps, self._wifi_bps) * self.airtime

    def optical_bits(self, bits: Ints) -> Ints:
        """Return those of each step's bits that are sent by light, and so can arrive wrong."""
        return self._of_access_point(bits, 0)
