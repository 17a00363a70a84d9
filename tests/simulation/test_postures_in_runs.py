"""Postures and heights in runs, traces, processes, summaries, figures and studies."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.stats import norm
from support import ROOT, assert_95_percent_coverage, cli, normal, uniform

import vlcsim
from vlcsim.presentation.reporting.replay import replay_data
from vlcsim.simulation import world

SEATED = {"share": 0.6, "height_m": 0.7, "tilt_deg": -20}
WALK = {"model": "waypoint", "x_m": uniform(-1, 1), "speed_m_s": 1, "pause_s": 1}
DROP = {"model": "drop", "x_m": uniform(-1, 1), "dwell_s": 0.1}


def scenario(**changes):
    """Return a walker under one LED, who sits in 60% of the pauses. `__` stands for a dot."""
    document = {
        "duration_s": 30,
        "leds": {"positions_m": [[0, 0, 3]]},
        "receiver": {"height_m": 1.2, "fov_deg": 30},
        "orientation": {"frame": "room", "tilt_deg": 0},
        "link": {"es_n0_db": 125, "transmission": "binomial"},
        "mobility": WALK,
        "postures": {"seated": SEATED},
    }
    return vlcsim.load_scenario(document, {k.replace("__", "."): v for k, v in changes.items()})


def crowd(**changes):
    """Return four users with bodies, Wi-Fi and wobbling phones of random heights."""
    seated = {"share": 0.6, "height_m": uniform(0.6, 0.8), "tilt_deg": normal(-40, 8)}
    return scenario(
        users=4,
        duration_s=6,
        leds__positions_m=[[-1, 0, 3], [1, 0, 3]],
        receiver={"height_m": uniform(1, 1.4), "fov_deg": 60},
        orientation={"tilt_deg": normal(-25, 8), "roll_deg": normal(0, 5)},
        body={},
        wifi={"position_m": [0, 2, 3], "delay_s": 0.02},
        link__bandwidth_hz=1e7,
        postures={"seated": seated | {"body_height_m": 1.2}},
        **changes,
    )


def test_each_sample_has_the_height_the_tilt_and_the_gain_of_its_posture():
    trace = vlcsim.simulate(scenario()).isel(user=0)
    assert trace.posture.flag_meanings == "default seated"
    assert trace.posture.flag_values.tolist() == [0, 1]
    seated, x_m = trace.posture.values == 1, trace.x.values
    assert 0 < seated.mean() < 1
    assert not np.diff(x_m)[seated[1:] & seated[:-1]].any()
    assert np.array_equal(trace.z, np.where(seated, 0.7, 1.2))
    assert np.array_equal(trace.tilt, np.where(seated, -20, 0))
    rise_m = 3 - trace.z.values
    toward_led = np.arctan2(-x_m, rise_m)
    incidence = toward_led - np.radians(trace.tilt.values)
    gain = 1e-4 / np.pi / (x_m**2 + rise_m**2) * np.cos(toward_led) * np.cos(incidence)
    np.testing.assert_allclose(trace.h_best, gain * (np.abs(incidence) <= np.pi / 6), rtol=1e-9)


def test_a_trace_has_only_the_variables_that_vary():
    def extra(**changes):
        return {"z", "posture"} & set(vlcsim.simulate(scenario(duration_s=1, **changes)))

    assert extra(postures=None) == set()
    assert extra(postures=None, receiver__height_m=uniform(1, 2)) == {"z"}
    assert extra(postures={"flat": {"share": 0.5, "tilt_deg": 5}}) == {"posture"}


def test_a_seated_body_lets_the_light_pass_over_it():
    # User 1's body is 0.9 m from user 0, where the ray to the LED is 1.45 m above the floor.
    def is_lit(posture):
        simulation = vlcsim.Simulation(
            scenario(
                duration_s=0.1,
                leds__positions_m=[[4, 0, 3]],
                receiver={"height_m": 1, "fov_deg": 90},
                mobility={"places_m": [[0, 0], [1.2, 0]]},
                body={"radius_m": 0.15, "distance_m": 0.3, "height_m": 1.75},
                postures={"seated": {"share": 0, "body_height_m": 1.2}},
            )
        )
        simulation.users[1].set_posture(posture)
        return (simulation.run().h_best[0] > 0).values

    assert is_lit("seated").all()
    assert not is_lit("default").any()


def steered(source):
    simulation = vlcsim.Simulation(source)
    first, second, *_ = simulation.users
    readings = []

    def process():
        for turn in range(14):
            yield simulation.env.timeout(0.373)
            first.set_posture(["seated", "default"][turn % 2])
            if turn % 5 == 3:
                first.walk_to(turn / 14, 0)
                second.place(0.3, 0)
            for k, user in enumerate(simulation.users):
                angles_deg = user.tilt_deg, user.azimuth_deg, user.roll_deg
                values = (user.height_m, *angles_deg, user.gains.max(), user.snr)
                readings.append((k, int(simulation.env.now / 0.01), user.posture, values))

    simulation.env.process(process())
    return simulation.run(), readings


def test_blocks_files_and_readings_change_nothing(tmp_path, monkeypatch):
    whole, (whole_steered, _) = vlcsim.simulate(crowd()), steered(crowd())
    xr.testing.assert_equal(vlcsim.Simulation(crowd()).run(), whole)
    monkeypatch.setattr(world, "MAX_BLOCK_SAMPLES", 37)
    with vlcsim.simulate(crowd(), tmp_path / "crowd.nc") as stored:
        xr.testing.assert_allclose(stored, whole, rtol=1e-12, atol=0)
        assert stored.posture.flag_meanings == "default seated"
    trace, readings = steered(crowd())
    xr.testing.assert_allclose(trace, whole_steered, rtol=1e-12, atol=0)
    for user, sample, posture, values in readings:
        row = trace.isel(user=user, time=sample)
        assert posture == ["default", "seated"][int(row.posture)]
        names = ("z", "tilt", "azimuth", "roll", "h_best", "snr")
        assert values == pytest.approx([float(row[name]) for name in names], rel=1e-12, abs=0)


def test_a_set_posture_holds_from_the_next_sample_while_the_walk_and_the_wobble_run_on():
    source = scenario(
        duration_s=5, orientation__tilt_deg=normal(0, 4), postures__seated__tilt_deg=normal(-40, 8)
    )
    simulation, plain = vlcsim.Simulation(source), vlcsim.simulate(source).isel(user=0)
    simulation.env.run(until=1.005)
    simulation.users[0].set_posture("seated")
    trace = simulation.run().isel(user=0)
    xr.testing.assert_equal(trace.isel(time=slice(101)), plain.isel(time=slice(101)))
    assert (trace.posture[101:] == 1).all()
    assert np.array_equal(trace.x, plain.x)

    def wobble(one):
        return np.where(one.posture, (one.tilt + 40) / 8, one.tilt / 4)

    np.testing.assert_allclose(wobble(trace), wobble(plain), atol=1e-6)
    assert trace.attrs["steered"] == "mobility"


def test_wrong_commands_name_the_remedy():
    (user,) = vlcsim.Simulation(scenario()).users
    for wrong in ("lying", 1, None, ["seated"]):
        with pytest.raises(vlcsim.VlcsimError, match=r"set_posture: .*default, seated"):
            user.set_posture(wrong)
    for name in ("posture", "height_m", "tilt_deg", "azimuth_deg", "roll_deg"):
        with pytest.raises(vlcsim.VlcsimError, match="set_posture"):
            setattr(user, name, 1)


def test_a_posture_has_the_averages_of_its_own_samples():
    trace = vlcsim.simulate(crowd())
    summary = vlcsim.summarize(trace)
    for index, own in enumerate(summary.per_posture.values()):
        at = trace.posture.values == index
        assert own.share == pytest.approx(at.mean())
        assert own.wifi_share == pytest.approx((trace.link_state.values[at] == 4).mean())
        assert own.capacity_bps == pytest.approx(trace.capacity.values[at].mean())
        median = np.quantile(trace.snr.values[at], 0.5, method="inverted_cdf")
        assert own.median_snr_db == pytest.approx(10 * np.log10(median), abs=0.005)
    parts = [own.share * own.handovers_per_s for own in summary.per_posture.values()]
    assert sum(parts) == pytest.approx(summary.handovers_per_s)


def test_a_posture_that_never_occurs_has_only_a_share():
    summary = vlcsim.summarize(vlcsim.simulate(scenario(postures__seated__share=1e-9)))
    seated = summary.per_posture["seated"]
    assert (seated.share, seated.outage_probability, seated.ber_ci) == (0, None, None)
    assert 0 < seated.share_ci[1] < 1
    assert "no signal" not in str(summary).split("seated")[1].splitlines()[0]
    assert vlcsim.summarize(vlcsim.simulate(scenario(postures=None))).per_posture == {}


def test_a_posture_of_few_pauses_says_that_its_median_has_no_bounds():
    def seated(duration_s):
        walk = scenario(mobility=WALK, duration_s=duration_s, receiver__fov_deg=90)
        summary = vlcsim.summarize(vlcsim.simulate(walk))
        row = str(summary).split("Each posture")[1].split("seated")[1].splitlines()[0]
        is_noted = any("observations of the posture" in note for note in summary.notes)
        return np.isinf(summary.per_posture["seated"].median_snr_db_ci).tolist(), row, is_noted

    unbounded, row, is_noted = seated(5)  # There are three pauses in it.
    assert unbounded == [True, True]
    assert "(too few observations)" in row
    assert is_noted
    unbounded, row, is_noted = seated(200)
    assert unbounded == [False, False]
    assert "observations" not in row
    assert not is_noted


def lit_share(height_m, tilt_deg):
    """Return the share of x, from −1 to 1 m, at which the LED is within 30° of the normal."""
    ends_m = -(3 - height_m) * np.tan(np.radians(tilt_deg + np.array([30, -30])))
    return np.diff(ends_m.clip(-1, 1))[0] / 2


# The mean leg of WALK takes 2/3 s, so pauses take 60% of the time.
@pytest.mark.parametrize(
    ("changes", "share"),
    [
        ({"mobility": WALK, "duration_s": 200, "postures__seated__share": 0.05}, 0.03),
        ({"mobility": {"x_m": uniform(-1, 1)}, "users": 15, "duration_s": 0.1}, 0.6),
    ],
    ids=["a few pauses", "standing users"],
)
def test_the_confidence_intervals_of_a_posture_cover(changes, share):
    lit = lit_share(0.7, -20)
    x_m = np.linspace(-1, 1, 20_001)
    toward_led = np.arctan2(-x_m, 2.3)
    incidence = toward_led + np.radians(20)
    gain = 1e-4 / np.pi / (x_m**2 + 2.3**2) * np.cos(toward_led) * np.cos(incidence)
    median_db = 125 + 20 * np.log10(np.median(gain * (np.abs(incidence) <= np.pi / 6)))
    right = {"share": share, "no_link_probability": 1 - lit, "median_snr_db": median_db}

    def covers(seed):
        trace = vlcsim.simulate(scenario(seed=seed, step_s=0.1, **changes))
        seated = vlcsim.summarize(trace).per_posture["seated"]
        # A posture that the trace lacks has no confidence interval that could miss.
        missing = (-np.inf, -np.inf if seated.share else np.inf)
        ends = [getattr(seated, f"{name}_ci") or missing for name in right]
        return [low <= v <= high for v, (low, high) in zip(right.values(), ends, strict=True)]

    assert_95_percent_coverage(covers)


def test_the_reference_case_of_postures():
    cases = json.loads((ROOT / "tests" / "reference" / "people.json").read_text())
    (case,) = (case for case in cases if "postures" in case["scenario"])
    changes = {"duration_s": 40_000, "step_s": 0.5, "link.transmission": "binomial"}
    summary = vlcsim.summarize(vlcsim.simulate(vlcsim.load_scenario(case["scenario"], changes)))
    found = {name: (summary, name) for name in case["right"]}
    found["seated_share"] = summary.per_posture["seated"], "share"
    for key, (estimates, name) in found.items():
        error = np.ptp(getattr(estimates, f"{name}_ci")) / 2 / norm.isf(0.025)
        assert error < 0.01
        assert getattr(estimates, name) == pytest.approx(case["right"][key], abs=5 * error)


def test_the_command_and_the_report_list_the_postures(tmp_path):
    vlcsim.simulate(scenario(), path := tmp_path / "walk.nc").close()
    seated = vlcsim.summarize(path).per_posture["seated"]
    document = json.loads(cli("summary", path, "--json").out)
    assert document["per_posture"]["seated"]["share_ci"] == list(seated.share_ci)
    assert f"{seated.share:.4g} (" in cli("summary", path).out
    page = vlcsim.report(path, tmp_path / "walk.html").read_text(encoding="utf-8")
    assert f"{seated.share:.4g} (" in page


def test_figures_draw_the_heights_of_each_sample():
    trace = vlcsim.simulate(crowd())
    user, sample = np.argwhere(trace.posture.values == 1)[0].tolist()
    ax = vlcsim.plot_corridor(trace, user=user, time_s=sample / 100)
    bodies_m = sorted(patch.get_height() for patch in ax.patches if patch.get_gid() == "body")
    assert bodies_m == sorted(np.where(trace.posture[:, sample], 1.2, 1.75))
    (cone,) = (patch for patch in ax.patches if patch.get_gid() == "cone")
    receiver_m = [trace[axis].values[user, sample] for axis in "xz"]
    assert np.abs(cone.get_xy() - receiver_m).sum(axis=1).min() < 1e-6
    pyplot.close("all")
    person = replay_data(trace, user)["people"][0]
    np.testing.assert_allclose(person["z_m"], trace.z[user], atol=5e-4)


def test_the_note_on_overlaps_heeds_heights_and_the_least_distance():
    def has_note(**changes):
        mobility = {"places_m": [[0, 0], [0.35, 0]]}  # A body is 5 cm from the first receiver.
        source = scenario(
            duration_s=0.1, mobility=mobility, leds__positions_m=[[9, 0, 3]], **changes
        )
        notes = vlcsim.summarize(vlcsim.simulate(source)).notes
        return any("inside another user's body" in note for note in notes)

    tall = {"seated": SEATED | {"share": 1}}
    assert has_note(body={}, postures=tall)
    assert has_note(body={"min_distance_m": 0.03}, postures=tall)
    assert not has_note(body={"min_distance_m": 0.1}, postures=tall)
    assert not has_note(body={}, postures={"seated": tall["seated"] | {"body_height_m": 0.6}})


def test_a_name_stays_text(tmp_path):
    name = "<b>$x$ low</b>"
    trace = vlcsim.simulate(scenario(duration_s=5, postures={name: SEATED}))
    assert trace.posture.flag_meanings == "default _b__x__low__b_"
    assert name in str(vlcsim.summarize(trace))
    page = vlcsim.report(trace, tmp_path / "walk.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x$ low" in page
    assert "<b>$x$" not in page
    with pytest.raises(vlcsim.VlcsimError, match="in the posture's name"):
        vlcsim.sweep(scenario(postures={name: SEATED}), {f"postures.{name}.share": [0, 1]})


def test_a_sweep_and_a_design_vary_a_share():
    source = scenario(mobility=DROP, duration_s=5, postures={"sitting down": SEATED})
    key, seated = "postures.sitting down.share", 1 - lit_share(0.7, -20)
    swept = vlcsim.sweep(source, {key: [0, 0.5, 1]}, workers=1)
    assert (swept["error"] == "").all()
    # In the default posture the LED is always in view.
    right = np.array([0, 0.5, 1]) * seated
    np.testing.assert_allclose(swept["exact_no_link_probability"], right, atol=1e-3)
    found = vlcsim.design(
        source,
        vary={key: (0, 1)},
        maximize=key,
        at_most={"no_link_probability": 0.1},
        workers=1,
    )
    assert found.scenario.postures["sitting down"].share == pytest.approx(0.1 / seated, rel=0.02)


def test_a_sweep_varies_a_correlation_and_a_joint_distribution():
    cases = json.loads((ROOT / "tests" / "reference" / "people.json").read_text())
    negative, positive, ring = cases[:3]
    for key, values, wanted in (
        ("orientation.correlation.tilt_roll", [-0.7, 0.7], [negative, positive]),
        ("mobility.xy_m.outer", [2.2, 3], [ring]),
    ):
        swept = vlcsim.sweep(wanted[0]["scenario"], {key: values}, exact_only=True, workers=1)
        found = swept["exact_outage_probability"].values
        assert abs(found[1] - found[0]) > 0.01
        for value, case in zip(found, wanted, strict=False):
            assert value == pytest.approx(
                case["right"]["outage_probability"], abs=case["tolerance"]
            )
