"""The sections [association], [link], [noise] and [wifi]."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    Field,
    PlainValidator,
)

from vlcsim.base.fields import (
    Flag,
    Length,
    Name,
    NonNegative,
    Number,
    Options,
    Positive,
    Section,
    Whole,
    one_or_list,
)
from vlcsim.base.keys import Stage, by_one_step, key, plus_and_minus
from vlcsim.scenario.leds import MAX_LEDS, Point

_PERTURBATION_DB = 0.5  # A choice: a level counts as tested if an error of this size would show.


def _has_a_choice_of_leds(scenario: Any) -> bool:
    return scenario.leds.number > 1 and not scenario.link.broadcast


def _has_a_choice_of_access_points(scenario: Any) -> bool:
    return _has_a_choice_of_leds(scenario) or scenario.wifi is not None


def _models_the_amplifier(scenario: Any) -> bool:
    return scenario.noise is None or scenario.noise.density_a2_hz is None


class Association(Section):
    margin_db: Annotated[Number, Field(ge=0, le=300)] = key(
        "The hysteresis margin: how much stronger another LED must be for a handover, in dB of "
        "SNR.",
        default=0,
        stage=Stage.ASSOCIATION,
        perturb=plus_and_minus(_PERTURBATION_DB, low=0, high=math.inf),
        when=_has_a_choice_of_access_points,
    )
    time_to_trigger_s: NonNegative = key(
        "How long another LED must stay stronger by the margin before the handover begins.",
        default=0,
        stage=Stage.ASSOCIATION,
        perturb=by_one_step,
        when=_has_a_choice_of_access_points,
    )
    delay_s: NonNegative = key(
        "How long a handover interrupts the link.",
        default=0,
        stage=Stage.ASSOCIATION,
        perturb=by_one_step,
        when=_has_a_choice_of_leds,
    )
    policy: Name | None = key(
        "The name of a plugin's process that chooses the access points in place of the built-in "
        "rule.",
        default=None,
    )
    options: Options | None = key(
        "The keyword arguments of the policy. They are ignored if there is no policy.",
        default=None,
        when=lambda scenario: scenario.association.policy,
    )

    @property
    def is_ideal(self) -> bool:
        """Whether the strongest LED always serves."""
        return not (self.margin_db or self.time_to_trigger_s or self.delay_s or self.policy)


_Channel = Annotated[Whole, Field(ge=0, le=MAX_LEDS)]


def _order(value: Any) -> int | str:
    if value == "adaptive":
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or value % 1:
        raise ValueError(f'{value!r:.40} does not fit. Give a whole number, or "adaptive"')
    return int(value)


def _another_modulation(modulation: str, scenario: Any) -> list[str]:
    """PAM of order 2 is the same as OOK, so one cannot serve as a wrong value of the other."""
    return ["pam" if modulation == "ppm" else "ppm"]


def _other_channels(channels: int | tuple[int, ...], scenario: Any) -> list[Any]:
    """Return one more channel. For a list, return one channel for all LEDs, and one for each."""
    if isinstance(channels, int):
        return [channels + 1]
    plans = [(0,) * len(channels), tuple(range(len(channels)))]
    return [plan for plan in plans if len(set(plan)) != len(set(channels))] or plans


class Link(Section):
    es_n0_db: Annotated[Number, Field(ge=-300, le=500)] | None = key(
        "Es/N0 at the transmitter, in place of a link budget. The SNR is this ratio times the "
        "square of the gain.",
        default=None,
        stage=Stage.SINR,
    )
    bandwidth_hz: Positive | None = key(
        "The receiver's noise bandwidth, for the link budget and the capacity. It needs the "
        "LEDs' power, flux or file.",
        default=None,
        stage=Stage.SINR | Stage.CAPACITY,
    )
    min_snr_db: Annotated[Number, Field(ge=-1000, le=1000)] | None = key(
        "A step with a lower SNR is an outage. This is the default of every `snr_threshold_db`. "
        "It changes a run only if there is Wi-Fi to fall back on.",
        default=None,
        stage=Stage.ASSOCIATION,
        perturb=plus_and_minus(_PERTURBATION_DB, low=-math.inf, high=math.inf),
    )
    bit_rate_bps: Positive = key(
        "The number of bits that are sent each second.",
        default=100_000,
        stage=Stage.BIT_RATE,
        when=lambda scenario: scenario.link.symbol_rate_hz is None,
    )
    symbol_rate_hz: Positive | None = key(
        "The number of symbols, PPM slots or OFDM samples each second, in place of `bit_rate_bps`.",
        default=None,
        stage=Stage.BIT_RATE,
    )
    modulation: Literal["ook", "pam", "ppm", "dco_ofdm"] = key(
        'The modulation is "ook", "pam", "ppm" or "dco_ofdm".',
        default="ook",
        stage=Stage.BER,
        perturb=_another_modulation,
    )
    order: Annotated[int | str, PlainValidator(_order)] | None = key(
        "The order of the modulation: 2, 4, 8, … up to 1,024 (4, 16, … for the QAM of OFDM), or "
        '"adaptive". The default is the lowest order.',
        default=None,
        stage=Stage.BER,
        perturb=lambda order, _: [16 if order == 4 else 4],
    )
    target_ber: Annotated[Number, Field(ge=1e-15, lt=0.4)] = key(
        "An adaptive order is the fastest one whose BER is at most this value.",
        default=3.8e-3,
        stage=Stage.BER,
        when=lambda scenario: scenario.link.order == "adaptive",
    )
    bias_ratio: Annotated[Number, Field(ge=0.5, le=100)] = key(
        "The DC bias of OFDM, as a multiple of the signal's rms value.",
        default=3,
        stage=Stage.BER,
        when=lambda scenario: scenario.link.modulation == "dco_ofdm",
    )
    capacity: Literal["shannon", "imdd"] = key(
        'The formula of the capacity is "shannon", or "imdd", the bound for intensity '
        "modulation with direct detection.",
        default="shannon",
        stage=Stage.CAPACITY,
        when=lambda scenario: scenario.link.bandwidth_hz,
    )
    transmission: Literal["binomial", "waveform"] = key(
        'How bit errors are simulated. "waveform" draws every bit and its noise. "binomial" '
        "draws only the number of errors in each step.",
        default="binomial",
    )
    interference: Flag = key(
        "Whether the other LEDs on the same channel interfere, as Gaussian noise.",
        default=False,
        stage=Stage.SINR,
    )
    channels: Annotated[int | tuple[int, ...], one_or_list(_Channel)] = key(
        "The frequency reuse, as the number of channels or as a list with the channel of each "
        "LED. With a number, LED j of a row has the channel j mod `channels`, and a grid keeps "
        "LEDs of one channel apart. Each channel has the whole bandwidth.",
        default=1,
        stage=Stage.SINR,
        perturb=_other_channels,
        when=lambda scenario: scenario.link.interference and scenario.leds.number > 1,
    )
    broadcast: Flag = key(
        "Whether all LEDs send the same signal. Their gains then add, there are no handovers, "
        "and together they count as LED 0.",
        default=False,
        stage=Stage.COMBINING,
        when=lambda scenario: scenario.leds.number > 1,
    )
    share_airtime: Flag = key(
        "Whether the users of one LED share its bit rate equally.",
        default=False,
        when=lambda scenario: scenario.users > 1,
    )


class Noise(Section):
    """The photodiode and amplifier of Komine and Nakagawa (2004), as reported."""

    responsivity_a_w: Positive = key(
        "The responsivity of the photodiode.", default=0.53, stage=Stage.SINR
    )
    density_a2_hz: Annotated[Number, Field(ge=1e-40, le=1)] | None = key(
        "The power spectral density of the noise, in place of shot and thermal noise. The noise "
        "is this times the bandwidth.",
        default=None,
        stage=Stage.SINR,
    )
    background_current_a: NonNegative = key(
        "The photocurrent of ambient light. It does not grow with the photodiode's area.",
        default=5100e-6,
        stage=Stage.SINR,
        when=_models_the_amplifier,
    )
    temperature_k: Positive = key(
        "The temperature of the amplifier.",
        default=295,
        stage=Stage.SINR,
        when=_models_the_amplifier,
    )
    capacitance_pf_cm2: Positive = key(
        "The capacitance of the photodiode for each cm² of its area.",
        default=112,
        stage=Stage.SINR,
        when=_models_the_amplifier,
    )
    open_loop_gain: Positive = key(
        "The open-loop voltage gain of the amplifier.",
        default=10,
        stage=Stage.SINR,
        when=_models_the_amplifier,
    )
    transconductance_s: Positive = key(
        "The transconductance of the amplifier's FET, in siemens.",
        default=0.03,
        stage=Stage.SINR,
        when=_models_the_amplifier,
    )
    channel_noise_factor: NonNegative = key(
        "The channel noise factor Γ of the FET.",
        default=1.5,
        stage=Stage.SINR,
        when=_models_the_amplifier,
    )
    i2: Positive = key(
        "The noise-bandwidth factor I₂.",
        default=0.562,
        stage=Stage.SINR,
        when=_models_the_amplifier,
    )
    i3: NonNegative = key(
        "The noise-bandwidth factor I₃.",
        default=0.0868,
        stage=Stage.SINR,
        when=_models_the_amplifier,
    )


class Wifi(Section):
    position_m: Point = key(
        "The position of the access point, as `[x, y, z]`.",
        stage=Stage.RADIO_SNR,
        perturb=lambda point_m, _: [tuple(point_m + move_m) for move_m in 0.1 * np.eye(3)],
    )
    power_dbm: Annotated[Number, Field(ge=-100, le=100)] = key(
        "The transmitted power.",
        default=20,
        stage=Stage.RADIO_SNR,
        perturb=lambda power_dbm, _: [power_dbm + _PERTURBATION_DB],
    )
    frequency_hz: Positive = key("The carrier frequency.", default=2.4e9, stage=Stage.RADIO_SNR)
    bandwidth_hz: Annotated[Positive, Field(ge=1)] = key(
        "The bandwidth of the radio channel.", default=20e6, stage=Stage.RADIO_SNR
    )
    breakpoint_m: Length = key(
        "Beyond this distance, the path loss grows by a further 35 dB for each decade.",
        default=5,
        stage=Stage.RADIO_SNR,
    )
    delay_s: NonNegative = key(
        "How long each vertical handover, to or from Wi-Fi, interrupts the link.",
        default=0.5,
        stage=Stage.ASSOCIATION,
        perturb=by_one_step,
    )
    max_rate_bps: Positive | None = key(
        "An upper limit on the access point's Shannon rate. By default there is none.",
        default=None,
        stage=Stage.BIT_RATE,
    )
