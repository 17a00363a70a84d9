"""LEDs, users, their fields of view and their links, to scale, from the side or from above."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon, Rectangle
from matplotlib.ticker import MaxNLocator
from scipy import ndimage
from scipy.spatial import ConvexHull, KDTree

from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.geometry.frames import sin_cos
from vlcsim.presentation.plots import excerpts, style
from vlcsim.presentation.plots.layout import ABOVE, SIDE, Layout, normal_of
from vlcsim.presentation.plots.link_states import STATES
from vlcsim.traces.layout import LinkState
from vlcsim.traces.reading import (
    TraceSource,
    as_trace,
    sample_step_s,
    stored_scenario,
    user_numbers,
)

# These are choices that keep the figure readable and quick.
_SEARCHED_SAMPLES = 6000  # The moments to draw are chosen among so many samples.
_MAX_VIEW_HEIGHTS = 9  # The widest view, in heights of the ceiling. A longer corridor is cut.
_MAX_OTHER_USERS = 50


def plot_corridor(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    user: int | None = None,
    time_s: float | None = None,
    **keywords: Any,
) -> Axes:
    """Draw the corridor from the side, to scale, with a user's field of view and serving LED.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: The axes to draw on. The default is a new pyplot figure that is two columns wide.
        label: The title. The default is the scenario's name.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        user: The user to draw. The default is the first who is ever present.
        time_s: The moment to draw, with the other users in grey. By default, a single user is
            drawn at up to four different moments, and one of several users at the first moment.
        **keywords: matplotlib's style keywords for the line to the serving LED. The field of view
            of a served user also takes the `color`.

    Returns:
        The axes that were drawn on.
    """
    label, keywords = style.label_text(label, mathtext), style.checked(keywords)
    trace = as_trace(trace)
    return draw_moments(trace, ax, SIDE, title=label, user=user, time_s=time_s, **keywords)


def draw_moments(
    trace: xr.Dataset,
    ax: Axes | None,
    view: int,
    *,
    title: str | None = None,
    user: int | None = None,
    time_s: float | None = None,
    **keywords: Any,
) -> Axes:
    """Draw what `plot_corridor` describes, in the view `SIDE` or `ABOVE`."""
    scenario, users = stored_scenario(trace), user_numbers(trace)
    row, start = excerpts.first_present(trace, user)
    if time_s is not None:
        sample = np.round(excerpts.sample_at(trace, time_s))
        if not 0 <= sample < trace.sizes["time"]:
            time_range = excerpts.time_range_text(trace)
            raise VlcsimError(f"time_s is {time_s}, but {time_range}. Choose a time in that range.")
        start = int(sample)
    count = _SEARCHED_SAMPLES if time_s is None and len(users) == 1 else 1
    excerpt = excerpts.rows(trace, [row]).isel(time=slice(start, start + count))
    own = {name: values[0] for name, values in excerpts.load(excerpt).items()}
    if own["link_state"][0] == LinkState.absent:
        raise VlcsimError(f"User {users[row]} is absent at {time_s:g} s. Choose another time.")

    layout = Layout.of(scenario)
    leds_m, bounds_m = layout.leds_m, layout.bounds_m
    top_m = max(layout.top_m, own["z"].max(), own["body_height"].max())
    around_leds_m = leds_m + np.array([[[-0.7]], [[0.7]]]) * top_m
    fixed_m = around_leds_m.reshape(-1, 3) if bounds_m is None else bounds_m
    if view == SIDE:
        left_m, right_m = _range_m(fixed_m[:, 0], own["x"], top_m, least_m=5 * top_m)
        bottom_m, upper_m = 0.0, top_m
    else:
        left_m, right_m = _range_m(fixed_m[:, 0], own["x"], top_m)
        bottom_m, upper_m = _range_m(fixed_m[:, 1], own["y"], top_m)
    ax = style.axes_or_new(ax, *style.CORRIDOR_IN)
    inch_m = ax.figure.dpi * max(  # The length in the room that one inch of the figure shows.
        (right_m - left_m) / ax.bbox.width, (upper_m - bottom_m) / ax.bbox.height
    )
    if len(users) > 1:
        _draw_other_users(ax, layout, trace.isel(time=slice(start, start + 1)), row, view)
    first_s = float(excerpt["time"].variable[0])
    # The moments are so far apart that neither their labels nor their cones overlap.
    gap_m = max(inch_m * (1.2 if bounds_m is None else 1.5), 1.4 * top_m)
    margin_m = max(0.7 * top_m if bounds_m is None else 0, 0.55 * inch_m)
    for k in _moments(own, left_m + margin_m, right_m - margin_m, gap_m):
        pose = {name: values[k] for name, values in own.items()}
        status, colour = _status(layout, pose, keywords.get("color", style.BLUE))
        _draw_link(ax, layout, pose, view, keywords | {"color": colour})
        _draw_user(ax, layout, pose, view, style.BLACK)
        moment_s = first_s + k * sample_step_s(trace)
        _write(ax, f"{moment_s:,.2f} s: {status}", (pose["x"], bottom_m), -4, colour)
    inside = (left_m <= leds_m[:, 0]) & (leds_m[:, 0] <= right_m)
    inside &= (bottom_m <= leds_m[:, view]) & (leds_m[:, view] <= upper_m + 1e-9)
    shown = np.flatnonzero(inside)
    _draw_leds(ax, shown, leds_m[shown][:, [0, view]], layout.is_dead[shown], inch_m)

    if len(entries := layout.draw_walls(ax, view)) > 1:
        style.legend(ax, entries, above=True)
    if view == SIDE and bounds_m is None:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
    limits_m = (bottom_m - 0.18 * inch_m, upper_m + 0.18 * inch_m)
    ax.set(xlim=(left_m, right_m), ylim=limits_m, aspect="equal")
    ticks_m = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(bottom_m, upper_m)
    ax.set_yticks([tick for tick in ticks_m if bottom_m <= tick <= limits_m[1]])
    style.label_axes(ax, "x (m)", "Height (m)" if view == SIDE else "y (m)")
    title = style.plain(scenario.name) if title is None else title
    title += f", user {users[row]} among {len(users):,}" if len(users) > 1 else ""
    title += f" ({shown.size} of {len(leds_m):,} LEDs)" if shown.size < len(leds_m) else ""
    style.title(ax, title)
    return style.finished(ax)


def _range_m(
    fixed_m: Floats, user_m: Floats, top_m: float, least_m: float = 0
) -> tuple[float, float]:
    """Return the range of one axis, which holds the fixed objects and the user's positions.

    If that range is too long, only the part around the user's first position is returned.
    """
    low_m = min(fixed_m.min(), user_m.min()) - 0.1 * top_m
    high_m = max(fixed_m.max(), user_m.max()) + 0.1 * top_m
    width_m = float(np.clip(high_m - low_m, least_m, _MAX_VIEW_HEIGHTS * top_m))
    middle_m = (low_m + high_m) / 2
    if width_m < high_m - low_m:
        toward_m = np.clip(user_m.mean() - user_m[0], -0.35 * width_m, 0.35 * width_m)
        middle_m = np.clip(user_m[0] + toward_m, low_m + width_m / 2, high_m - width_m / 2)
    return middle_m - width_m / 2, middle_m + width_m / 2


def _moments(own: dict[str, np.ndarray], left_m: float, right_m: float, gap_m: float) -> list[int]:
    """Choose up to four samples, at least `gap_m` apart, that show different states of the link.

    From left to right, it prefers a served user who faces +x, no line of sight, a handover, and a
    served user who faces −x.
    """
    state, x_m = own["link_state"], own["x"]
    available = (state != LinkState.absent) & (left_m <= x_m) & (x_m <= right_m)
    forward = sin_cos(own["heading"])[1] >= 0
    no_los = (state != LinkState.switching) & ~own["line_of_sight"]
    served = (state == LinkState.served) & ~no_los
    # In the middle of a time without a line of sight, no LED lies on the very edge of the cone.
    clearly_no_los = np.where(no_los, ndimage.uniform_filter1d(no_los.astype(float), 7), 0)
    preferences = served & forward, clearly_no_los, state == LinkState.switching, served & ~forward
    chosen: list[int] = []
    for share, preference in zip((0.12, 0.38, 0.62, 0.88), preferences, strict=True):
        cost_m = np.abs(x_m - left_m - share * (right_m - left_m)) + gap_m * (1 - preference) / 2
        if available.any():
            chosen.append(int(np.where(available, cost_m, np.inf).argmin()))
            available &= np.abs(x_m - x_m[chosen[-1]]) >= gap_m
    return chosen or [0]


def _status(layout: Layout, pose: dict[str, Any], colour: Any) -> tuple[str, Any]:
    """Return the state of the link in words, and its colour, which is `colour` if all is well."""
    led, state = int(pose["serving_led"]), LinkState(pose["link_state"])
    if state == LinkState.switching:
        return f"switching to LED {led}" if led >= 0 else "switching", style.GREY
    if state != LinkState.served:
        return STATES[state.name]
    status = f"LED {led}" if layout.has_serving_led else "all LEDs"
    if not pose["line_of_sight"]:
        status, colour = f"{status} reflected", STATES["reflected"].colour
    if pose["snr"]:
        status += f", {10 * np.log10(pose['snr']):.0f} dB"
    return status, colour


def _draw_link(
    ax: Axes, layout: Layout, pose: dict[str, Any], view: int, look: dict[str, Any]
) -> None:
    """Draw each field of view, and a line to the serving LED or, without LOS, a ring around it."""
    receiver_m, cones_m, colour = layout.receiver_m(pose), layout.cones_m(pose), look["color"]
    for cone_m in cones_m:
        outline_m = np.vstack([receiver_m, cone_m])[:, [0, view]]
        outline_m = outline_m[ConvexHull(outline_m, qhull_options="QJ").vertices]
        fill = (colour, 0.16 / len(cones_m) ** 0.5)
        cone = Polygon(outline_m, facecolor=fill, edgecolor=colour, lw=0.4, gid="cone")
        ax.add_patch(cone)
        if view == ABOVE and layout.plan is not None:  # A convex hull would cut through corners.
            cone.set_clip_path(Polygon(layout.visibility_polygon_m(pose), transform=ax.transData))
    if pose["serving_led"] < 0 or not layout.has_serving_led:
        return
    ray_m = np.array([receiver_m, layout.leds_m[pose["serving_led"]]])[:, [0, view]]
    if pose["line_of_sight"]:
        dashes = "-" if pose["link_state"] == LinkState.served else ":"
        look = {"linewidth": 1.2, "linestyle": dashes, "zorder": 3, "gid": "ray", **look}
        ax.plot(*ray_m.T, **look)
    else:
        ax.plot(*ray_m[1], "o", color=colour, markersize=11, mfc="none", zorder=3, gid="ring")


def _draw_user(ax: Axes, layout: Layout, pose: dict[str, Any], view: int, colour: str) -> None:
    """Draw the receiver, and the body's cylinder if the scenario has one."""
    if view == SIDE:
        receiver_m, normal = layout.receiver_m(pose)[[0, 2]], normal_of(pose)
        half_screen_m = 0.14 * np.array([normal[2], -normal[0]])
        ends_m = np.array([receiver_m - half_screen_m, receiver_m + half_screen_m])
        ax.plot(*ends_m.T, color=colour, linewidth=1.6, solid_capstyle="round", zorder=5)
    else:
        ax.plot(pose["x"], pose["y"], "s", color=colour, markersize=2.5, zorder=5)
    if (body := layout.scenario.body) is None:
        return
    sin, cos = sin_cos(pose["heading"])
    x_m, y_m = pose["x"] - body.distance_m * cos, pose["y"] - body.distance_m * sin
    fill: dict[str, Any] = {"facecolor": (colour, 0.55), "linewidth": 0, "gid": "body"}
    if view == SIDE:
        size_m = 2 * body.radius_m, pose["body_height"]
        ax.add_patch(Rectangle((x_m - body.radius_m, 0), *size_m, **fill))
    else:
        ax.add_patch(Circle((x_m, y_m), body.radius_m, **fill))


