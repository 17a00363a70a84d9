"""Goodput, packet loss and latency, from the sums that a trace holds for each step.

One long outage can make most of the latency of a run, and a queue near its full load changes only
slowly. The confidence intervals therefore rest on the queue's busy periods. Their lengths give its
correlation time, and each upper end allows for one more period like the worst one.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import xarray as xr

from vlcsim.base.arrays import Floats
from vlcsim.estimation.averages import Analysis, Averages, Estimate, unseen_event_size
from vlcsim.estimation.links import Links
from vlcsim.estimation.quantiles import HIGH, Series, distribution
from vlcsim.estimation.timing import Timing
from vlcsim.traces.layout import TRAFFIC
from vlcsim.traces.reading import blocks

_LATENCY = Series(["latency_sample"], itemgetter("latency_sample"))
_DELIVERED = Series(["packets_delivered"], itemgetter("packets_delivered"))
# A queue forgets its state in about one length-weighted busy period. Components that are this many
# times slower have, on average, 95% of the variance of the slowest one.
_BUSY_PERIODS_PER_CORRELATION_TIME = 8
# An outage's latency grows as its squared duration D². For an exponential D, the mean of D² with
# the weights D² is this many times the square of the mean of D with the weights D.
_SQUARED_DURATION = 3
_NO_DEADLINE_S = 1e30  # It stands for infinity, which cannot be multiplied by a count of 0.
# These three are only choices.
_HIGHEST_LOAD = 0.9  # In the guess of how long the backlog of a rare outage lasts.
_LONG_WAIT = 0.1  # A latency above this share of that in a rare outage counts as part of one.
OVERLOADED = "The load is above what the link can carry"  # How its note begins.
_ALWAYS_BUSY = 0.9  # The share of the time with a backlog from which shared airtime is used up.


def has_packets(trace: xr.Dataset) -> bool:
    """Tell whether a trace has traffic, and has kept all of its variables."""
    return all(name in trace for name in TRAFFIC)


def latency_distribution(trace: xr.Dataset) -> tuple[Floats, Floats, int, int]:
    """Return increasing latencies in seconds, their cdf, and the delivered and dropped packets."""
    counts = np.zeros(2, int)
    for block in blocks(trace, ["packets_delivered", "packets_dropped"]):
        counts += [column.sum(dtype=int) for column in block.columns.values()]
    return *distribution(trace, _LATENCY, _DELIVERED), int(counts[0]), int(counts[1])


class _BusyPeriods:
    """Sums a series from the start of each busy period of a queue. Blocks must come in order.

    A period ends where the queue forgets its past: it is empty, it sends its only packet, or it
    drops one. Under a periodic source, the samples may never show an empty queue.
    """

    def __init__(self) -> None:
        self._carried = 0.0

    def running_sum(self, part: Links, values: np.ndarray) -> Floats:
        columns = part.block.columns
        backlog = columns["queue_bytes"]
        packet_bytes = columns["bytes_offered"].sum() / max(columns["packets_offered"].sum(), 1)
        sends_last = (backlog <= 1.001 * packet_bytes) & (columns["packets_delivered"] > 0)
        ends = (backlog == 0) | sends_last | (columns["packets_dropped"] > 0)
        total = np.cumsum(values, dtype=float) + (self._carried if part.block.start else 0.0)
        at_last_end = np.maximum.accumulate(np.where(ends, total, 0))
        self._carried = total[-1] - at_last_end[-1]
        return total - np.append(0, at_last_end[:-1])


class _RareOutage(NamedTuple):
    """A cautious guess of what an outage that the trace has missed would do to one queue."""

    arrivals: float  # The packets that arrive during it.
    delayed: float  # Those, and the packets that arrive until its backlog is gone.
    latency_s: float  # The sum of the latencies of those that are delivered.


class Packets:
    """The estimators of the packets' metrics. Creating it asks the analysis for their series.

    Args:
        analysis: Of a trace that `has_packets`.
        link_bits: The bits that the link delivers in each step if it always has data.
    """

    def __init__(self, analysis: Analysis, link_bits: Series) -> None:
        assert analysis.system.traffic is not None
        self._analysis, self._tally = analysis, analysis.tally
        self._traffic, self._step_s = analysis.system.traffic, analysis.system.step_s
        self._deadline_s = min(self._traffic.deadline_s, _NO_DEADLINE_S)
        for name in TRAFFIC:
            self._add(name, Series([name], itemgetter(name)))
        self._add("link bits", link_bits)
        self._add("backlog", Series([], lambda columns: columns["queue_bytes"] > 0))
        long_s = _LONG_WAIT * self._wait_s(analysis.timing.fade_samples)
        self._add("long waits", Series([], lambda c: c["latency_sum"] * (_LATENCY.of(c) > long_s)))
        ages = _BusyPeriods()
        # The first n odd numbers add up to n², so this sums the squares of the periods' lengths.
        analysis.add_series(
            "squared periods",
            lambda part: (2 * ages.running_sum(part, part.present) - 1) * part.present,
        )
        self._add_worst_period("latency_sum")
        self._add_worst_period("packets_delivered")
        self._quantiles = analysis.add_quantile("latency", _LATENCY, HIGH, weights=_DELIVERED)

    def _add(self, name: str, series: Series) -> None:
        self._analysis.add_series(name, lambda p: series.of(p.block.columns), *series.variables)

    def _add_worst_period(self, name: str) -> None:
        periods = _BusyPeriods()
        self._analysis.add_series(
            f"period's {name}", lambda p: periods.running_sum(p, p.block.columns[name]), peak=True
        )

    def _worst_period(self, name: str, averages: Averages) -> Floats:
        """Return the highest sum of a variable over one busy period."""
        peaks = self._tally.peaks[f"period's {name}"]
        return peaks if averages.per_user else peaks.max()

    def goodput_bps(self, of_link: Averages) -> Estimate:
        averages = self._averages(of_link)
        packet_bytes = max(self._ratio_of_totals("bytes_offered", "packets_offered"), 1e-9)
        # A slice may begin with a packet of which most was sent earlier, so no rate is a ceiling.
        ceiling = 2 * (self._tally["bytes_delivered"][:, 0].sum() + packet_bytes)
        sent = averages.mean(
            "bytes_delivered", event_size=packet_bytes, ceiling=ceiling, is_fixed=False
        )
        # The loss allows for rare events that were not seen, and they change the goodput too.
        loss = self.packet_loss(of_link)
        offered = averages.ratio(self._tally["bytes_offered"], self._tally["present"]).value
        change = offered[..., None] * (loss.value[..., None] - loss.interval[..., ::-1])
        low = np.fmin(sent.interval[..., 0], sent.value + change[..., 0])
        high = np.fmax(sent.interval[..., 1], sent.value + change[..., 1])
        interval = np.stack([low, high], axis=-1).clip(min=0)
        return Estimate(sent.value, interval).times(8 / self._step_s)

    def packet_loss(self, of_link: Averages) -> Estimate:
        averages = self._averages(of_link)
        left = self._tally["packets_delivered"] + self._tally["packets_dropped"]
        size = max(self._rare_outage(averages).arrivals, self._burst_packets)
        return averages.mean("packets_dropped", event_size=size, base=left, is_fixed=False)

    def mean_latency_s(self, of_link: Averages) -> Estimate:
        averages, tally = self._averages(of_link), self._tally
        ratio = averages.ratio(tally["latency_sum"], tally["packets_delivered"])
        size_s = self._worst_period("latency_sum", averages)
        if guess_s := self._rare_outage(averages).latency_s:
            seen_s = averages.ratio(tally["long waits"], tally["present"]).total
            size_s = np.maximum(size_s, unseen_event_size(guess_s, seen_s))
        interval = ratio.interval(event_size=size_s, ceiling=self._deadline_s)
        interval = np.where(interval > _NO_DEADLINE_S / 2, np.inf, interval)
        return Estimate(ratio.value, interval, " ".join(self._notes()))

    def high_latency_s(self, of_link: Averages) -> Estimate:
        averages, delivered = self._averages(of_link), self._tally["packets_delivered"]
        size = max(self._rare_outage(averages).delayed, self._busy_packets)
        worst = self._worst_period("packets_delivered", averages)
        found = averages.quantile(
            "latency", self._quantiles, HIGH, rare_samples=size, weights=delivered, seen_size=worst
        )
        exists = averages.ratio(delivered, delivered).total > 0
        interval = np.minimum(found.interval, self._traffic.deadline_s)
        return Estimate(
            np.where(exists, found.value, np.nan), np.where(exists[..., None], interval, np.nan)
        )

    def _ratio_of_totals(self, series: str, base: str) -> float:
        total, base_total = (self._tally[name][:, 0].sum() for name in (series, base))
        return float(total / base_total) if base_total else 0.0

    @property
    def _busy_samples(self) -> float:
        """The mean length of a busy period, weighted by its length."""
        return self._ratio_of_totals("squared periods", "present")

    @property
    def _busy_packets(self) -> float:
        """The number of packets that arrive in such a period."""
        return max(self._busy_samples * self._ratio_of_totals("packets_offered", "present"), 1)

    @property
    def _burst_packets(self) -> float:
        """The drops that come together: 2/(1 − load), where a period has 2/(1 − load)² packets."""
        return float(np.sqrt(2 * self._busy_packets))

    @property
    def _timing(self) -> Timing:
        """The timing of the trace, with the queue's correlation time if that is the longer one."""
        timing = self._analysis.timing
        queue_s = _BUSY_PERIODS_PER_CORRELATION_TIME * self._busy_samples * timing.step_s
        return timing._replace(correlation_time_s=max(timing.correlation_time_s, queue_s))

    def _averages(self, of_link: Averages) -> Averages:
        return Averages(self._analysis, per_user=of_link.per_user, slower=self._timing)

    def _wait_s(self, outage_samples: float) -> float:
        """Return the mean latency of the packets that an outage of this length delays."""
        return min(outage_samples * self._analysis.timing.step_s / 2, self._deadline_s)

    def _rare_outage(self, averages: Averages) -> _RareOutage:
        samples = 0.0 if averages.is_certain else averages.fade_samples
        arrivals = samples * self._ratio_of_totals("packets_offered", "present")
        load = min(8 * self._ratio_of_totals("bytes_offered", "link bits"), _HIGHEST_LOAD)
        delayed = arrivals / (1 - load)
        # In a full buffer, each packet waits for the whole outage, which is twice the mean wait.
        waiting = min(delayed, 2 * self._traffic.buffer_packets / (1 - load))
        wait_s = min(_SQUARED_DURATION * self._wait_s(samples), self._deadline_s)
        return _RareOutage(arrivals, delayed, waiting * wait_s)

    def _notes(self) -> Iterator[str]:
        system, timing = self._analysis.system, self._timing
        offered, link, backlog, present = (
            self._tally[name][:, 0] for name in ("bytes_offered", "link bits", "backlog", "present")
        )
        if self._traffic.arrivals and not offered.any():
            yield (
                "No packet arrived, so there is no latency or packet loss. "
                "Raise traffic.rate_bps, or run for longer."
            )
            return
        is_shared = system.link.has_shared_access_point and system.users > 1
        overloaded = 8 * offered > link
        if is_shared:  # A user also gets the airtime that others leave.
            overloaded &= backlog > _ALWAYS_BUSY * present
        if overloaded.any():
            time_s, count = present[overloaded].sum() * self._step_s, overloaded.sum()
            whom = f" for {count:,} of the {timing.users:,} users" if timing.users > 1 else ""
            limit = "buffer" if self._deadline_s == _NO_DEADLINE_S else "buffer or the deadline"
            yield (
                f"{OVERLOADED}{whom}: "
                f"{8 * offered[overloaded].sum() / time_s:,.0f} bit/s are offered to a link of "
                f"{link[overloaded].sum() / time_s:,.0f} bit/s. The latency then measures the "
                f"{limit}, and not the link. Lower traffic.rate_bps."
            )
        is_slower = timing.correlation_time_s > self._analysis.timing.correlation_time_s
        if offered.any() and is_slower and not timing.is_long_enough:
            yield (
                "The queue's busy periods are long for this trace, so the confidence intervals of "
                f"the packets may be too narrow. Run for at least {timing.needed_s:g} s."
            )
        if is_shared and self._traffic.arrivals == "periodic":
            yield (
                "Periodic sources keep the phases that this run drew, and the phases decide whose "
                "packets share airtime. To average the latency over them, run a sweep with "
                "replications."
            )
