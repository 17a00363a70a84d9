"""Tests of the gain in use, and of the SNR or SINR: equations (9) to (12) and (24)."""

import functools
from collections.abc import Iterator

import numpy as np

from vlcsim.base.arrays import Floats, Ints
from vlcsim.base.keys import Stage
from vlcsim.checking.gains import Bounds, GainBounds
from vlcsim.checking.reference import rates, sinr
from vlcsim.checking.results import Agreement, Result, Skipped
from vlcsim.checking.samples import Segment
from vlcsim.checking.sensitivity import SensitivityTest
from vlcsim.scenario import Scenario
from vlcsim.scenario.link import Noise
from vlcsim.traces.layout import LinkState

_TOLERANCE = 1e-5  # Relative. It is a choice, ten times the bound on rounding.


def _wifi_snr(segment: Segment, scenario: Scenario) -> Floats:
    """Return Wi-Fi's SNR where it serves, and 0 elsewhere."""
    own = segment.own
    on_wifi, snr = own["link_state"] == LinkState.wifi, np.zeros(segment.size)
    z_m = own["z"][on_wifi] if "z" in own else None
    snr[on_wifi] = rates.wifi_snr(scenario, own["x"][on_wifi], own["y"][on_wifi], z_m)
    return snr


def snr_bounds(bounds: GainBounds, led: Ints, scenario: Scenario) -> Bounds:
    """Return bounds on the SINR that these LEDs would give if they served, shapes (n,)."""
    if scenario.link.interference:
        each = bounds.photodiodes or [bounds.leds]
        own = _stacked([gains.of(led) for gains in each])
        low, high = _sinr_bounds(own, _stacked(each), led, scenario)
    else:
        low, high = (sinr.snr(scenario, gain) for gain in bounds.leds.of(led))
    return Bounds(low * (1 - _TOLERANCE), high * (1 + _TOLERANCE))


def _stacked(bounds: list[Bounds]) -> Bounds:
    return Bounds(*map(np.array, zip(*bounds, strict=True)))


def _sinr_bounds(own: Bounds, gains: Bounds, led: Ints, scenario: Scenario) -> Bounds:
    """Return bounds on equation (12), with each of its terms at its own extreme. Shapes (n,).

    `own` has the serving LED's gains, shapes (photodiodes, n), and `gains` has those of all LEDs.
    """
    cases = zip(own, gains[::-1], strict=True)
    terms = [(h, sinr.disturbance(scenario, others, led)) for h, others in cases]
    if scenario.receiver.combining != "mrc" or len(own.low) == 1:
        return Bounds(*((h * h / disturbance).max(axis=0) for h, disturbance in terms))
    weights, interferes = (
        [sinr.weights(scenario, *case) for case in terms],
        sinr.interferers(scenario, led),
    )
    low, high = ((weight * h).sum(axis=0) ** 2 for weight, h in zip(weights, own, strict=True))
    least, most = (
        sinr.combined_disturbance(weight, sinr.noise(scenario, h.sum(axis=1)), h * interferes)
        for weight, h in zip(weights, gains, strict=True)
    )
    with np.errstate(over="ignore"):  # The lowest weights may all be 0.
        return Bounds(low / most, high / least)


def _snr(segment: Segment, gains: Floats | None, scenario: Scenario) -> Floats:
    """Return the SINR of the link in use, given every LED's gain at each photodiode if known."""
    if gains is None or not scenario.link.interference:
        return sinr.snr(scenario, segment.own["h_eff"])
    return sinr.sinr(scenario, gains, _led_in_use(segment))


def _at_photodiodes(segment: Segment, bounds: GainBounds) -> tuple[Segment, Bounds, Bounds]:
    """Return the samples whose gains are known, then `own` and `gains` for `_sinr_bounds`."""
    each = bounds.photodiodes or [bounds.leds]
    head = segment.part(slice(0, each[0].size))
    in_use = [Bounds(head.own["h_eff"], head.own["h_eff"])]
    if bounds.photodiodes:
        in_use = [gains.of(_led_in_use(head)) for gains in each]
    return head, _stacked(in_use), _stacked(each)


def _led_in_use(segment: Segment) -> Ints:
    return np.where(segment.own["link_state"] == LinkState.served, segment.own["serving_led"], -1)


class SinrTests:
    """Tests `h_eff` against the serving LED's gain, and `snr` against the reference model."""

    def __init__(
        self, scenario: Scenario, why_no_gains: str | None, why_no_sinr: str | None
    ) -> None:
        self._scenario, self._why_no_gains, self._why_no_sinr = scenario, why_no_gains, why_no_sinr
        in_full = scenario.model_copy(update={"noise": scenario.noise or Noise()})
        self._sensitivity = SensitivityTest(in_full, Stage.SINR)
        self._in_use = Agreement("gains in use that follow from the link")
        self._snrs = Agreement("SNRs that follow from the gain")
        self._wifi_sensitivity = SensitivityTest(scenario, Stage.RADIO_SNR)

    def add(self, segment: Segment, bounds: GainBounds | None) -> None:
        if self._scenario.wifi is not None:
            self._wifi_sensitivity.add(functools.partial(_wifi_snr, segment.thinned(512)))
        if bounds is not None:
            head = segment.part(slice(0, bounds.leds.size))
            self._in_use.add(bounds.leds.of(_led_in_use(head)).hold(head.own["h_eff"]))
            head, own, gain = _at_photodiodes(segment, bounds)
            few = slice(0, None, -(-head.size // 512))
            self._sensitivity.add(functools.partial(_snr, head.part(few), gain.low[..., few]))
        if not self._scenario.link.interference:
            snr = _snr(segment, None, self._scenario)
            self._compare(segment, snr, snr)
            if bounds is None:
                self._sensitivity.add(functools.partial(_snr, segment.thinned(512), None))
        elif bounds is not None and not self._why_no_sinr:
            self._compare(head, *_sinr_bounds(own, gain, head.own["serving_led"], self._scenario))

    def _compare(self, segment: Segment, low: Floats, high: Floats) -> None:
        if self._scenario.wifi is not None:  # A rounded position changes Wi-Fi's SNR more.
            radio = _wifi_snr(segment, self._scenario)
            low, high = low + radio * (1 - 10 * _TOLERANCE), high + radio * (1 + 10 * _TOLERANCE)
        allowed = Bounds(low * (1 - _TOLERANCE) - 1e-25, high * (1 + _TOLERANCE) + 1e-25)
        self._snrs.add(allowed.hold(segment.own["snr"]))

    def results(self) -> Iterator[Result]:
        reason = self._why_no_gains
        yield Skipped("the gain in use", reason) if reason else self._in_use.result()
        if self._why_no_sinr and self._scenario.link.interference:
            yield Skipped("SINR", self._why_no_sinr)
        else:
            yield self._snrs.result(
                *self._sensitivity.identifiable_keys, *self._wifi_sensitivity.identifiable_keys
            )
