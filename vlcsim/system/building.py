"""From a scenario's keys to the parts of its `System`."""

from dataclasses import replace
from functools import partial

import numpy as np

from vlcsim.base.arrays import Bools, Ints
from vlcsim.channel.blockage import Body
from vlcsim.channel.channel import SCREEN, Channel
from vlcsim.channel.multipath import POSES, DiffuseResponse
from vlcsim.geometry.frames import Pose
from vlcsim.geometry.scene import FREE_SPACE, Scene
from vlcsim.link.budget import LinkBudget, shot_noise_a2, thermal_noise_a2
from vlcsim.link.model import HandoverRule, LinkModel
from vlcsim.link.modem import Modem, modulation_named
from vlcsim.link.sinr import Combiner, grid_channels
from vlcsim.link.spectrum import Response
from vlcsim.link.wifi import WifiAccessPoint
from vlcsim.motion import Motion
from vlcsim.motion.mobility.keys import Setting
from vlcsim.motion.orientation import OrientationModel
from vlcsim.motion.postures import DEFAULT, Posture, Postures, default_share
from vlcsim.motion.stationary import StationarySampler
from vlcsim.plugins.quantities import Quantity
from vlcsim.scenario.link import Noise
from vlcsim.scenario.schema import Scenario, users_x_m


def photodiodes(scenario: Scenario) -> tuple[tuple[float, float], ...]:
    """Return the tilt and azimuth of each photodiode on the phone, in degrees."""
    return tuple((d.tilt_deg, d.azimuth_deg) for d in scenario.receiver.photodiodes or ()) or SCREEN


def channel(scenario: Scenario) -> Channel:
    """Return the optical channel, which turns poses into DC gains."""
    leds, receiver, body = scenario.leds, scenario.receiver, scenario.body
    return Channel(
        leds=leds.lamps(),
        receiver_height_m=receiver.nominal_height_m,
        area_m2=receiver.area_cm2 * 1e-4 * receiver.concentrator_gain,
        fov_deg=receiver.fov_deg,
        body=None if body is None else Body(*(float(getattr(body, k)) for k in Body._fields)),
        scene=scene(scenario),
        photodiodes=photodiodes(scenario),
        mrc=receiver.combining == "mrc",
        broadcast=scenario.link.broadcast,
        other_heights_m=partial(_height_range_m, postures(scenario)),
    )


def _height_range_m(own: Postures) -> tuple[float, ...]:
    return own.height_range_m if own.height_varies else ()


def light_meter(scenario: Scenario) -> Channel:
    """Return a channel whose gains, times an LED's flux, are lux: it sees a whole hemisphere."""
    return Channel(
        scenario.leds.lamps(), scenario.receiver.nominal_height_m, 1.0, 90.0, scene=scene(scenario)
    )


def may_serve(scenario: Scenario) -> Bools:
    """Tell which LEDs can ever serve: all that emit light, or in a broadcast LED 0 alone."""
    leds = scenario.leds
    if scenario.link.broadcast:
        return np.arange(leds.number) == 0
    return np.broadcast_to(np.greater(leds.levels or 1, 0), leds.number)


def led_channels(scenario: Scenario) -> Ints:
    """Return each LED's channel. Only LEDs on the same channel interfere."""
    leds, channels = scenario.leds, scenario.link.channels
    if isinstance(channels, tuple):
        return np.array(channels)
    return grid_channels(leds.grid, tuple(leds.grid_spacing_m), channels)[leds.remaining]


def scene(scenario: Scenario) -> Scene:
    return FREE_SPACE if scenario.room is None else scenario.room.scene


def budget(scenario: Scenario) -> LinkBudget:
    """Return S and k of equation (10), from Es/N0, a noise density, or the noise of (9)."""
    if scenario.link.es_n0_db is not None:
        return LinkBudget(10 ** (scenario.link.es_n0_db / 10))
    noise, bandwidth_hz = scenario.noise or Noise(), scenario.link.bandwidth_hz
    assert scenario.leds.watts is not None
    assert bandwidth_hz is not None
    current_a = noise.responsivity_a_w * scenario.leds.watts
    if noise.density_a2_hz is not None:
        return LinkBudget(current_a**2 / (noise.density_a2_hz * bandwidth_hz))
    noise_floor_a2 = shot_noise_a2(
        current_a=noise.background_current_a * noise.i2, bandwidth_hz=bandwidth_hz
    ) + sum(
        thermal_noise_a2(
            bandwidth_hz=bandwidth_hz,
            capacitance_f=noise.capacitance_pf_cm2 * 1e-12 * scenario.receiver.area_cm2,
            temperature_k=noise.temperature_k,
            open_loop_gain=noise.open_loop_gain,
            transconductance_s=noise.transconductance_s,
            channel_noise_factor=noise.channel_noise_factor,
            i2=noise.i2,
            i3=noise.i3,
        )
    )
    signal_shot_a2 = shot_noise_a2(current_a=current_a, bandwidth_hz=bandwidth_hz)
    return LinkBudget(signal=current_a**2 / noise_floor_a2, shot=signal_shot_a2 / noise_floor_a2)


