"""The text of a probe at one pose, of the coverage maps, and of the lighting."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from vlcsim.maps.lighting import Lighting
from vlcsim.presentation.blocks import Block, Table
from vlcsim.scenario import Scenario
from vlcsim.system import system_of

# The lowest mean illuminance in lx and the lowest uniformity, as others report them of EN 12464-1.
_REQUIRED = {"Corridors": Lighting(100, 0.4), "Desks": Lighting(500, 0.6)}
LIGHTING_NOTE = (
    "Uniformity is the lowest illuminance divided by the mean. The values are for new lamps, at "
    "the height of the receiver, and over the whole map. The standard applies to the area in use."
)
# The columns of a probe's table: the key in JSON, and its heading, scale factor and format.
_LED_COLUMNS = {
    "direct_gain": ("Direct gain", 1, ".4g"),
    "reflected_gain": ("Reflected gain", 1, ".4g"),
    "rms_delay_spread_s": ("Delay spread (ns)", 1e9, ".3g"),
    "bandwidth_hz": ("Bandwidth (MHz)", 1e-6, ".4g"),
}
_MAP_COLUMNS = {"lowest": "Lowest", "highest": "Highest", "mean": "Mean", "mean_error": "±"}


def snr_name(scenario: Scenario) -> str:
    return "SINR" if system_of(scenario).link.has_interference else "SNR"


def lux_text(lux: float) -> str:
    return f"{lux:,.0f}" if lux >= 100 else f"{lux:.3g}"


def lighting_table(lighting: Lighting) -> Table:
    """Return a floor's illuminance beside what the standard for workplaces requires."""
    mean, uniformity = lux_text(lighting.mean_illuminance_lx), f"{lighting.uniformity:.2f}"
    # An error is shown only if it can change the last digits.
    if lighting.mean_illuminance_error_lx > 5e-4 * lighting.mean_illuminance_lx:
        mean += f" ± {lux_text(float(f'{lighting.mean_illuminance_error_lx:.1g}'))}"
    if lighting.uniformity_error > 0.005:
        uniformity += f" ± {lighting.uniformity_error:.2f}"
    rows = [["This floor", mean, uniformity, ""]]
    for use, required in _REQUIRED.items():
        faults = []
        if lighting.mean_illuminance_lx < required.mean_illuminance_lx:
            faults.append("too dim")
        if lighting.uniformity < required.uniformity:
            faults.append("too uneven")
        limits = f"{required.mean_illuminance_lx:g}", f"{required.uniformity:g}"
        rows.append([f"{use} (EN 12464-1, as reported)", *limits, ", ".join(faults) or "met"])
    return ["", "Mean (lx)", "Uniformity", ""], rows


def map_blocks(
    scenario: Scenario, floor: xr.Dataset, document: Mapping[str, Mapping[str, Any]]
) -> list[Block]:
    """Return what `vlcsim map` prints. `document` has each map's summary, name, unit and file."""
    rows = [
        [
            f"{summary['name']} ({summary['unit']})",
            *("" if summary[key] is None else f"{summary[key]:.2f}" for key in _MAP_COLUMNS),
            f"{summary['no_signal_share']:.1%}" if summary["no_signal_share"] else "",
            summary["file"],
        ]
        for summary in document.values()
    ]
    title = f"{scenario.name}: {floor.x.size} × {floor.y.size} positions"
    if "inside" in floor:
        title += (
            f", {floor.inside.sum().item():,} of them on {floor.floor_area_m2:,.1f} m² of floor"
        )
    blocks: list[Block] = [
        title,
        (("", *_MAP_COLUMNS.values(), "No signal", "File"), rows),
        "\nPower and SNR are for a level receiver, and are averaged in dB where there is a signal.",
        "Means are over the whole area. The grid may miss a higher or a lower value.",
    ]
    if scenario.link.min_snr_db is None:
        blocks.append("A weak signal does not count as an outage, as link.min_snr_db is not set.")
    if error := document["outage_probability"]["error"]:
        blocks.append(
            f"The outage at each position has an error of ±{error:.2g} percentage points."
        )
    if (lighting := Lighting.of(floor)) is not None:
        blocks += ["\nLighting", lighting_table(lighting), f"\n{LIGHTING_NOTE}"]
    return blocks


def probe_document(point: xr.Dataset, response: xr.Dataset | None) -> dict[str, Any]:
    """Return the results of `probe` and of `impulse_response` at one pose, for JSON."""
    snr = point.snr.item()
    document = {"serving_led": point.serving_led.item(), "snr": snr, "snr_db": _decibels(snr)}
    if "received_power" in point:
        power_w = point.received_power.item()
        document["received_power_w"] = power_w
        document["received_power_dbm"] = _decibels(power_w) + 30
        document["illuminance_lx"] = point.illuminance.item()
    document["gain"] = point.gain.values
    document["direct_gain"] = point.direct_gain.values
    document["reflected_gain"] = (point.gain - point.direct_gain).values
    if response is not None:
        document["rms_delay_spread_s"] = response.rms_delay_spread.values
        document["bandwidth_hz"] = response.bandwidth.values
        document["resolution_s"] = response.attrs["resolution_s"]
        if "broadcast_bandwidth" in response:
            document["broadcast_rms_delay_spread_s"] = response.broadcast_rms_delay_spread.item()
            document["broadcast_bandwidth_hz"] = response.broadcast_bandwidth.item()
    return document


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio else -math.inf


def probe_blocks(scenario: Scenario, document: Mapping[str, Any]) -> list[Block]:
    """Return what `vlcsim probe` prints. `document` has the pose and `probe_document`."""
    title = f"{scenario.name}: x = {document['x_m']:g} m, y = {document['y_m']:g} m"
    if "z_m" in document:
        title += f", z = {document['z_m']:g} m"
    for angle in ("tilt", "azimuth", "roll"):
        if angle_deg := document[f"{angle}_deg"]:
            title += f", {angle} {angle_deg:g}°"
    blocks: list[Block] = [title]
    if document["serving_led"] < 0:
        blocks.append("No signal: no light from any LED reaches the receiver.")
    else:
        blocks += _link_blocks(scenario, document)
    if "illuminance_lx" in document:
        blocks.append(f"Illuminance: {lux_text(document['illuminance_lx'])} lx")
    return blocks


def _link_blocks(scenario: Scenario, document: Mapping[str, Any]) -> list[Block]:
    columns = {key: column for key, column in _LED_COLUMNS.items() if key in document}
    rows = [
        [str(led), *(f"{document[key][led] * by:{form}}" for key, (_, by, form) in columns.items())]
        for led in document["gain"].nonzero()[0]
    ]
    blocks: list[Block] = [(["LED", *(heading for heading, *_ in columns.values())], rows)]
    if math.inf in document.get("bandwidth_hz", ()):
        blocks.append("A bandwidth is inf if the line of sight keeps |H(f)| within 3 dB.")
    if unseen := len(document["gain"]) - len(rows):
        blocks.append(f"LEDs whose light does not arrive: {unseen}")
    is_broadcast = system_of(scenario).link.is_broadcast
    serving = "all, in a broadcast" if is_broadcast else document["serving_led"]
    blocks.append(f"\nServing LED: {serving}")
    for key, (heading, by, form) in columns.items():
        if (together := document.get(f"broadcast_{key}")) is not None:
            blocks.append(f"{heading} of them together: {together * by:{form}}")
    blocks.append(f"{snr_name(scenario)}: {document['snr_db']:.2f} dB")
    if "received_power_dbm" in document:
        blocks.append(f"Received power: {document['received_power_dbm']:.2f} dBm")
    return blocks
