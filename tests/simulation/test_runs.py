"""Whole runs: what must hold for any scenario, and what must not depend on what."""

import gc
import tomllib
import weakref

import brute_force
import numpy as np
import pytest
import xarray as xr
from support import ROOT, corridor, normal, uniform

import vlcsim
from vlcsim.simulation import world
from vlcsim.traces.layout import LinkState

POSE = ["x", "y", "heading", "tilt", "azimuth", "roll"]
SEEDS = range(40)


def random_scenario(seed, **overrides):
    return vlcsim.load_scenario(brute_force.random_scenario(np.random.default_rng(seed)), overrides)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_scenario_gives_a_sound_trace_that_runs_again(seed):
    scenario = random_scenario(seed)
    trace = vlcsim.simulate(scenario)
    assert all(np.isfinite(variable).all() for variable in trace.values())
    assert ((trace.bit_errors >= 0) & (trace.bit_errors <= trace.bits)).all()
    assert (trace.h_eff <= trace.h_best).all()
    assert ((trace.h_eff > 0) == (trace.link_state == LinkState.served)).all()
    assert ((trace.serving_led < 0) == (trace.h_best == 0)).all()
    if scenario.body is None:
        gain = brute_force.gains_of(trace, scenario)
        np.testing.assert_allclose(trace.h_best, gain.max(axis=-1), rtol=1e-9, atol=1e-40)
        if scenario.trace.per_led:
            np.testing.assert_allclose(trace.gain, gain, rtol=1e-9, atol=1e-40)
    assert vlcsim.simulate(tomllib.loads(trace.attrs["scenario"])).identical(trace)
    assert 0 <= vlcsim.summarize(trace).no_link_probability <= 1


@pytest.mark.parametrize("seed", SEEDS)
def test_block_size_changes_nothing_and_a_longer_run_extends_a_shorter(seed, monkeypatch):
    scenario = random_scenario(seed)
    whole = vlcsim.simulate(scenario)
    monkeypatch.setattr("vlcsim.simulation.world.MAX_BLOCK_SAMPLES", 13 + seed)
    longer = vlcsim.simulate(random_scenario(seed, duration_s=2 * scenario.duration_s))
    xr.testing.assert_equal(longer.isel(time=slice(whole.sizes["time"])), whole)


@pytest.mark.parametrize("name", ["corridor", "office"])
def test_groups_of_users_who_reuse_arrays_get_the_trace_of_single_users(name, monkeypatch):
    scenario = vlcsim.load_scenario(name, {"users": 11, "duration_s": 2.5})
    monkeypatch.setattr(world, "_GROUP_SAMPLES", 1)
    single = vlcsim.Simulation(scenario).run()  # Users whom a process can read reuse no array.
    monkeypatch.setattr(world, "_GROUP_SAMPLES", 300)
    monkeypatch.setattr(world, "MAX_BLOCK_SAMPLES", 100)
    xr.testing.assert_equal(vlcsim.simulate(scenario), single)


@pytest.mark.parametrize("seed", range(8))
def test_another_user_or_link_leaves_the_walks_as_they_were(seed):
    before = vlcsim.simulate(random_scenario(seed, users=2))
    other_link = {"link.bit_rate_bps": 77, "association": {"delay_s": 1}, "receiver.fov_deg": 50}
    after = vlcsim.simulate(random_scenario(seed, users=3, **other_link))
    xr.testing.assert_equal(after[POSE].isel(user=[0, 1]), before[POSE])


def test_users_and_seeds_differ():
    tilts = [vlcsim.simulate(corridor(users=2, seed=seed)).tilt.to_numpy() for seed in (0, 1)]
    assert np.unique(tilts).size == np.size(tilts)


