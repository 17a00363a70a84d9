"""Figures of the channel: a luminaire's beam, and the impulse and frequency response at a pose."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import RegularGridInterpolator

from vlcsim.base.arrays import Floats
from vlcsim.presentation.plots import style
from vlcsim.scenario.leds import BeamFile

_GAMMA_DEG = np.linspace(-180, 180, 3601)
_MAX_LEDS = 4
_DECADES = 5  # The impulse response is drawn down to so many powers of ten below its peak.


def _intensity_cd_klm(file: BeamFile, c_deg: float, gamma_deg: Floats) -> Floats:
    """Return 1000·I(γ, C) / Φ. A negative γ lies in the opposite half of the plane, C + 180°."""
    _, gamma_nodes_deg, c_nodes_deg, candela = file.luminaire
    table = RegularGridInterpolator((c_nodes_deg, gamma_nodes_deg), candela)
    plane_deg = np.where(gamma_deg < 0, c_deg + 180, c_deg)
    return 1000 / file.flux_lm * table((plane_deg, np.abs(gamma_deg)))


def beam_figure(file: BeamFile) -> Figure:
    """Draw the intensity in the planes C0–C180 and C90–C270, as a catalogue of luminaires does."""
    figure = style.new_figure(style.COLUMN_IN, 3.2)
    ax = figure.add_subplot(projection="polar", theta_offset=-np.pi / 2)
    for c_deg, colour, dashes in ((0, style.BLUE, "-"), (90, style.RED, "--")):
        label, values = f"C{c_deg + 180} – C{c_deg}", _intensity_cd_klm(file, c_deg, _GAMMA_DEG)
        ax.plot(np.radians(_GAMMA_DEG), values, dashes, color=colour, lw=1.1, label=label)
    ticks_deg = np.arange(0, 360, 30)
    ax.set_xticks(np.radians(ticks_deg), [f"{min(deg, 360 - deg)}°" for deg in ticks_deg])
    ax.set(ylim=(0, None), rlabel_position=165)
    ax.set_yticks(
        [tick for tick in MaxNLocator(4).tick_values(*ax.get_ylim())[1:] if tick < ax.get_ylim()[1]]
    )
    ax.tick_params(labelsize=style.SMALL_PT, pad=0)
    ax.grid(linewidth=0.4, color=style.PALE)
    ax.spines[:].set(linewidth=0.6, color=style.GREY)
    ax.set_title(style.plain(file.luminaire.name, 44), fontsize=style.FONT_PT)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.08), "ncols": 2}
    style.legend(ax, title="Intensity (cd/klm)", title_fontsize=style.SMALL_PT, **below)
    return figure


def response_figure(response: xr.Dataset, gain: xr.DataArray) -> Figure:
    """Draw h(t) and |H(f)| of the strongest LEDs, from `impulse_response` and `probe`'s gain."""
    figure = style.new_figure(style.PAGE_IN, 2.7)
    in_time, in_frequency = figure.subplots(1, 2)
    style.label_axes(in_time, "Delay (ns)", "Impulse response (1/s)")
    style.label_axes(in_frequency, "Frequency (MHz)", "|H(f)| / H(0), as 20·log₁₀ (dB)")
    received = np.count_nonzero(gain.values)
    if not received:
        style.caption(in_time, "No light arrives.")
        return figure
    leds = np.argsort(-gain.values, kind="stable")[: min(received, _MAX_LEDS)]
    delay_ns, h = 1e9 * response.delay.values, response.impulse_response.isel(led=leds).values
    lowest = h.max() / 10**_DECADES

    def draw(impulse: Floats, relative: Floats, label: str, **line: Any) -> None:
        in_time.plot(delay_ns, np.maximum(impulse, lowest / 10), drawstyle="steps-mid", **line)
        relative_db = 20 * np.log10(np.maximum(relative, 1e-6))
        in_frequency.plot(response.frequency / 1e6, relative_db, label=label, **line)

    for rank, led in enumerate(leds):
        relative, colour = response.response.values[:, led] / gain.values[led], style.PALETTE[rank]
        draw(h[:, rank], relative, f"LED {led}", color=colour, lw=0.9, zorder=3 - rank / 10)
    if "broadcast_response" in response:
        together = response.broadcast_impulse_response.values
        relative = response.broadcast_response.values / together.sum() / response.resolution_s
        draw(together, relative, "All LEDs", color=style.GREY, lw=1.4, zorder=2)
        h = np.column_stack([h, together])
    last_ns = delay_ns[h.max(axis=1) >= lowest][-1]
    in_time.set(yscale="log", ylim=(lowest, 2 * h.max()), xlim=(0, 1.1 * last_ns + 1))
    in_frequency.axhline(-10 * np.log10(2), color=style.GREY, lw=0.6, ls="--", label="−3 dB")
    in_frequency.set_ylim(max(in_frequency.get_ylim()[0], -40), 1)
    in_frequency.margins(x=0)
    style.legend(in_frequency, loc="upper left", bbox_to_anchor=(1, 1))
    which = f"The strongest {leds.size} of {received} LEDs, in" if received > leds.size else "In"
    style.caption(in_time, f"{which} bins of {1e9 * response.attrs['resolution_s']:g} ns")
    return figure
