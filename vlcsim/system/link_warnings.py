"""Warnings for links whose keys disagree, or that the model cannot describe well."""

import math

import numpy as np
from scipy import constants, special

from vlcsim.base.errors import warn
from vlcsim.link import isi
from vlcsim.link.budget import FEC_BER
from vlcsim.link.model import LinkModel
from vlcsim.link.modem import threshold_snr
from vlcsim.link.modulations import POINTS, Ofdm
from vlcsim.link.spectrum import Response, Signal, capacity_bps
from vlcsim.scenario.schema import Scenario
from vlcsim.system.system import System

# These three are choices. A smaller ISI penalty or delay spread gets no warning.
_HARMLESS_DB = 0.5
_HARMLESS_SPREAD = 0.02  # As a share of an OFDM symbol, which a cyclic prefix would cost.
_LOCAL_HEIGHTS = 3  # One LED's diffuse light stays in a square this many room heights wide.


def warn_of_model_limits(scenario: Scenario, system: System) -> None:
    """Warn of intersymbol interference, of rates above the capacity, and of a hidden outage."""
    _warn_of_isi(scenario, system)
    _warn_of_rates_above_capacity(scenario, system)
    _warn_of_steps_without_bits(scenario, system.link)


def _dispersion(system: System) -> isi.Dispersion:
    """Estimate the impulse response of a level receiver that is near the middle LED.

    The diffuse light is that of an integrating sphere. Paths are not traced, so that a scenario
    loads quickly.
    """
    channel, broadcast = system.channel, system.link.is_broadcast
    # The lowest receiver has the least direct light beside the diffuse light.
    room, up_m = channel.scene, np.array([0, 0, channel.height_range_m[0]])
    leds_m = channel.positions_m - up_m
    middle_m = leds_m[np.linalg.norm(leds_m - leds_m.mean(axis=0), axis=1).argmin()]
    senders_m = leds_m if broadcast else middle_m[None]
    receiver_m = middle_m * [1, 1, 0] + [middle_m[2] / 3, 0, 0]
    if not room.is_convex:
        if not room.visible(receiver_m + up_m, middle_m + up_m):
            receiver_m[0] = middle_m[0]
        if (in_sight := room.visible(receiver_m + up_m, senders_m + up_m)).any():
            senders_m = senders_m[in_sight]
    rays_m = senders_m - receiver_m
    paths_m = np.maximum(np.linalg.norm(rays_m, axis=1), 1e-3)
    cosines = np.abs(rays_m[:, 2]) / paths_m
    direct = cosines ** (channel.leds.order + 1) / paths_m**2
    direct[cosines < min(channel.cos_fov, cosines.max())] = 0
    direct = direct * (channel.leds.peak_m2 or channel.leds.scale_m2) + 1e-300
    diffuse = diffuse_s = 0.0
    if room.reflects:
        size_m = room.similar_box_m
        if not broadcast:
            size_m = np.minimum(size_m, _LOCAL_HEIGHTS * size_m[2])
        reflectance = min(room.mean_reflectance, 1 - 1e-9)
        bounces = room.bounces or math.inf
        returned = reflectance * (1 - reflectance**bounces) / (1 - reflectance)
        area_m2 = 2 * (size_m.prod() / size_m).sum()
        diffuse = (len(leds_m) if broadcast else 1) * returned * (1 - channel.cos_fov**2) / area_m2
        free_path_m = 4 * size_m.prod() / area_m2
        diffuse_s = free_path_m / constants.c * min(-1 / math.log(reflectance), bounces)
    strong = np.argsort(-direct)[:32]  # The others add little, and would slow the loading.
    return isi.Dispersion(
        tuple(direct[strong] / (direct[strong].sum() + diffuse)),
        tuple((paths_m[strong] - paths_m.min()) / constants.c),
        diffuse_s,
        1 / (2 * math.pi * (system.link.response.led_bandwidth_hz or math.inf)),
    )


