"""The rates of handovers and outages, and the durations between them."""

from collections.abc import Callable

import numpy as np

from vlcsim.base.arrays import Bools
from vlcsim.estimation.averages import Analysis, Estimator
from vlcsim.estimation.estimators.registry import estimator
from vlcsim.estimation.estimators.shares import wifi_prevents_outage
from vlcsim.estimation.links import ABSENT, NO_LED, WIFI, Links


@estimator
def handovers_per_s(analysis: Analysis) -> Estimator:
    return _handover_rate(analysis, "handovers", lambda part: part.handover)


@estimator
def vertical_handovers_per_s(analysis: Analysis) -> Estimator:
    return _handover_rate(analysis, "vertical handovers", vertical_handovers, between_leds=False)


@estimator
def led_changes_per_s(analysis: Analysis) -> Estimator:
    return _handover_rate(analysis, "LED changes", _LedChanges().find)


@estimator
def ping_pongs_per_s(analysis: Analysis) -> Estimator:
    ping_pongs = _PingPongs(analysis.ping_pong_s / analysis.timing.step_s)
    return _handover_rate(analysis, "ping-pongs", ping_pongs.find)


@estimator
def outages_per_s(analysis: Analysis) -> Estimator:
    starts, peak = _add_outage_starts(analysis), _crossing_probability(analysis)
    never = wifi_prevents_outage(analysis)
    return lambda averages: averages.event_rate(starts, peak_probability=peak, is_impossible=never)


@estimator
def mean_outage_s(analysis: Analysis) -> Estimator:
    outage = analysis.add_series("outage", lambda part: part.outage)
    starts, peak = _add_outage_starts(analysis), _crossing_probability(analysis)
    return lambda averages: averages.mean_duration(
        outage, starts, rare_samples=averages.fade_samples, peak_probability=peak
    )


@estimator
def mean_stay_s(analysis: Analysis) -> Estimator:
    def dwell_starts(part: Links) -> Bools:
        return (part.led != part.led_before) & (part.led >= 0) & part.was_present

    on_led = analysis.add_series("on an LED", lambda part: part.led >= 0)
    starts = analysis.add_series("dwell starts", dwell_starts)
    peak = _handover_probability(analysis)
    return lambda averages: averages.mean_duration(
        on_led, starts, rare_samples=averages.dwell_samples, peak_probability=peak
    )


def _add_outage_starts(analysis: Analysis) -> str:
    # An outage that is under way when a user appears began earlier. It would bias the rate.
    return analysis.add_series(
        "outage starts", lambda part: part.outage & ~part.outage_before & part.was_present
    )


def _handover_rate(
    analysis: Analysis, name: str, find: Callable[[Links], Bools], *, between_leds: bool = True
) -> Estimator:
    analysis.add_series(name, find)
    peak = _handover_probability(analysis)
    never = between_leds and int(analysis.system.may_serve.sum()) <= 1
    return lambda averages: averages.event_rate(name, peak_probability=peak, is_impossible=never)


def _crossing_probability(analysis: Analysis) -> float:
    """Return the chance that, at the edge of an LED's cell, the link changes in one step."""
    return analysis.system.motion.crossing_probability(analysis.timing.step_s)


def _handover_probability(analysis: Analysis) -> float:
    """Return about the chance of such a change that also outlasts the time to trigger."""
    crossing = _crossing_probability(analysis)
    trigger_s = analysis.system.handover.time_to_trigger_s
    return crossing / (1 + 2 * crossing * trigger_s / analysis.timing.step_s)


def vertical_handovers(part: Links) -> Bools:
    """Return where a user changes to or from Wi-Fi, shape (samples,)."""
    changed = (part.led == WIFI) != (part.led_before == WIFI)
    return changed & part.present & part.was_present


class _PingPongs:
    """Finds handovers that soon undo the previous change of link. Blocks must come in order."""

    def __init__(self, within_samples: float) -> None:
        self._within_samples = within_samples * (1 + 1e-9)
        # The times of the last two changes, and the links that they left.
        self._last_samples, self._last_origins = np.zeros(2, int), np.full(2, NO_LED)

    def find(self, part: Links) -> Bools:
        changes = np.flatnonzero(part.led != part.led_before)
        samples = np.append(self._last_samples, part.block.start + changes)
        origins = np.append(self._last_origins, part.led_before[changes])
        self._last_samples, self._last_origins = samples[-2:], origins[-2:]
        # After a gap, the change that began the gap is part of this handover, so it is skipped.
        steps_back = np.where(part.gap[changes] > 0, 2, 1)
        previous = np.arange(2, samples.size) - steps_back
        is_soon = samples[2:] - samples[previous] <= self._within_samples
        goes_back = np.zeros(part.led.size, bool)
        goes_back[changes] = (part.led[changes] == origins[previous]) & is_soon
        return goes_back & part.handover


class _LedChanges:
    """Finds where the serving LED differs from the last one that served, however long ago."""

    def __init__(self) -> None:
        self._last = ABSENT

    def find(self, part: Links) -> Bools:
        changes = np.flatnonzero(
            (part.led != part.led_before) & (part.led != NO_LED) & (part.led != WIFI)
        )
        leds = np.append(self._last if part.block.start else ABSENT, part.led[changes])
        self._last = leds[-1]
        changed = np.zeros(part.led.size, bool)
        changed[changes] = (leds[1:] != leds[:-1]) & (leds[1:] >= 0) & (leds[:-1] >= 0)
        return changed
