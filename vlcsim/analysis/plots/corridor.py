"""The corridor from the side: LEDs, users, their fields of view and the links that serve them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon, Rectangle
from scipy import ndimage
from scipy.spatial import ConvexHull

from vlcsim.analysis.plots import stretches, style
from vlcsim.arrays import Floats
from vlcsim.errors import VlcsimError
from vlcsim.optics.geometry import receiver_normal, sin_cos
from vlcsim.scenario import Scenario
from vlcsim.scenario.sections import Body
from vlcsim.traces.layout import LinkState
from vlcsim.traces.reading import (
    TraceSource,
    as_trace,
    sample_step_s,
    stored_scenario,
    user_numbers,
)

_SEARCHED_SAMPLES = 6000
_MAX_OTHERS = 50
_VIEW_HEIGHTS = 9  # The widest view, in heights of the ceiling. A longer row is cut.


def _cone_m(normal: Floats, *, fov_deg: float, rise_m: float) -> Floats:
    """Return the ends of rays that fill the field of view, shape (rays, 3).

    They are counted from the receiver, and stop `rise_m` above it or at three times that length.
    """
    across = np.linalg.svd(normal[None])[2][1:]  # Two unit vectors at right angles to the normal.
    off = np.radians(np.linspace(0, fov_deg, 16))[:, None, None]
    turn = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    ring = np.column_stack([np.cos(turn), np.sin(turn)]) @ across
    rays = (np.cos(off) * normal + np.sin(off) * ring).reshape(-1, 3)
    return rays * rise_m / np.maximum(rays[:, 2:], 1 / 3)


def rise_m(scenario: Scenario) -> float:
    """Return how far above the receiver the field of view is drawn."""
    return max(float(scenario.leds.positions()[:, 2].max()) - scenario.receiver.height_m, 0.5)


def plot_corridor(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    user: int | None = None,
    time_s: float | None = None,
) -> Axes:
    """Draw the corridor from the side, to scale, with a user's field of view and serving LED.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: Axes to draw on. By default, a new pyplot figure two columns wide.
        label: The title, as plain text. By default, the scenario's name.
        user: Whom to draw. By default, the first who is ever present.
        time_s: The moment to draw, with the other users in grey. By default, a lone user is
            drawn at up to four moments that differ, and one of many at the first.
    """
    trace = as_trace(trace)
    scenario, users = stored_scenario(trace), user_numbers(trace)
    row, start = stretches.first_seen(trace, user)
    if time_s is not None:
        sample = np.round(stretches.sample_at(trace, time_s))
        if not 0 <= sample < trace.sizes["time"]:
            raise VlcsimError(f"time_s is {time_s}, but {stretches.span_text(trace)}. Change it.")
        start = int(sample)
    count = _SEARCHED_SAMPLES if time_s is None and len(users) == 1 else 1
    stretch = stretches.rows(trace, [row]).isel(time=slice(start, start + count))
    own = {name: values[0] for name, values in stretches.load(stretch).items()}
    if own["link_state"][0] == LinkState.absent:
        raise VlcsimError(f"User {users[row]} is absent at {time_s:g} s. Choose another time.")

    leds_m = scenario.leds.positions()
    top_m = max(scenario.receiver.height_m + rise_m(scenario), (scenario.body or Body()).height_m)
    low_m, high_m = _view_m(leds_m[:, 0], own["x"], top_m)
    ax = style.axes_or_new(ax, *style.CORRIDOR_IN)
    if len(users) > 1:
        _draw_others(ax, trace, scenario, row, start, (low_m, high_m))
    first_s = float(stretch["time"].variable[0])
    inch_m = (high_m - low_m) * ax.figure.dpi / ax.bbox.width
    gap_m = max(inch_m, 1.4 * top_m)  # So that neither labels nor cones run together.
    moments = _moments(own, low_m + 0.7 * top_m, high_m - 0.7 * top_m, gap_m)
    for k in moments:
        pose = {name: values[k] for name, values in own.items()}
        _draw_link(ax, scenario, pose, first_s + k * sample_step_s(trace))
        _draw_person(ax, scenario, pose, "#444444")
    shown = _draw_leds(ax, leds_m, low_m + 0.3 * top_m, high_m - 0.3 * top_m, inch_m)

    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set(xlim=(low_m, high_m), ylim=(-0.18 * inch_m, top_m + 0.18 * inch_m), aspect="equal")
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 1.1 * top_m])
    style.dress(ax, "x (m)", "Height (m)")
    title = style.plain(scenario.name if label is None else str(label))
    title += f", user {users[row]} among {len(users):,}" if len(users) > 1 else ""
    title += f" ({shown} of {len(leds_m):,} LEDs)" if shown < len(leds_m) else ""
    ax.set_title(title, loc="left", fontsize=style.FONT_PT)
    return ax


def _view_m(leds_x_m: Floats, x_m: Floats, top_m: float) -> tuple[float, float]:
    low_m = min(leds_x_m.min(), x_m.min()) - 0.7 * top_m
    high_m = max(leds_x_m.max(), x_m.max()) + 0.7 * top_m
    width_m = float(np.clip(high_m - low_m, 5 * top_m, _VIEW_HEIGHTS * top_m))
    middle_m = (low_m + high_m) / 2
    if width_m < high_m - low_m:
        toward_m = np.clip(x_m.mean() - x_m[0], -0.35 * width_m, 0.35 * width_m)
        middle_m = np.clip(x_m[0] + toward_m, low_m + width_m / 2, high_m - width_m / 2)
    return middle_m - width_m / 2, middle_m + width_m / 2


def _moments(own: dict[str, np.ndarray], low_m: float, high_m: float, gap_m: float) -> list[int]:
    """Return samples at least `gap_m` apart, of as many states and directions as there are."""
    state, x_m = own["link_state"], own["x"]
    free = (state != LinkState.absent) & (low_m <= x_m) & (x_m <= high_m)
    forward = sin_cos(own["heading"])[1] >= 0
    served = state == LinkState.served
    dark = state == LinkState.no_led
    # Deep in an outage, no LED sits right on the edge of the cone.
    depth = dark * ndimage.uniform_filter1d(dark.astype(float), 7)
    kinds = [served & forward, depth, state == LinkState.switching]
    picks: list[int] = []
    for share, kind in zip((0.12, 0.38, 0.62, 0.88), [*kinds, served & ~forward], strict=True):
        miss_m = np.abs(x_m - low_m - share * (high_m - low_m)) + gap_m * (1 - kind) / 2
        if free.any():
            picks.append(int(np.where(free, miss_m, np.inf).argmin()))
            free &= np.abs(x_m - x_m[picks[-1]]) >= gap_m
    return picks or [0]


def _draw_leds(ax: Axes, leds_m: Floats, low_m: float, high_m: float, inch_m: float) -> int:
    """Draw the LEDs in view, named if there is room, and return their number."""
    shown = np.flatnonzero((low_m <= leds_m[:, 0]) & (leds_m[:, 0] <= high_m))
    x_m, _, z_m = leds_m[shown].T
    ax.plot(x_m, z_m, "v", color=style.AMBER, markersize=6, mec="k", mew=0.4, zorder=4)
    room_in = np.diff(np.sort(x_m)).min(initial=np.inf) / inch_m
    if room_in > 0.2:
        for led, place_m in zip(shown, zip(x_m, z_m, strict=True), strict=True):
            name = f"LED {led}" if room_in > 0.45 else str(led)
            _write(ax, name, place_m, 5, style.GREY)
    return shown.size


def _draw_link(ax: Axes, scenario: Scenario, pose: dict[str, Any], time_s: float) -> None:
    led, state = int(pose["serving_led"]), pose["link_state"]
    colour, status = style.RED, "no LED in view"
    if state == LinkState.switching:
        colour, status = style.GREY, f"switching to LED {led}"
    elif state == LinkState.served:
        snr_db = 10 * np.log10(max(pose["snr"], 1e-300))
        colour, status = style.BLUE, f"LED {led}, {snr_db:.0f} dB" if pose["snr"] else f"LED {led}"
    normal = receiver_normal(
        tilt_deg=pose["tilt"], azimuth_deg=pose["azimuth"], roll_deg=pose["roll"]
    )
    cone = _cone_m(np.array(normal), fov_deg=scenario.receiver.fov_deg, rise_m=rise_m(scenario))
    phone_m = np.array([pose["x"], scenario.receiver.height_m])
    outline_m = np.vstack([[0, 0], cone[:, ::2]])
    outline_m = phone_m + outline_m[ConvexHull(outline_m, qhull_options="QJ").vertices]
    ax.add_patch(Polygon(outline_m, facecolor=(colour, 0.16), edgecolor=colour, linewidth=0.4))
    if led >= 0:
        ray_m = np.array([phone_m, scenario.leds.positions()[led, ::2]])
        dashes = "-" if state == LinkState.served else ":"
        ax.plot(*ray_m.T, color=colour, linewidth=1.2, linestyle=dashes, zorder=3)
    screen_m = 0.14 * np.array([normal[2], -normal[0]])
    ax.plot(*np.transpose([phone_m - screen_m, phone_m + screen_m]), "k", linewidth=1.6, zorder=5)
    _write(ax, f"{time_s:,.2f} s: {status}", (pose["x"], 0), -4, colour)


def _draw_person(ax: Axes, scenario: Scenario, pose: dict[str, Any], colour: str) -> None:
    """Draw a stick figure, and the body's cylinder if the scenario has one."""
    if scenario.body is None and scenario.receiver.height_m < 0.5:  # Nobody holds it that low.
        ax.plot(pose["x"], scenario.receiver.height_m, ".", color=colour)
        return
    body = scenario.body or Body()
    x_m, tall_m = pose["x"] - body.distance_m * sin_cos(pose["heading"])[1], body.height_m
    if scenario.body is not None:
        corner_m = (x_m - body.radius_m, 0)
        ax.add_patch(Rectangle(corner_m, 2 * body.radius_m, tall_m, fc=(colour, 0.3), lw=0))
    limbs_x_m = x_m + tall_m * np.array([-0.08, 0, 0.08, 0, 0, 0])
    limbs_z_m = tall_m * np.array([0, 0.45, 0, 0.45, 0.87, 0.78])
    hand_m = (pose["x"], scenario.receiver.height_m)
    ax.plot([*limbs_x_m, hand_m[0]], [*limbs_z_m, hand_m[1]], color=colour, linewidth=1)
    ax.add_patch(Circle((x_m, 0.93 * tall_m), 0.07 * tall_m, color=colour, linewidth=0))


def _draw_others(
    ax: Axes, trace: xr.Dataset, scenario: Scenario, row: int, at: int, view_m: tuple[float, float]
) -> None:
    """Draw those in view who are nearest to the user."""
    crowd = {k: v[:, 0] for k, v in stretches.load(trace.isel(time=slice(at, at + 1))).items()}
    x_m, y_m = crowd["x"], crowd["y"]
    seen = (crowd["link_state"] != LinkState.absent) & (view_m[0] <= x_m) & (x_m <= view_m[1])
    seen[row] = False
    nearest = np.argsort(np.hypot(x_m - x_m[row], y_m - y_m[row]))
    for other in nearest[seen[nearest]][:_MAX_OTHERS]:
        _draw_person(ax, scenario, {name: v[other] for name, v in crowd.items()}, style.SILVER)


def _write(ax: Axes, text: str, place_m: tuple[float, float], up_pt: float, colour: str) -> None:
    ax.annotate(
        text,
        place_m,
        (0, up_pt),
        textcoords="offset points",
        ha="center",
        va="bottom" if up_pt > 0 else "top",
        color=colour,
        fontsize=style.SMALL_PT,
    )