def _warn_of_isi(scenario: Scenario, system: System) -> None:
    link = system.link
    causes = {
        "the LEDs' low-pass (leds.bandwidth_hz)": scenario.leds.bandwidth_hz is not None,
        "reflections (room.reflectance)": link.response.diffuse is not None,
        "the LEDs' different delays (link.broadcast)": link.response.has_delays,
    }
    if not any(causes.values()):
        return
    dispersion, rate_hz = _dispersion(system), link.modem.symbol_rate_hz
    key = "link.bit_rate_bps" if scenario.link.symbol_rate_hz is None else "link.symbol_rate_hz"
    opening = (
        f"{key}: at {rate_hz:.3g} symbols a second there is intersymbol interference from "
        f"{' and '.join(cause for cause, applies in causes.items() if applies)}."
    )
    if isinstance(link.modem.modulation, Ofdm):
        delay_s = np.dot(dispersion.shares, dispersion.delays_s)
        spread = max(dispersion.led_s, dispersion.diffuse_s, delay_s) * rate_hz / POINTS
        if spread > _HARMLESS_SPREAD:
            warn(
                f"{opening} The delay spread is {spread:.0%} of an OFDM symbol, and the model has "
                "no cyclic prefix, so its rates are too high by at least that. Lower the rate."
            )
        return
    # A receiver that integrates over a symbol has the noise bandwidth rate / 2. Where the
    # scenario gives it more than that, the difference makes up for some of the ISI.
    noise_ratio = 1.0
    if scenario.link.es_n0_db is None and not link.has_interference:
        noise_ratio = min(rate_hz / 2 / (link.bandwidth_hz or math.inf), 1.0)
    is_ppm, pulse = scenario.link.modulation == "ppm", dispersion.pulse(rate_hz)
    order = int(link.modem.orders[-1])
    if link.modem.is_adaptive and not is_ppm:
        order = max(_reachable_orders(scenario, system), default=2)
    penalty_db = isi.penalty_db(pulse, order, is_ppm=is_ppm, noise_ratio=noise_ratio)
    if penalty_db >= _HARMLESS_DB:
        ber = special.ndtr(special.ndtri(isi.REFERENCE_BER) * 10 ** (-penalty_db / 20))
        warn(
            f"{opening} The bit errors leave it out. Without an equaliser it costs about "
            f"{penalty_db:.1f} dB at order {order}, so that a BER of {isi.REFERENCE_BER:.0e} would "
            f'be {ber:.0e}. Lower the rate, or use link.modulation = "dco_ofdm".'
        )


def _reachable_orders(scenario: Scenario, system: System) -> dict[int, float]:
    """Return the lowest SNR at which each order delivers its bits, if some pose can have it."""
    link, modem, channel = system.link, system.link.modem, system.channel
    ber = min(scenario.link.target_ber, FEC_BER) if modem.is_adaptive else FEC_BER
    corner = (scenario.leds.bandwidth_hz or math.inf) / modem.symbol_rate_hz
    highest = link.budget.snr(np.array(channel.highest_gain * (2 if channel.reflects else 1)))
    needed = {int(m): threshold_snr(modem.modulation, int(m), ber, corner) for m in modem.orders}
    return {order: snr for order, snr in needed.items() if snr <= highest}


def _warn_of_rates_above_capacity(scenario: Scenario, system: System) -> None:
    link = system.link
    if link.bandwidth_hz is None or not (needed := _reachable_orders(scenario, system)):
        return
    modem, snr = link.modem, np.array(list(needed.values()))
    band = Response(scenario.leds.bandwidth_hz).over(0, link.bandwidth_hz)
    limit_bps = capacity_bps(
        Signal(snr), band, bandwidth_hz=link.bandwidth_hz, kind=link.capacity_kind
    )
    rate_bps = modem.symbol_rate_hz * np.array(list(map(modem.modulation.bits_per_symbol, needed)))
    worst = (rate_bps / limit_bps).argmax()
    if rate_bps[worst] <= limit_bps[worst]:
        return
    key = "link.bit_rate_bps" if scenario.link.symbol_rate_hz is None else "link.symbol_rate_hz"
    reason = (
        f"{modem.symbol_rate_hz:.3g} symbols a second need a bandwidth of at least half that. "
        "Lower the rate, or raise the bandwidth."
    )
    if modem.symbol_rate_hz <= 2 * link.bandwidth_hz:
        reason = "The bit errors leave out the LEDs' low-pass (leds.bandwidth_hz). Lower the rate."
        if link.capacity_kind == "imdd":
            reason = (
                'link.capacity = "imdd" is a lower bound, with half as many samples a second as '
                'the bandwidth allows. Lower the rate, or use "shannon".'
            )
    warn(
        f"{key}, link.bandwidth_hz and link.capacity disagree: at an SNR of "
        f"{10 * math.log10(snr[worst]):.1f} dB the link delivers {rate_bps[worst] / 1e6:.3g} "
        f"Mbit/s, but its capacity is {limit_bps[worst] / 1e6:.3g} Mbit/s. {reason}"
    )


def _warn_of_steps_without_bits(scenario: Scenario, link: LinkModel) -> None:
    modem, min_snr_db = link.modem, scenario.link.min_snr_db
    if not modem.is_adaptive or min_snr_db is None:
        return
    order, target_ber = int(modem.orders[0]), scenario.link.target_ber
    needed_db = 10 * math.log10(threshold_snr(modem.modulation, order, target_ber))
    if min_snr_db < needed_db - 0.05 < math.inf:
        warn(
            f"link.min_snr_db is {min_snr_db:g} dB, but the most robust order, {order}, needs at "
            f"least {needed_db:.1f} dB for link.target_ber. Steps between the two carry no bits, "
            "yet are no outage. Raise link.min_snr_db, or report zero_rate_probability."
        )
