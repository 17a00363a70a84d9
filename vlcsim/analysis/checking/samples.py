"""Tests that take the recorded poses or gains as given. They are sharp on the shortest trace."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from vlcsim.analysis.checking.results import Finding, Skipped
from vlcsim.analysis.links import Links
from vlcsim.arrays import Floats
from vlcsim.optics.geometry import receiver_normal
from vlcsim.optics.link import ook_ber
from vlcsim.scenario import Scenario, model
from vlcsim.traces.reading import stored_scenario

# Room for a trace that was saved again in float32, which moves a few samples across an edge.
_RELATIVE_TOLERANCE, _STRAY_SHARE = 1e-3, 1e-3
_GAINS_PER_BLOCK = 2**15


class SampleTests:
    count = 2  # Those that can fail by chance.

    def __init__(self, trace: xr.Dataset, scenario: Scenario) -> None:
        self._link, self._budget = scenario.link, model.budget(scenario)
        self._channel = model.channel(scenario)
        crowd = scenario.model_copy(update={"users": stored_scenario(trace).users})
        self._shaded = model.bodies_block_others(crowd)
        self._leds = len(stored_scenario(trace).leds.positions())
        self.variables = ["x", "y", "heading", "tilt", "azimuth", "roll"]
        self.variables += ["h_best", "h_eff", "snr", "bits", "bit_errors"]
        has_gains = "gain" in trace and trace.sizes.get("led") == self._leds
        self._knows_snr = has_gains or not self._link.interference
        if self._link.interference and has_gains:
            self.variables.append("gain")
        self._sums: Any = Counter()  # Of floats too, which its type does not allow.

    def add(self, part: Links) -> None:
        columns = part.block.columns
        snr = columns["snr"]
        if "gain" in columns:
            snr = self._budget.sinr(
                columns["h_eff"],
                led_gains=columns["gain"].T,
                serving=part.led,
                channels=self._link.channels,
            )
        elif self._knows_snr:
            snr = self._budget.snr(columns["h_eff"])
        linked, bits, errors = snr > 0, columns["bits"], columns["bit_errors"]

        picks = np.flatnonzero(part.present)
        picks = picks[:: 1 + picks.size * len(self._channel) // _GAINS_PER_BLOCK]
        gain, recorded = self._gain_at_poses(part, picks), columns["h_best"][picks]
        if self._shaded:  # Others' bodies can only lower it.
            gain = np.minimum(gain, recorded)
        self._sums.update(
            poses=picks.size,
            wrong_gains=np.count_nonzero(_differ(gain, recorded)),
            samples=np.count_nonzero(part.present),
            wrong_snrs=np.count_nonzero(_differ(snr, columns["snr"])),
            expected_errors=(bits * linked) @ ook_ber(snr),
            errors=errors[linked].sum(),
            blind_bits=bits[~linked].sum(),
            blind_errors=errors[~linked].sum(),
        )

    def _gain_at_poses(self, part: Links, picks: np.ndarray) -> Floats:
        x, y, heading, tilt, azimuth, roll = (
            part.block.columns[n][picks] for n in self.variables[:6]
        )
        normal = receiver_normal(tilt_deg=tilt, azimuth_deg=azimuth, roll_deg=roll)
        return self._channel.gain(x_m=x, y_m=y, normal=normal, heading_deg=heading).max(axis=0)

    def results(self, risk: float) -> Iterator[Finding | Skipped]:
        sums = self._sums
        if self._leds != len(self._channel):
            yield Finding.of("number of LEDs", len(self._channel), *[self._leds] * 3)
        yield _agreement("gains that follow from the pose", sums["wrong_gains"], sums["poses"])
        if self._knows_snr:
            yield _agreement("SNRs that follow from the gain", sums["wrong_snrs"], sums["samples"])
        else:
            yield Skipped("SINR", "it takes the gain of every LED, which the trace leaves out")
        # A sum of binomials is less spread than a Poisson count of the same mean.
        errors = float(sums["errors"])
        low = special.gammaincinv(errors, risk / 2) if errors else 0
        high = special.gammaincinv(errors + 1, 1 - risk / 2)
        yield Finding.of(
            "bit errors on a link, Σ bits·Q(√snr)", sums["expected_errors"], errors, low, high
        )
        if bits := float(sums["blind_bits"]):
            wrong = sums["blind_errors"] / bits
            margin = np.sqrt(np.log(2 / risk) / (2 * bits))  # Hoeffding's inequality.
            yield Finding.of(
                "BER without a link", 0.5, wrong, max(wrong - margin, 0), min(wrong + margin, 1)
            )


def _differ(a: Floats, b: Floats) -> np.ndarray:
    return np.abs(a - b) > _RELATIVE_TOLERANCE * np.maximum(a, b) + 1e-30


def _agreement(name: str, wrong: int, count: int) -> Finding:
    share = 1 - wrong / max(count, 1)
    return Finding.of(name, 1, share, share, min(share + _STRAY_SHARE, 1), sure=count > 0)