def _draw_other_users(ax: Axes, layout: Layout, sample: xr.Dataset, row: int, view: int) -> None:
    """Draw the users who are nearest to the one in `row`, from a trace of one sample."""
    poses = {name: values[:, 0] for name, values in excerpts.load(sample).items()}
    x_m, y_m = poses["x"], poses["y"]
    present = poses["link_state"] != LinkState.absent
    present[row] = False
    nearest = np.argsort(np.hypot(x_m - x_m[row], y_m - y_m[row]))
    for other in nearest[present[nearest]][:_MAX_OTHER_USERS]:
        _draw_user(ax, layout, {name: v[other] for name, v in poses.items()}, view, style.SILVER)


def _draw_leds(ax: Axes, numbers: np.ndarray, leds_m: Floats, dead: Bools, inch_m: float) -> None:
    """Draw LEDs at positions of shape (LEDs, 2), and label them if there is enough space."""
    for which, colour in ((~dead, style.AMBER), (dead, "white")):
        if which.any():
            ax.plot(*leds_m[which].T, "v", color=colour, ms=6, mec="k", mew=0.4, zorder=4)
    spacing_in = KDTree(leds_m).query(leds_m, k=2)[0][:, 1].min(initial=np.inf) / inch_m
    if spacing_in > 0.2:
        for led, (x_m, up_m) in zip(numbers, leds_m, strict=True):
            _write(ax, f"LED {led}" if spacing_in > 0.45 else str(led), (x_m, up_m), 6, style.GREY)


def _write(ax: Axes, text: str, at_m: tuple[float, float], up_pt: float, colour: str) -> None:
    side = "bottom" if up_pt > 0 else "top"
    style.note(ax, text, at_m, (0, up_pt), ha="center", va=side, color=colour)
