import io
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from scipy.stats import norm
from support import ROOT, Z, cli, corridor, uniform

import vlcsim
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.gallery import gallery
from vlcsim.traces import reading

SERVED, SWITCHING, NO_LED, ABSENT = range(4)
NAME = "<b>$x$ =1+1"
GAIN = 1.388664e-6  # Of the paper's one LED, at 2.5 m and 30°.
PLOTS = [getattr(vlcsim, name) for name in vlcsim.__all__ if name.startswith("plot_")]
PLOTS = [plot for plot in PLOTS if plot not in (vlcsim.plot_map, vlcsim.plot_sweep)]  # Of a trace.


def draw(plot, trace, **options):
    ax = style.new_figure(style.PAGE_IN, 6).subplots()
    assert plot(trace, ax=ax, **options) is ax
    return ax


def curves(ax):
    """Return the points of every line that has any, in the order of drawing."""
    return [line.get_xydata() for line in ax.lines if len(line.get_xydata())]


def panel(ax, name):
    return next(child for child in ax.child_axes if child.get_ylabel().startswith(name))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def words(ax):
    """Return the text that a reader of the figure sees."""
    svg = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        style.render(ax.figure, svg, "svg")
    texts = ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")
    return " ".join("".join(text.itertext()) for text in texts)


def paper(name, **overrides):
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    path = ROOT / "scenarios" / "paper" / f"{name}.toml"
    return vlcsim.simulate(vlcsim.load_scenario(path, changes))


def one_led(tilt_deg, fov_deg, duration_s=100):
    """The user stands still, and the angles of incidence are independent."""
    return paper(
        "one-led-fixed",
        duration_s=duration_s,
        receiver__fov_deg=fov_deg,
        orientation__tilt_deg=tilt_deg,
        orientation__coherence_time_s=0,
    )


def with_states(trace, **stretches):
    """Return a copy in which LED 0 serves, but for the given samples of each state."""
    state = np.full(trace.sizes["time"], SERVED)
    for name, samples in stretches.items():
        state[samples] = {"switching": SWITCHING, "no_led": NO_LED, "absent": ABSENT}[name]
    trace = trace.copy(deep=True)
    trace["link_state"][0] = state
    trace["serving_led"][0] = np.where(state >= NO_LED, -1, 0)
    return trace


@pytest.fixture(scope="module")
def walk():
    return vlcsim.simulate(corridor(name=NAME, leds__count=3, mobility__x_m=uniform(0, 6)))


@pytest.fixture(scope="module")
def crowd():
    """Every cost of a real link is on."""
    changes = {"duration_s": 10, "link.channels": 1}
    return vlcsim.simulate(vlcsim.load_scenario(ROOT / "scenarios" / "office.toml", changes))


def test_cdf_and_pdf_follow_the_closed_form():
    # h² = peak·cos²θ for θ uniform from 20° to 40°, and 0 beyond 35°.
    trace, peak = one_led(uniform(20, 40), 35), (GAIN / np.cos(np.pi / 6)) ** 2

    def cdf(x):
        angle_deg = np.degrees(np.arccos(np.sqrt(np.clip(x / peak, 0, 1))))
        return (40 - np.clip(angle_deg, 20, 35)) / 20

    points, line, atom = curves(draw(vlcsim.plot_cdf, trace))
    assert points[:, 1] == pytest.approx(cdf(points[:, 0]), abs=Z * 0.5 / 100)
    assert line[1:, 1] == pytest.approx(cdf(line[1:, 0]), abs=1e-4)
    assert line[0].tolist() == [0, 0]
    assert atom[0] == pytest.approx([0, 0.25])

    ax = draw(vlcsim.plot_pdf, trace)
    points, line = curves(ax)
    width = np.diff(points[:, 0]).min()
    mass = cdf(points[:, 0] + width / 2) - cdf(points[:, 0] - width / 2)
    assert points[:, 1] * width == pytest.approx(mass, abs=Z * np.sqrt(mass.max()) / 100)
    assert np.trapezoid(line[:, 1], line[:, 0]) == pytest.approx(0.75, abs=1e-3)
    arrow, text = ax.texts
    assert arrow.xy[0] == 0
    assert text.get_text() == f"P = 0.25 (sim. {float((trace.h_best == 0).mean()):.3g})"