@pytest.mark.parametrize("seed", range(8))
def test_streamed_trace_is_the_one_in_memory_for_plain_xarray(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("vlcsim.simulation.world.MAX_BLOCK_SAMPLES", 50)
    vlcsim.simulate(random_scenario(seed), output=tmp_path / "é 1.nc").close()
    stored = xr.load_dataset(tmp_path / "é 1.nc")
    xr.testing.assert_identical(stored, vlcsim.simulate(random_scenario(seed)))
    assert all({"units", "long_name"} <= v.attrs.keys() for v in stored.variables.values())
    assert [path.name for path in tmp_path.iterdir()] == ["é 1.nc"]


@pytest.mark.parametrize("seed", range(12))
def test_skipping_far_leds_finds_the_same_strongest(seed):
    rng = np.random.default_rng(seed)
    positions = rng.uniform([0, -2, 2], [100, 2, 4], (150, 3))
    row = {"count": 150, "spacing_m": rng.uniform(0.3, 3), "height_m": 3}
    changes = {
        "leds": row if seed % 2 else {"positions_m": positions.tolist()},
        "leds__half_power_angle_deg": rng.uniform(15, 80),
        "receiver__fov_deg": rng.uniform(3, 90),
        "mobility": {"model": "drop", "dwell_s": 0.01, "x_m": uniform(-20, 120)},
        "orientation": {"tilt_deg": normal(0, 60), "azimuth_deg": normal(0, 20)},
    }
    every = vlcsim.simulate(corridor(**changes))
    xr.testing.assert_equal(
        vlcsim.simulate(corridor(trace__per_led=False, **changes)), every.drop_vars("gain")
    )


@pytest.mark.parametrize("blocks_others", [True, False])
def test_blockage_by_bodies_agrees_with_ray_marching(blocks_others):
    changes = {"duration_s": 30, "step_s": 1, "users": 5, "body.blocks_others": blocks_others}
    scenario = vlcsim.load_scenario(
        ROOT / "scenarios" / "office.toml", changes | {"mobility.x_m": uniform(4, 8)}
    )
    trace = vlcsim.simulate(scenario)
    clear, leds = brute_force.gains_of(trace, scenario), scenario.leds.positions()
    heading, gain = np.radians(trace.heading.to_numpy()), trace.gain.to_numpy()
    places = np.stack([trace.x, trace.y], axis=-1)
    axes = places - 0.3 * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    blocked_rays = 0
    for user, time, led in np.argwhere(clear):
        bodies = axes[:, time] if blocks_others else axes[[user], time]
        receiver = np.append(places[user, time], 1.2)
        depth = max(brute_force.march(receiver, leds[led], axis, 0.15, 1.75) for axis in bodies)
        if abs(depth) > 0.01:
            blocked_rays += depth > 0
            assert gain[user, time, led] / clear[user, time, led] == pytest.approx(int(depth < 0))
    assert blocked_rays > 50


@pytest.mark.parametrize("channels", [1, 2, 8])
def test_interference_comes_from_the_other_leds_on_the_channel(channels):
    wide = {"receiver__fov_deg": 85, "link__channels": channels, "link__interference": True}
    trace = vlcsim.simulate(corridor(**wide))
    rivals = (trace.led % channels == trace.serving_led % channels) & (
        trace.led != trace.serving_led
    )
    expected = trace.h_eff**2 / (10**-12.5 + (trace.gain**2 * rivals).sum("led"))
    np.testing.assert_allclose(trace.snr, expected)


def test_users_on_one_led_share_its_airtime():
    trace = vlcsim.simulate(corridor(users=6, link__share_airtime=True))
    led = trace.serving_led.to_numpy()
    sharers = np.where(led < 0, 1, (led[:, None] == led).sum(axis=1))
    assert sharers.max() > 1
    assert abs(trace.bits - 1000 / sharers).max() < 1
    assert abs(trace.bits.sum("time") - (1000 / sharers).sum(axis=1)).max() <= 1


def test_a_finished_block_is_freed_without_the_garbage_collector(monkeypatch):
    blocks, make = weakref.WeakSet(), world.Block
    monkeypatch.setattr(world, "MAX_BLOCK_SAMPLES", 100)
    monkeypatch.setattr(world, "Block", lambda *a, **k: blocks.add(made := make(*a, **k)) or made)
    alive = []
    gc.disable()
    try:
        vlcsim.simulate(corridor(users=2, body={}), progress=lambda _: alive.append(len(blocks)))
    finally:
        gc.enable()
    assert (len(alive), max(alive)) == (40, 1)


def test_the_users_of_a_finished_run_are_freed_without_the_garbage_collector(monkeypatch):
    people, make = weakref.WeakSet(), world.Person
    monkeypatch.setattr(world, "Person", lambda *a: people.add(made := make(*a)) or made)
    scenario, alive = corridor(users=2, body={}), []
    vlcsim.simulate(scenario)  # Compiling a loop may keep its caller's variables alive.
    gc.collect()
    gc.disable()
    try:
        vlcsim.simulate(scenario, progress=lambda _: alive.append(len(people)))
        assert (alive[-1], len(people)) == (2, 0)
    finally:
        gc.enable()


@pytest.mark.parametrize(("before", "during"), [(700, 100_000), (0, 0), (10**6, 10**6)])
def test_a_run_restores_the_threshold_of_the_garbage_collector(before, during):
    def fail(_):
        raise KeyError(gc.get_threshold())

    original = gc.get_threshold()
    gc.set_threshold(before, 11, 12)
    try:
        with pytest.raises(KeyError) as caught:
            vlcsim.simulate(corridor(), progress=fail)
        assert caught.value.args == ((during, 11, 12),)
        assert gc.get_threshold() == (before, 11, 12)
    finally:
        gc.set_threshold(*original)
