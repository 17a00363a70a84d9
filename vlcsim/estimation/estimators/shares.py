"""The shares of the time in each state of the link, and on each LED."""

from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Ints
from vlcsim.estimation.averages import Analysis, Averages, Estimate, Estimator
from vlcsim.estimation.estimators.registry import estimator
from vlcsim.estimation.intervals import Visits
from vlcsim.estimation.links import Links
from vlcsim.scenario import origins
from vlcsim.system import System
from vlcsim.traces.layout import LinkState, variables_of

_CHUNK_VALUES = 2**18  # Limits the memory for the shares of many LEDs.


@estimator
def outage_probability(analysis: Analysis) -> Estimator:
    """Estimate equation (22) of the system model, with the delays of handovers added."""
    outage = analysis.add_series("outage", lambda part: part.outage)
    is_impossible = wifi_prevents_outage(analysis)
    return lambda averages: averages.share_of_time(outage, is_impossible=is_impossible)


@estimator
def no_link_probability(analysis: Analysis) -> Estimator:
    no_led = analysis.add_series("no LED", lambda part: part.no_led_in_view)
    note = ""
    if "association" in origins.named_processes(analysis.scenario):
        note = 'Under a policy, "no LED in view" also counts a serving LED that is out of view.'
    return lambda averages: averages.share_of_time(no_led)._replace(note=note)


@estimator
def no_line_of_sight_probability(analysis: Analysis) -> Estimator:
    def is_indirect(part: Links) -> Bools:
        # Without reflections, every link to an LED is a line-of-sight link.
        return part.present & ~part.block.columns.get("line_of_sight", part.led >= 0)

    variables = {"line_of_sight"}.intersection(variables_of(analysis.scenario))
    indirect = analysis.add_series("indirect", is_indirect, *variables)
    return lambda averages: averages.share_of_time(indirect)


@estimator
def switching_probability(analysis: Analysis) -> Estimator:
    switching = analysis.add_series("switching", lambda part: part.state == LinkState.switching)
    is_impossible = not analysis.timing.fade_samples or not has_handover_delay(analysis.system)
    return lambda averages: averages.share_of_time(switching, is_impossible=is_impossible)


@estimator
def wifi_share(analysis: Analysis) -> Estimator:
    on_wifi = analysis.add_series("wifi", lambda part: part.state == LinkState.wifi)

    def estimate(averages: Averages) -> Estimate:
        share = averages.share_of_time(on_wifi)
        if averages.per_user or not share.value > 0:
            return share
        return share._replace(
            note="The median and the 5% SNR include the radio's SNR for the "
            f"{100 * share.value:.3g}% of the time on Wi-Fi."
        )

    return estimate


def has_handover_delay(system: System) -> bool:
    """Tell whether any change of access point can cost time."""
    between_leds = system.handover.delay_s and system.may_serve.size > 1
    return bool(between_leds or system.handover.vertical_delay_s)


def wifi_prevents_outage(analysis: Analysis) -> bool:
    """Tell whether Wi-Fi takes over at once whenever the light would be in outage."""
    system, link = analysis.system, analysis.system.link
    is_instant = system.handover.is_ideal and not has_handover_delay(system)
    return link.is_hybrid and is_instant and analysis.min_snr <= link.min_snr


@estimator
def serving_share(analysis: Analysis) -> Estimator:
    tally, may_serve = analysis.tally, analysis.system.may_serve
    leds = range(may_serve.size)
    analysis.observe("serving", lambda part: tally.add_categories("serving", part.led, len(leds)))
    note = analysis.system.link.serving_note

    def estimate(averages: Averages) -> Estimate:
        visits, present, size = tally.visits("serving"), tally["present"], averages.dwell_samples
        if averages.per_user:
            # One row for each LED that served a user, and then one for each user's other LEDs.
            series = np.vstack([visits.sums, np.zeros(present.shape)])
            base = np.vstack([present[visits.user], present])
            found = averages.mean(series, event_size=size, base=base)
            values, intervals = (_by_user(rows, visits, may_serve) for rows in found[:2])
            return Estimate(values, intervals)
        length = max(_CHUNK_VALUES // present.size, 1)
        chunks = [
            averages.mean(visits.dense(leds[first : first + length]), event_size=size)
            for first in leds[::length]
        ]
        interval = np.concatenate([chunk.interval for chunk in chunks])
        interval[~may_serve] = 0
        return Estimate(np.concatenate([chunk.value for chunk in chunks]), interval, note)

    return estimate


class SparseByLed(NamedTuple):
    """One user's values for all LEDs, of which only those that served the user are stored."""

    may_serve: Bools  # Shape (LEDs,). An LED that cannot serve has the value 0.
    leds: Ints
    values: Floats
    otherwise: Floats  # The value of every other LED.

    def dense(self) -> Floats:
        values = np.multiply.outer(self.may_serve, self.otherwise)
        values[self.leds] = self.values
        return values


def _by_user(rows: Floats, visits: Visits, may_serve: Bools) -> list[SparseByLed]:
    """Split the rows for the visits, and the following row for each user, by user."""
    firsts = np.searchsorted(visits.user, np.arange(visits.users + 1))
    return [
        SparseByLed(may_serve, visits.category[first:end], rows[first:end], otherwise)
        for first, end, otherwise in zip(firsts[:-1], firsts[1:], rows[firsts[-1] :], strict=True)
    ]