def test_a_constant_gain_is_an_atom_and_no_density():
    ax = draw(vlcsim.plot_pdf, one_led(30, 60, duration_s=1))
    arrow, text = ax.texts
    assert arrow.xy[0] == pytest.approx(GAIN**2, rel=1e-5, abs=0)
    assert text.get_text() == "P = 1 (sim. 1)"
    assert not any(curve[:, 1].any() for curve in curves(ax))


def test_ber_of_a_constant_gain_is_the_q_function():
    ax = draw(vlcsim.plot_ber, one_led(30, 60, duration_s=1), es_n0_db=[120, 126.95, 135])
    points, line = curves(ax)[:2]
    for es_n0_db, ber in (points.T, line[line[:, 1] > 1e-30].T):
        assert ber == pytest.approx(norm.sf(10 ** (es_n0_db / 20) * GAIN), rel=1e-3, abs=0)
    assert points[1, 1] == pytest.approx(1e-3, rel=0.01)
    assert "floor" not in legend(ax)


def test_traces_share_axes_down_to_the_lowest_floor():
    tilt_deg = {"distribution": "normal", "mean": 30, "variance": 20}
    ax = style.new_figure().subplots()
    for fov_deg in (60, 35):
        vlcsim.plot_ber(one_led(tilt_deg, fov_deg, 10), ax=ax, label=f"_{fov_deg}°")
    floors = [line for line in ax.lines if line.get_linestyle() == ":" and len(line.get_xdata())]
    expected = norm.sf([60, 35], 30, 20**0.5) / 2
    assert [line.get_ydata()[0] for line in floors] == pytest.approx(expected, rel=1e-3, abs=0)
    assert floors[0].get_color() != floors[1].get_color()
    assert ax.get_yscale() == "log"
    assert ax.get_ylim()[0] < expected[0]
    line = curves(ax)[1]
    assert np.interp(ax.get_xlim()[1], *line.T) < 1.1 * expected[0]
    assert [name.strip() for name in legend(ax)[:4]] == ["_60°", "_35°", "simulated", "exact"]


def test_ber_points_match_runs_with_that_power(crowd):
    """With interference, delays, shared airtime and physical noise, and no gain of each LED."""
    dim = vlcsim.load_scenario(reading.runnable_scenario(crowd), {"leds.power_w": 0.03})
    bright_db = curves(draw(vlcsim.plot_ber, crowd))[-1][0, 0]
    dim_db = bright_db + 20 * np.log10(0.03 / 10)
    ax = draw(vlcsim.plot_ber, crowd.drop_vars("gain"), es_n0_db=[dim_db, bright_db])
    points, alone, _, counted = curves(ax)
    for run, ber in zip((vlcsim.simulate(dim), crowd), points[:, 1], strict=True):
        assert ber == pytest.approx(np.average(norm.sf(run.snr**0.5), weights=run.bits), rel=1e-3)
    assert counted[0, 1] == pytest.approx(float(crowd.bit_errors.sum() / crowd.bits.sum()))
    assert np.all(np.interp(points[:, 0], *alone.T) < points[:, 1])
    assert "No exact curve" not in words(ax)


def test_a_long_timeline_keeps_an_outage_of_one_sample():
    trace = with_states(one_led(30, 60, duration_s=2000), no_led=[123_457], switching=[7])
    trace["h_eff"][0, 123_457] = 0
    ax = draw(vlcsim.plot_timeline, trace)
    ticks_s = [tick[0, 0] for tick in panel(ax, "Outage").collections[0].get_segments()]
    assert ticks_s == pytest.approx([0.07, 1234.57], abs=1)
    assert legend(panel(ax, "Outage")) == ["no LED in view", "handover delay", "any outage"]
    band = panel(ax, "Gain").collections[-1].get_paths()[0].vertices
    assert len(band) < 4000
    assert band[band[:, 1].argmin()] == pytest.approx([1234.57, 0], abs=1)