def _users_poses(motion: Motion) -> Pose | None:
    """Return the poses for the mean response of reflected light, if they are known."""
    if motion.why_no_distribution:
        return None
    return StationarySampler.of(motion).equally_likely_poses(POSES)


def link_model(scenario: Scenario, channel: Channel, motion: Motion) -> LinkModel:
    """Return the link model, which turns the channel's gains into SINR, BER and rates."""
    link = scenario.link
    channels = led_channels(scenario) if link.interference else None
    response = Response(
        scenario.leds.bandwidth_hz,
        DiffuseResponse(channel, channels, budget(scenario).signal, partial(_users_poses, motion))
        if channel.reflects
        else None,
        has_delays=link.broadcast and len(channel) > 1,
    )
    uses_spectrum = link.bandwidth_hz is not None or link.modulation == "dco_ofdm"
    combiner = Combiner(
        mrc=scenario.receiver.combining == "mrc",
        channels=channels,
        multipath=uses_spectrum and channel.reflects,
        broadcast_from_m=scenario.leds.positions()
        if uses_spectrum and response.has_delays
        else None,
    )
    modulation = modulation_named(link.modulation, link.bias_ratio)
    order = None if link.order == "adaptive" else int(link.order or modulation.orders[0])
    bits = modulation.bits_per_symbol(order or 4)
    symbol_rate_hz = link.symbol_rate_hz or link.bit_rate_bps / bits
    return LinkModel(
        budget=budget(scenario),
        combiner=combiner,
        modem=Modem(modulation, order, symbol_rate_hz, link.target_ber, response),
        response=response,
        bandwidth_hz=link.bandwidth_hz,
        capacity_kind=link.capacity,
        wifi=_wifi_access_point(scenario),
        min_snr=0.0 if link.min_snr_db is None else 10 ** (link.min_snr_db / 10),
        shares_airtime=link.share_airtime,
        is_broadcast=link.broadcast,
        is_ook=link.modulation == "ook",
        photodiode_count=len(channel.photodiodes),
        simulates_waveform=link.transmission == "waveform",
    )


def _wifi_access_point(scenario: Scenario) -> WifiAccessPoint | None:
    if (wifi := scenario.wifi) is None:
        return None
    x_m, y_m, z_m = wifi.position_m
    # A trace opens without the plugin of a random height, so its range cannot be asked for here.
    heights_m = (own.height_m for own in postures(scenario))
    apart_m = (0.0 if isinstance(own_m, Quantity) else abs(z_m - own_m) for own_m in heights_m)
    return WifiAccessPoint(
        position_m=(x_m, y_m, z_m),
        power_dbm=wifi.power_dbm,
        frequency_hz=wifi.frequency_hz,
        bandwidth_hz=wifi.bandwidth_hz,
        breakpoint_m=wifi.breakpoint_m,
        max_rate_bps=wifi.max_rate_bps,
        least_distance_m=min(apart_m),
    )


def handover_rule(scenario: Scenario) -> HandoverRule:
    """Return the hysteresis margin and the timers of the built-in association."""
    keys = scenario.association
    return HandoverRule(
        hysteresis_db=keys.margin_db,
        time_to_trigger_s=keys.time_to_trigger_s,
        delay_s=keys.delay_s,
        vertical_delay_s=0.0 if scenario.wifi is None else scenario.wifi.delay_s,
        has_policy=bool(keys.policy),
    )


def motion(scenario: Scenario) -> Motion:
    """Return the models of the users' positions and of their receivers' orientations."""
    own = postures(scenario)
    setting = Setting(
        scenario.users,
        scenario.duration_s,
        scenario.step_s,
        users_x_m(scenario),
        scene(scenario),
        posture_varies=own.is_random or own.height_is_random,
    )
    return Motion(scenario.mobility.build(setting), own[0].orientation, own)


def postures(scenario: Scenario) -> Postures:
    """Return the scenario's own posture, and then those of [postures]."""
    x_m, _, z_m = scenario.leds.positions()[0]
    receiver, others = scenario.receiver, scenario.postures or {}
    model = OrientationModel(
        scenario.orientation, (x_m, z_m), receiver.nominal_height_m, scenario.step_s
    )
    body_m = None if scenario.body is None else scenario.body.height_m
    found = [Posture(DEFAULT, default_share(others.values()), receiver.height_m, body_m, model)]
    for name, keys in others.items():
        height_m = receiver.height_m if keys.height_m is None else keys.height_m
        orientation = replace(model, keys=keys.orientation(model.keys))
        own_body_m = body_m and (keys.body_height_m or body_m)
        found.append(Posture(name, keys.share, height_m, own_body_m, orientation))
    return Postures(found)
