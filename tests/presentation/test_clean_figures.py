"""Figures at a journal's sizes, and the user's own style."""

import io
import itertools
import pickle

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from support import ROOT, corridor

import vlcsim
from vlcsim.presentation.plots import style

FOV = "receiver.fov_deg"
NAMES = [name.removeprefix("plot_") for name in vlcsim.__all__ if name.startswith("plot_")]


def row(columns=3, width_in=7.2, height_in=2.4, layout="constrained", **options):
    figure = Figure((width_in, height_in), layout=layout)
    return figure.subplots(1, columns, squeeze=False, **options)[0]


def texts_of(ax):
    """Yield every text of the axes that is drawn."""
    yield from (child for child in ax.get_children() if isinstance(child, mpl.text.Text))
    yield from ax.get_legend().texts if ax.get_legend() else ()
    for axis in (ax.xaxis, ax.yaxis) if ax.axison else ():
        low, high = sorted(axis.get_view_interval())
        ticks = axis.get_major_ticks(len(axis.get_majorticklocs()))
        ticks = ticks + axis.get_minor_ticks(len(axis.get_minorticklocs()))
        yield from (tick.label1 for tick in ticks if low <= tick.get_loc() <= high)
        yield from (axis.label, axis.offsetText)


def faults(figure):
    """Return the texts that are cut off or overprinted, and the legends that cover any ink."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    axes = [each for ax in figure.axes for each in (ax, *ax.child_axes)]
    texts = [text for ax in axes for text in texts_of(ax) if text.get_visible() and text.get_text()]
    boxes = [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in texts]
    found = [f"cut: {text}" for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    pairs = itertools.combinations(boxes, 2)
    found += [f"overprinted: {a}, {b}" for (a, one), (b, other) in pairs if one.overlaps(other)]
    legends = [ax.get_legend() for ax in axes if ax.get_legend()]
    covered = [legend.get_window_extent().padded(-1.5).extents.astype(int) for legend in legends]
    figure.set_layout_engine("none")
    for ax in axes:
        ax.grid(False)
    for legend in legends:
        legend.draw = lambda renderer: None
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    return found + [
        f"legend over data: {legend.texts[0].get_text()}"
        for legend, (left, bottom, right, top) in zip(legends, covered, strict=True)
        if (pixels[bottom:top, left:right] < 255).any()
    ]


def swept(key=FOV, values=(30, 45, 60)):
    """Return a sweep of two keys whose runs have values that are known."""
    exact = xr.DataArray(np.outer([0.3, 0.2, 0.1], [1, 2]), dims=[key, "link.min_snr_db"])
    runs = (exact + xr.DataArray([-0.01, 0, 0.04], dims="replication")).assign_attrs(units="1")
    return xr.Dataset(
        {
            "ber": runs,
            "ber_ci": runs.expand_dims(bound=["low", "high"], axis=-1),
            "exact_ber": exact,
            "error": xr.full_like(runs, "", str),
        },
        {key: list(values), "link.min_snr_db": [10, 20]},
    )


@pytest.fixture(scope="module")
def draw():
    """Return a function that calls a plot function by its name, for one of three settings."""
    keys = {"duration_s": 5, "leds__count": 3, "mobility": {"x_m": 1}}
    traces = [vlcsim.simulate(corridor(receiver__fov_deg=fov, **keys)) for fov in (30, 45, 60)]
    floor = vlcsim.coverage(ROOT / "scenarios" / "komine.toml", cell_m=2.5)

    def call(name, ax, setting=0, **options):
        given = {"map": [floor, "illuminance"], "sweep": [swept(), "ber"]}
        return getattr(vlcsim, f"plot_{name}")(
            *given.get(name, [traces[setting]]), ax=ax, **options
        )

    return call


def test_the_measure_finds_each_kind_of_fault():
    (ax,) = row(1, 2, 1.5, layout=None)
    ax.plot([0, 1], label="line")
    ax.legend(loc="center")
    ax.set_title("a title that is far too long for the figure")
    ax.set_title("left", loc="left")
    kinds = {fault.split(":")[0] for fault in faults(ax.figure)}
    assert kinds == {"cut", "overprinted", "legend over data"}


@pytest.mark.parametrize(
    "names",
    [
        ("snr", "cdf", "pdf"),
        ("ber", "rate", "outage"),
        ("outage_durations", "sweep", "sweep"),
        ("map", "corridor", "snr"),
        ("pdf",),
        ("timeline",),
    ],
    ids=" ".join,
)
def test_nothing_is_overprinted_or_cut_off(draw, names):
    axes = row(len(names), 7.2 if len(names) > 1 else 3.5, 5 if "timeline" in names else 2.4)
    for name, ax in zip(names, axes, strict=True):
        for setting in range(1 if name in ("map", "corridor", "timeline", "sweep") else 3):
            draw(name, ax, setting, label=f"FOV {30 + 15 * setting}°")
    axes[-1].set_title("A title that the user adds afterwards", fontsize=9)
    assert faults(axes[0].figure) == []


def test_long_names_fit_under_a_tight_layout():
    left, right = row(2, 3.5, 2.6, layout="tight")
    names = ["narrow view", "medium view", "wide open view"]
    vlcsim.plot_sweep(swept("variant", names).isel({"link.min_snr_db": 0}), "ber", ax=left)
    vlcsim.plot_sweep(
        swept(values=[100_000, 200_000, 300_000]).isel({"link.min_snr_db": 0}), "ber", ax=right
    )
    assert faults(left.figure) == []
    assert [text.get_text() for text in left.get_xticklabels()] == names


@pytest.mark.parametrize("name", NAMES)
def test_each_function_takes_a_style_and_a_formula(draw, name):
    (ax,) = row(1)
    look = {"cmap": "Greys"} if name == "map" else {"c": "#123456", "marker": "<", "lw": 2.5}
    draw(name, ax, label=r"$\psi$", mathtext=True, **look)
    if name == "map":
        assert ax.collections[0].get_cmap().name == "Greys"
    elif name != "outage_durations" or "No outage" not in style.caption_text(ax):
        lines = [line for line in ax.findobj(mpl.lines.Line2D) if len(line.get_xydata())]
        looks = {(line.get_color(), line.get_marker(), line.get_linewidth()) for line in lines}
        assert ("#123456", "<", 2.5) in looks
    assert any(text.get_text().startswith(r"$\psi$") for text in texts_of(ax))
    with pytest.raises(vlcsim.VlcsimError, match=r"'alpah' is neither .* Did you mean 'alpha'"):
        draw(name, ax, alpah=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"color": "bleu"}, "refuses color='bleu'"),
        ({"markevery": "often"}, "refuses markevery"),
        ({"lw": 1, "linewidth": 2}, "Give only one"),
        ({"label": r"$\nothing$", "mathtext": True}, "cannot typeset"),
        ({"x": "receiver.fov"}, "Did you mean 'receiver.fov_deg'"),
        ({"x": FOV, "hue": FOV}, "a key of its own"),
    ],
)
def test_a_wrong_argument_is_named_and_draws_nothing(options, message):
    (ax,) = row(1)
    with pytest.raises(vlcsim.VlcsimError, match=message):
        vlcsim.plot_sweep(swept(), "ber", ax=ax, **options)
    assert not ax.lines


def test_a_sweep_shows_means_intervals_exact_values_and_units():
    ax = vlcsim.plot_sweep(swept(), "ber", x="link.min_snr_db", hue=FOV, ax=row(1)[0], label="$a$")
    exact, means = [line.get_xydata() for line in ax.lines if line.get_gid() == "value"][:2]
    assert exact.tolist() == [[10, 0.3], [20, 0.6]]
    assert means[:, 1] == pytest.approx([0.31, 0.61])
    side = 4.303 * np.std([-0.01, 0, 0.04], ddof=1) / 3**0.5  # Student's t for three runs.
    bar = ax.collections[0].get_segments()[0][:, 1]
    assert bar == pytest.approx([0.31 - side, 0.31 + side], abs=1e-4)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Link min SNR (dB)", "Bit error rate")
    assert ax.get_legend().texts[0].get_text() == r"\$a\$, Receiver FOV = 30°"


def test_a_map_takes_the_users_range_of_colours(draw):
    for options in ({"vmin": 300}, {"norm": mpl.colors.LogNorm(300)}):
        mesh = draw("map", row(1)[0], **options).collections[0]
        assert mesh.get_clim() == (300, mesh.get_array().max())
    with pytest.raises(vlcsim.VlcsimError, match="Change vmin or vmax"):
        draw("map", row(1)[0], vmin=1e6)


def test_the_snr_is_drawn_in_decibels():
    trace = vlcsim.simulate(corridor())
    ax = vlcsim.plot_snr(trace, ax=row(1)[0])
    snr_db, cdf = ax.lines[0].get_data()
    assert cdf == pytest.approx([float((trace.snr <= 10 ** (db / 10)).mean()) for db in snr_db])
    assert np.ptp(ax.collections[0].get_paths()[0].vertices[:, 0]) == pytest.approx(np.ptp(snr_db))


def test_the_users_settings_layout_and_legend_hold(draw):
    own = {"font.size": 11, "lines.linewidth": 3, "axes.prop_cycle": mpl.cycler(color=["red"])}
    with mpl.rc_context(own):
        before = dict(mpl.rcParams)
        left, right = row(2, layout=None, sharex=True)
        position = left.get_position().bounds
        alone = draw("snr", left, 2, label="wide").get_xlim()
        draw("snr", right, 0)
        legend = left.legend(loc="center", ncols=2)
        pickle.loads(pickle.dumps(left.figure)).savefig(io.BytesIO(), format="pdf")
        left.figure.draw_without_rendering()
        assert dict(mpl.rcParams) == before
    assert (left.figure.get_layout_engine(), left.get_position().bounds) == (None, position)
    assert left.xaxis.label.get_size() == left.get_xticklabels()[0].get_size() == 11
    assert (left.lines[0].get_color(), left.lines[0].get_linewidth()) == ("red", 3)
    assert left.get_legend() is legend
    assert left.get_xlim()[0] <= alone[0] < alone[1] <= left.get_xlim()[1]