def test_timeline_shows_the_costs_of_a_real_link(crowd):
    ax = draw(vlcsim.plot_timeline, crowd, user=2)
    assert ax.get_title("left") == "office corridor, user 2"
    assert "SINR" in legend(panel(ax, "SNR"))
    for name, values in (("Sent", crowd.bits / 0.01), ("Tilt", crowd.tilt)):
        band = panel(ax, name).collections[0].get_paths()[0].vertices[:, 1]
        assert set(band) == set(values.sel(user=2).values)


def test_outages_by_position_direction_and_duration(walk):
    trace = with_states(walk, no_led=np.r_[100:110, 300:310], switching=np.r_[500:530])
    line = curves(draw(vlcsim.plot_outage_durations, trace))[0]
    assert line[1:3] == pytest.approx(np.array([[0.1, 1], [0.3, 1 / 3]]))

    dark = (walk.x.values[0] > 3) & (walk.heading.values[0] == 0)
    trace = with_states(walk, no_led=dark)
    forward, backward = curves(draw(vlcsim.plot_outage, trace))[:2]
    assert set(forward[forward[:, 0] > 3.2, 1]) == {1}
    assert set(forward[forward[:, 0] < 2.8, 1]) == set(backward[:, 1]) == {0}
    weak = draw(vlcsim.plot_outage, trace, snr_threshold_db=100)
    assert set(curves(weak)[1][:, 1]) == {1}


def test_a_room_is_a_map_with_x_across():
    trace = vlcsim.simulate(vlcsim.load_scenario(ROOT / "scenarios/komine.toml", {"duration_s": 9}))
    mesh = draw(vlcsim.plot_outage, with_states(trace, no_led=trace.x.values[0] > 3)).collections[0]
    x_m, outage = mesh.get_coordinates()[0, :, 0], mesh.get_array()
    assert outage[:, x_m[:-1] > 3].min() == 1
    assert outage[:, x_m[1:] < 3].max() == 0


def test_the_cone_leans_with_the_tilt_and_the_ray_ends_at_the_led():
    scenario = corridor(mobility={"x_m": 4}, orientation={"tilt_deg": -20}, duration_s=1)
    ax = draw(vlcsim.plot_corridor, vlcsim.simulate(scenario), time_s=0.5)
    cone = ax.patches[0].get_xy()
    ceiling_m = cone[np.isclose(cone[:, 1], 3), 0]
    edges_m = 4 + 2 * np.tan(np.radians([-50, 10]))
    assert [ceiling_m.min(), ceiling_m.max()] == pytest.approx(edges_m, abs=0.01)
    assert curves(ax)[0].tolist() == [[4, 1], [3, 3]]
    assert "0.50 s: LED 1" in words(ax)


def test_absent_people_count_nowhere(walk):
    gone = with_states(walk, absent=slice(1000), no_led=slice(1500, 1600))
    there = gone.isel(time=slice(1000, None))
    for plot in (vlcsim.plot_cdf, vlcsim.plot_ber, vlcsim.plot_outage, vlcsim.plot_corridor):
        for a, b in zip(curves(draw(plot, gone)), curves(draw(plot, there)), strict=True):
            np.testing.assert_allclose(a, b)
    assert "absent" in legend(panel(draw(vlcsim.plot_timeline, gone), "Outage"))
    with pytest.raises(vlcsim.VlcsimError, match="absent at 1 s"):
        draw(vlcsim.plot_corridor, gone, time_s=1)
    for plot in set(PLOTS) - {vlcsim.plot_outage_durations}:
        with pytest.raises(vlcsim.VlcsimError, match="Nobody is present"):
            draw(plot, gone.isel(time=slice(1000)))


