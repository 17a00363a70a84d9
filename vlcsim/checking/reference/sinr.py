"""From gains to the SINR: equations (9) to (14).

Gains have the shape (photodiodes, LEDs, n). Noise and interference are in units of a squared gain,
which is the photocurrent's variance over (responsivity × the LED's power)².
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import constants

from vlcsim.base.arrays import Bools, Floats, Ints
from vlcsim.checking.reference.gains import combined, transmitted
from vlcsim.checking.reference.sources import led_channels, power_w
from vlcsim.scenario import Scenario
from vlcsim.scenario.link import Noise


def noise(scenario: Scenario, light: Floats) -> Floats:
    """Return equation (9) for a photodiode whose shot noise comes from this sum of gains."""
    link, keys = scenario.link, scenario.noise or Noise()
    if link.es_n0_db is not None:
        return np.full(light.shape, 10 ** (-link.es_n0_db / 10))
    assert link.bandwidth_hz is not None
    b, current_a = link.bandwidth_hz, keys.responsivity_a_w * power_w(scenario)
    if keys.density_a2_hz is not None:
        return np.full(light.shape, keys.density_a2_hz * b / current_a**2)
    kt = constants.k * keys.temperature_k
    capacitance_f = keys.capacitance_pf_cm2 * 1e-12 * scenario.receiver.area_cm2
    shot = 2 * constants.e * b * (current_a * light + keys.background_current_a * keys.i2)
    resistor = 8 * np.pi * kt * capacitance_f * keys.i2 * b**2 / keys.open_loop_gain
    transistor = 16 * np.pi**2 * kt * keys.channel_noise_factor / keys.transconductance_s
    transistor *= capacitance_f**2 * keys.i3 * b**3
    return (shot + resistor + transistor) / current_a**2


def snr(scenario: Scenario, gain: Floats) -> Floats:
    """Return equation (10), for a combined gain and no interference."""
    return gain**2 / noise(scenario, gain)


def of_serving(gains: Floats, serving: Ints) -> Floats:
    """Return the serving LED's gains, shape (photodiodes, n); 0 where `serving` is −1."""
    return np.where(serving >= 0, gains[:, serving, np.arange(serving.size)], 0)


def interferers(scenario: Scenario, serving: Ints) -> Bools:
    """Tell which other LEDs are on the serving LED's channel, shape (LEDs, n)."""
    channel = led_channels(scenario)
    return (channel[:, None] == channel[serving]) & (np.arange(channel.size)[:, None] != serving)


def disturbance(scenario: Scenario, gains: Floats, serving: Ints) -> Floats:
    """Return each photodiode's noise plus interference, shape (photodiodes, n)."""
    interference = (gains**2 * interferers(scenario, serving)).sum(axis=1)
    return noise(scenario, gains.sum(axis=1)) + interference


def weights(scenario: Scenario, own: Floats, disturbance: Floats) -> Floats:
    """Return equation (11). All shapes are (photodiodes, n)."""
    if scenario.receiver.combining == "mrc":
        return own / disturbance
    return 1.0 * (np.arange(len(own))[:, None] == (own**2 / disturbance).argmax(axis=0))


def combined_disturbance(weight: Floats, noise: Floats, interfering: Floats) -> Floats:
    """Return the denominator of equation (12). `interfering` is 0 for all but the interferers.

    The photodiodes' noises are independent, but an interferer is the same signal at all of them.
    """
    amplitudes = (weight[:, None] * interfering).sum(axis=0)
    return (weight**2 * noise).sum(axis=0) + (np.abs(amplitudes) ** 2).sum(axis=0) + 1e-300


def sinrs(
    scenario: Scenario, gains: Floats, serving: Ints, responses: Iterable[Floats]
) -> Iterator[Floats]:
    """Yield equation (14) for each of the responses H(f), which have the shape of the gains.

    The weights and the noise follow from the DC gains. `serving` has the shape (n,).
    """
    if scenario.link.broadcast:
        serving = np.minimum(serving, 0)
    own = of_serving(transmitted(scenario, gains), serving)
    if scenario.link.interference:
        noises, others = noise(scenario, gains.sum(axis=1)), interferers(scenario, serving)
        weight = weights(scenario, own, disturbance(scenario, gains, serving))
    else:
        noises, others = noise(scenario, combined(scenario, own)), np.zeros((0, serving.size), bool)
        weight = weights(scenario, own, noises)
    for response in responses:
        signal = (weight * of_serving(transmitted(scenario, response), serving)).sum(axis=0)
        interfering = response[:, : len(others)] * others
        yield np.abs(signal) ** 2 / combined_disturbance(weight, noises, interfering)


def sinr(scenario: Scenario, gains: Floats, serving: Ints) -> Floats:
    """Return equation (12), shape (n,)."""
    return next(sinrs(scenario, gains, serving, [gains]))


def response(scenario: Scenario, hz: float, gains: Floats, delay_s: Floats) -> Floats:
    """Return equation (13), complex, for the delays of the lines of sight, shape (LEDs, n).

    `gains` may include the reflected response at `hz`, with its phase relative to those delays.
    """
    low_pass = 1 / (1 + 1j * hz / (scenario.leds.bandwidth_hz or np.inf))
    return low_pass * gains * np.exp(-2j * np.pi * hz * delay_s)
