"""Validation that spans several sections of a scenario. Each error starts with the key to change.

Single keys and sections are validated by `vlcsim.scenario`.
"""

import math

import numpy as np

from vlcsim.base.errors import VlcsimError, warn
from vlcsim.base.fields import FARTHEST_M
from vlcsim.link.modem import modulation_named
from vlcsim.link.modulations import Ppm
from vlcsim.scenario.schema import Scenario
from vlcsim.system import posture_rules, room_rules
from vlcsim.system.link_warnings import warn_of_model_limits
from vlcsim.system.system import System, system_of

MAX_SAMPLES = 10**10
MAX_WAVEFORM_BITS = 10**11
_MAX_BITS = 1e18  # A trace counts bits in 64-bit integers.
_HOPELESS_SNR_DB = -20  # OOK's BER is 0.46 there.


def enforce(scenario: Scenario) -> None:
    """Raise VlcsimError if the scenario's keys disagree, and warn of likely mistakes."""
    _enforce_budget(scenario)
    _enforce_channels(scenario)
    _enforce_modulation(scenario)
    system = system_of(scenario)  # Only a scenario that has passed those can be compiled.
    _enforce_size(system)
    if system.traffic is not None:
        system.traffic.enforce(
            users=system.users, step_s=system.step_s, duration_s=scenario.duration_s
        )
    _enforce_positions(scenario)
    scenario.mobility.refuse_stray_keys()
    system.motion.mobility.enforce()
    room_rules.enforce_leds(scenario)
    posture_rules.enforce(scenario)
    room_rules.enforce(scenario)
    warn_of_model_limits(scenario, system)
    _enforce_bits(system)
    _warn_of_radians(scenario)
    _warn_of_darkness(system)


def _enforce_size(system: System) -> None:
    samples = system.sample_count * system.users
    if samples == 0:
        raise VlcsimError("duration_s: the run would hold no sample. Make it at least step_s.")
    if samples > MAX_SAMPLES:
        raise VlcsimError(
            f"duration_s: {samples:.3g} samples (users × duration_s / step_s) are past the limit "
            "of 1e10 samples. Shorten the run, or lengthen step_s."
        )


def _enforce_bits(system: System) -> None:
    link, time_s = system.link, system.sample_count * system.users * system.step_s
    bits = time_s * max(link.modem.bit_rates_bps[-1], link.modem.symbol_rate_hz)
    if link.simulates_waveform and bits > MAX_WAVEFORM_BITS:
        raise VlcsimError(
            f"link.transmission: {bits:.3g} bits are past the limit of 1e11 waveform bits. "
            'Use "binomial", which gives the same statistics at any bit rate.'
        )
    if (bits := time_s * link.peak_bit_rate_bps) > _MAX_BITS:
        raise VlcsimError(
            f"link.bit_rate_bps: {bits:.3g} bits are past the limit of 1e18 that a trace can "
            "count. Lower the rate, or shorten the run."
        )


def _enforce_positions(scenario: Scenario) -> None:
    for key in ("x_m", "y_m"):
        position = getattr(scenario.mobility, key)
        # The far tails of a distribution may be anywhere.
        if position and abs(far_m := max(position.distribution.span(0.01), key=abs)) > FARTHEST_M:
            raise VlcsimError(
                f"mobility.{key}: users reach {far_m:g} m, past the limit of ±{FARTHEST_M:g} m. "
                "Give the position in metres, from an origin near the LEDs."
            )


def _enforce_budget(scenario: Scenario) -> None:
    physical = {"leds.power_w": scenario.leds.power_w, "noise": scenario.noise}
    given = [key for key, value in physical.items() if value is not None]
    if scenario.link.es_n0_db is not None and given:
        raise VlcsimError(
            f"link.es_n0_db: it sets the SNR, and so does {given[0]}. Keep either es_n0_db, or "
            "leds.power_w with link.bandwidth_hz. --set KEY=None removes a key."
        )
    if scenario.link.es_n0_db is None and not (scenario.leds.watts and scenario.link.bandwidth_hz):
        raise VlcsimError(
            "link: the SNR is not set. Give link.es_n0_db, or both leds.power_w and "
            "link.bandwidth_hz. A flux, or a file, can stand for the power."
        )


def _enforce_channels(scenario: Scenario) -> None:
    link, leds = scenario.link, scenario.leds.number
    if link.channels == 0 or (isinstance(link.channels, tuple) and len(link.channels) != leds):
        raise VlcsimError(
            f"link.channels: give their number, at least 1, or list one for each of {leds} LEDs."
        )
    clashes = {
        "link.interference": link.interference,
        "[association]": not scenario.association.is_ideal and scenario.wifi is None,
    }
    for other in (key for key, is_set in clashes.items() if is_set and link.broadcast):
        raise VlcsimError(
            "link.broadcast: LEDs that all send one signal neither interfere nor hand over. "
            f"Remove it, or {other}."
        )


def _enforce_modulation(scenario: Scenario) -> None:
    link = scenario.link
    if link.modulation == "ook":
        is_offered, choices = link.order in (None, 2), '2, or choose "pam"'
    else:
        orders = modulation_named(link.modulation, link.bias_ratio).orders
        is_offered = link.order in (None, "adaptive", *orders)
        choices = f'{", ".join(map(str, orders))} or "adaptive"'
    if not is_offered:
        raise VlcsimError(
            f"link.order: {link.modulation} has no order {link.order}. Give {choices}."
        )
    if link.symbol_rate_hz is not None and "bit_rate_bps" in link.model_fields_set:
        raise VlcsimError(
            "link.symbol_rate_hz: it sets the rate, and so does link.bit_rate_bps. Keep one; "
            "--set KEY=None removes a key."
        )
    if link.order == "adaptive" and link.symbol_rate_hz is None:
        raise VlcsimError(
            'link.order: "adaptive" has no one bit rate. Give link.symbol_rate_hz in place of '
            "link.bit_rate_bps."
        )
    if link.capacity != "shannon" and link.bandwidth_hz is None:
        raise VlcsimError("link.capacity: a capacity needs a bandwidth. Give link.bandwidth_hz.")


def _warn_of_radians(scenario: Scenario) -> None:
    half_angles = {
        "receiver.fov_deg": scenario.receiver.fov_deg,
        "leds.half_power_angle_deg": scenario.leds.half_power_angle_deg,
    }
    suspects = [key for key, angle in half_angles.items() if angle <= posture_rules.RIGHT_ANGLE_RAD]
    suspects += posture_rules.angles_like_radians(scenario)
    if suspects:
        warn(
            f"{', '.join(suspects)}: this looks like radians, but angles are in degrees. "
            "If it is radians, multiply by 57.3."
        )


def _warn_of_darkness(system: System) -> None:
    link, modem = system.link, system.link.modem
    best_db = 10 * math.log10(link.budget.snr(np.array(system.channel.highest_gain)) + 1e-300)
    peak_to_mean = modem.orders[0] if isinstance(modem.modulation, Ppm) else 1
    if best_db + 20 * math.log10(peak_to_mean) < _HOPELESS_SNR_DB:
        warn(
            f"Even right under an LED the SNR is {best_db:.0f} dB, so half of the bits are wrong. "
            "link.es_n0_db is at the transmitter, usually 110 to 140, and area_cm2 is in cm²."
        )