def test_block_size_changes_no_figure(crowd, monkeypatch):
    def drawn():
        for _, figure in gallery(crowd):
            for ax in [figure.axes[0], *figure.axes[0].child_axes]:
                yield from curves(ax)
                yield from (p.vertices for band in ax.collections[:1] for p in band.get_paths()[:3])

    whole = list(drawn())
    monkeypatch.setattr(reading, "_BLOCK_VALUES", 333)
    for a, b in zip(whole, drawn(), strict=True):
        np.testing.assert_allclose(a, b)


@pytest.mark.parametrize(
    "cut",
    [
        lambda trace: trace.sel(user=3, time=slice(2, 8, 3)).drop_vars("gain"),
        lambda trace: trace.isel(user=0, time=5, led=1),
    ],
)
def test_slices_are_drawn(crowd, cut):
    for _, figure in gallery(cut(crowd)):
        ax = (figure.axes[0].child_axes or figure.axes)[-1]
        assert ax.get_xlabel()
        assert np.isfinite(ax.viewLim).all()


def test_a_user_who_never_sees_an_led_is_drawn():
    figures = dict(gallery(one_led(170, 30, duration_s=1)))
    assert "P = 1 (sim. 1)" in words(figures["pdf"].axes[0])
    assert "never served" in words(figures["timeline"].axes[0])
    assert curves(figures["ber"].axes[0])[0][:, 1] == pytest.approx(0.5)


def test_a_name_stays_text(walk):
    assert NAME in words(draw(vlcsim.plot_corridor, walk))
    assert r"$\nothing$" in words(draw(vlcsim.plot_outage_durations, walk, label=r"$\nothing$"))
    assert draw(vlcsim.plot_timeline, walk).get_title("left") == r"<b>\$x\$ =1+1, user 0"


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("SVG", b"<?x"), ("pdf", b"%PD")])
def test_each_format_is_saved(walk, tmp_path, kind, start):
    style.save(draw(vlcsim.plot_corridor, walk).figure, tmp_path / f"figure.{kind}")
    assert (tmp_path / f"figure.{kind}").read_bytes().startswith(start)


def test_the_command_saves_every_figure(walk, tmp_path):
    walk.to_netcdf(tmp_path / "walk.nc")
    folder = tmp_path / "new" / "figures"
    outcome = cli("plot", tmp_path / "walk.nc", "-o", folder, "--format", "svg", "--from-s", 15)
    names = {"corridor", "timeline", "outage", "outage_durations", "pdf", "cdf", "ber"}
    assert (outcome.code, outcome.err) == (0, "")
    assert set(outcome.out.splitlines()) == {str(folder / f"{name}.svg") for name in names}
    assert {path.stem for path in folder.iterdir()} == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--format", "jpg"], "no format 'jpg'"),
        (["--user", "3"], "only user 0"),
        (["--from-s", "30"], "from 0 s to 19.99 s"),
        (["--to-s", "nan"], "No sample"),
        (["--ber-threshold", "2"], "below 0.5"),
        (["--plugin", "missing.py"], "missing.py"),
        (["-o", "walk.nc"], "this is a file"),
    ],
)
def test_bad_options_leave_nothing_behind(walk, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    walk.to_netcdf("walk.nc")
    outcome = cli("plot", "walk.nc", "-o", "figures", *options)
    assert outcome.code == 2
    assert message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["walk.nc"]


def test_bad_arguments_are_named(walk):
    for plot, options in (
        (vlcsim.plot_ber, {"es_n0_db": [np.nan]}),
        (vlcsim.plot_corridor, {"time_s": 99}),
        (vlcsim.plot_outage, {"bin_m": 0}),
        (vlcsim.plot_pdf, {"ax": "left"}),
    ):
        with pytest.raises(vlcsim.VlcsimError, match=next(iter(options))):
            plot(walk, **options)
