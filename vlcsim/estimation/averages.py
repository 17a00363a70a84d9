"""What estimators are built from: one pass over a trace, and averages of the series summed in it.

An estimator works in two steps. It first tells an `Analysis` which series it needs. After the pass
over the trace, it turns their sums into an `Estimate` with the help of `Averages`.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from vlcsim.base.arrays import Floats, Values
from vlcsim.estimation.intervals import Ratio, Tally, means_differ
from vlcsim.estimation.links import Links, links
from vlcsim.estimation.quantiles import PRESENT, Quantiles, Series, bins_of
from vlcsim.estimation.timing import Timing
from vlcsim.system import system_of
from vlcsim.traces.reading import stored_scenario

# After about this many rare events, their observed size replaces the cautious guess. The number
# was tuned for the coverage of the confidence intervals, on other seeds than the benchmark uses.
_EVENTS_TO_TRUST = 7
# The series whose means are compared between users whom a process moves.
_COMPARED_SERIES = ("x", "y", "outage", "delivered", "handovers")
_FALSE_ALARM_RATE = 1e-5  # Of each of those comparisons. It is only a choice.
# With fewer independent observations of a group than this, nothing is known of their variance.
_LEAST_OBSERVATIONS = 1.5


class Estimate(NamedTuple):
    """A metric's value and its 95% confidence interval. Both are NaN if there is no value.

    The shapes are (...) and (..., 2). The estimates of single users have a leading axis of users.
    """

    value: Any
    interval: Any
    note: str = ""  # What a reader of the summary must know about this metric.

    def times(self, factor: float) -> "Estimate":
        return self._replace(value=self.value * factor, interval=self.interval * factor)


Estimator: TypeAlias = Callable[["Averages"], Estimate]


class Group(NamedTuple):
    """Some of a trace's samples, such as those in one posture.

    Attributes:
        contains: The series that is true at these samples.
        is_episodic: Whether users enter the group for a while and keep still in it, so that a rare
            event may last for all of that time.
    """

    contains: Series
    is_episodic: bool


class Analysis:
    """A trace, the options of its summary, and the series that the estimators ask for.

    Attributes:
        min_snr: A served step with a lower linear SNR is an outage.
        fec_ber: The bits of a step are delivered if its expected BER is at most this.
        ping_pong_s: A handover that undoes the previous one within this time is a ping-pong.
        group: The only samples that count, or None for all samples.
        tally: The sums of all series, after `read_trace`. The series "present" counts the samples.
            With a `group`, "all" counts those outside it too.
    """

    def __init__(
        self,
        trace: xr.Dataset,
        *,
        min_snr: float,
        fec_ber: float,
        ping_pong_s: float,
        group: Group | None = None,
    ) -> None:
        self.trace, self.scenario, self.timing = trace, stored_scenario(trace), Timing.of(trace)
        self.system = system_of(self.scenario)
        self.min_snr, self.fec_ber, self.ping_pong_s = min_snr, fec_ber, ping_pong_s
        self.tally = Tally(self.timing, self.system.may_serve.size)
        self._observers: dict[str, Callable[[Links], None]] = {}
        self.group, self._counted = group, PRESENT.times(group.contains) if group else PRESENT
        self._variables = list(self._counted.variables)
        self._quantiles: dict[str, dict[str, Quantiles]] = {}
        self.add_series("present", lambda part: part.present)
        if group is not None:
            self.observe("all", lambda part: self.tally.add(all=part.present))
        if self.system.motion.mobility.users_may_differ:
            for axis in (axis for axis in "xy" if axis in trace):
                self._add_position(axis)

    def _add_position(self, axis: str) -> None:
        """Sum a coordinate, whose mean shows whether each user keeps to a region of their own."""
        self.add_series(axis, lambda part: part.block.columns[axis] * part.present, axis)

    def observe(self, name: str, observer: Callable[[Links], None], *variables: str) -> None:
        """Have `observer` called with each block of the trace, in which it can read `variables`.

        Several estimators may ask for the same name. Only the first one's observer is called.
        """
        self._observers.setdefault(name, observer)
        self._variables += variables

    def add_series(
        self, name: str, of: Callable[[Links], np.ndarray], *variables: str, peak: bool = False
    ) -> str:
        """Have a series summed over the trace, and return its name.

        Args:
            name: The key of the series in `tally`.
            of: Gives the series in one block, shape (samples,). It is 0 while a user is absent.
            variables: The variables of the trace that `of` reads.
            peak: Also keep each user's highest value, in or outside the group, in `tally.peaks`.
        """

        def add(part: Links) -> None:
            values = of(part)
            if peak:
                self.tally.note_peak(name, part.block.row, values)
            if self.group is not None:
                values = values * self._counted.of(part.block.columns)
            self.tally.add(**{name: values})

        self.observe(name, add, *variables)
        return name

    def add_quantile(
        self, name: str, series: Series, level: float, *, weights: Series | None = None
    ) -> dict[str, Quantiles]:
        """Have the time below and above a quantile of a series summed, for `Averages.quantile`.

        With `weights`, each sample counts that many times, and not once.

        Returns:
            The quantiles of the series, as from `Quantiles.of`.
        """
        counted = self._counted if weights is None else weights.times(self._counted)
        if name not in self._quantiles:
            self._quantiles[name] = Quantiles.of(self.trace, series, counted)
        quantiles, tally = self._quantiles[name], self.tally

        def add(part: Links) -> None:
            values, counts = series.of(part.block.columns), counted.of(part.block.columns)
            bins = bins_of(values)
            for group, row in (("all", 0), ("own", part.block.row)):
                key, middle = f"{group} {name} {level}", quantiles[group].bin_at(level)[row]
                tally.add(**{f"under {key}": (bins < middle) * counts})
                tally.add(**{f"over {key}": (bins > middle) * counts})
                if series.is_discrete:
                    tally.note_peak(key, part.block.row, values * ((bins == middle) & (counts > 0)))

        self.observe(f"{name} {level}", add, *series.variables, *counted.variables)
        return quantiles

    def read_trace(self) -> None:
        """Make the one pass over the trace, which fills `tally`."""
        for part in links(self.trace, self._variables, min_snr=self.min_snr):
            self.tally.move_to(part.block.start, part.led.size)
            for observer in self._observers.values():
                observer(part)

    def users_differ(self) -> bool:
        """Tell whether several users have different long-run means.

        That happens if each user draws something only once, such as a position. A longer run does
        not average over it; only more users do.
        """
        mobility, tally = self.system.motion.mobility, self.tally
        if mobility.users_may_differ:
            return any(
                means_differ(tally[name], tally["present"], risk=_FALSE_ALARM_RATE)
                for name in _COMPARED_SERIES
                if name in tally
            )
        draws_once = self.system.motion.users_differ or bool(self.timing.drawn_once.phase)
        return self.timing.users > 1 and draws_once


class Averages:
    """Long-run averages of the series of an `Analysis`, over all users or for each user.

    A trace may have missed a rare event, so each confidence interval allows for one more event
    than was seen. The three durations below are cautious guesses of how long such an event lasts.

    Attributes:
        per_user: Whether estimates have a leading axis of users.
        users_differ: Whether the users count as one observation each; see `Analysis.users_differ`.
        is_still: Whether nobody ever moves or turns, so that the link never changes.
        is_certain: Whether chance has no part in a time average, which then has no error.
        fade_samples: The duration of a rare outage.
        dwell_samples: The duration of a rare dwell on one LED.
        encounter_samples: The duration of a rare time in which users lower each other's rate.
    """

    def __init__(self, analysis: Analysis, *, per_user: bool, slower: Timing | None = None) -> None:
        """`slower` replaces the analysis's timing, for series with a longer correlation time."""
        timing, system = slower or analysis.timing, analysis.system
        self._columns = 1 + max(timing.components, 2)
        self.tally, self.per_user, self._step_s = analysis.tally, per_user, timing.step_s
        self._present = self.tally["present"]
        is_pooled = not per_user and timing.users > 1
        self.users_differ = is_pooled and analysis.users_differ()
        self.is_still = not timing.fade_samples
        self.is_certain = self.is_still and not self.users_differ
        # A process may start all its users alike, so more users do not make up for less time.
        self._may_differ = is_pooled and system.motion.mobility.users_may_differ
        self._across_users = self.users_differ or (
            is_pooled and timing.across_users and not self._may_differ
        )
        self._users_interact = system.users_interact

        if self.users_differ:  # The rare event is then one more user, for the whole run.
            self.fade_samples = self.dwell_samples = float(self._present[:, 0].max())
        else:
            self.fade_samples = min(max(timing.fade_samples, 1), timing.samples)
            self.dwell_samples = min(max(timing.dwell_samples, 1), timing.samples)
        self.encounter_samples = self.fade_samples
        if self._users_interact and not timing.drawn_once.spacing:
            # Two users may walk side by side for a while. A third of the correlation time is only
            # a choice.
            side_by_side = min(timing.correlation_time_s / timing.step_s / 3, timing.samples)
            self.encounter_samples = max(self.fade_samples, side_by_side)
        if system.bodies_block_others:
            self.fade_samples = self.encounter_samples
        self._observations: tuple[float, float] | None = None
        if analysis.group is not None:
            time = Ratio.of(self._present, self.tally["all"], across_users=self._across_users)
            self._observations = self._count_observations(time)
            if analysis.group.is_episodic:
                episode_samples = float(time.variance / np.maximum(time.total, 1))
                self.fade_samples = max(self.fade_samples, episode_samples)
                self.encounter_samples = max(self.encounter_samples, episode_samples)

    def _count_observations(self, time: Ratio) -> tuple[float, float]:
        """Return how many independent observations there are of the group, and of the trace.

        If n of N equal observations are in the group, the time T in it has a variance of
        T²·(1/n − 1/N). Solving that for n also serves where the observations are of unequal length.
        """
        users = len(self._present)
        in_all = users if self._across_users else users * (time.degrees_of_freedom + 1)
        relative_variance = time.variance * (1 - 1 / in_all) / np.maximum(time.total, 1) ** 2
        return float(1 / (relative_variance + 1 / in_all)), in_all

    def share_of_group(self) -> Estimate:
        """Return the share of the time in the group of the `Analysis`."""
        of_all = copy.copy(self)
        of_all._observations = None
        base = self.tally["all"]
        size = base[:, 0].max() if self.users_differ else self.dwell_samples
        return of_all.mean("present", event_size=size, base=base)

    def mean(
        self,
        series: str | Floats,
        *,
        event_size: float,
        ceiling: float = 1,
        base: Floats | None = None,
        is_fixed: bool | None = None,
        seen_size: Values = 0,
    ) -> Estimate:
        """Return the sum of a series divided by that of a base, by default the number of samples.

        Args:
            series: The name of a series, or an entry of the tally.
            event_size: What one rare event adds to the sum of the series.
            ceiling: The highest value that the mean can have.
            base: An entry of the tally.
            is_fixed: Whether the confidence interval is a single point; by default `is_certain`.
            seen_size: What the largest event in the trace added. One more of these is allowed for.
        """
        ratio = self.ratio(
            self.tally[series] if isinstance(series, str) else series,
            self._present if base is None else base,
        )
        if self.is_certain if is_fixed is None else is_fixed:
            return Estimate(ratio.value, np.stack([ratio.value] * 2, axis=-1))
        rare_total = np.minimum(ratio.total, ceiling * ratio.base - ratio.total)
        unseen = np.maximum(unseen_event_size(event_size, rare_total), seen_size)
        return Estimate(ratio.value, ratio.interval(event_size=unseen, ceiling=ceiling))

    def share_of_time(self, series: str, *, is_impossible: bool = False) -> Estimate:
        """Return the share of the time in which a series of booleans is true."""
        is_fixed = self.is_certain or is_impossible
        return self.mean(series, event_size=self.fade_samples, is_fixed=is_fixed)

    def event_rate(self, series: str, *, peak_probability: float, is_impossible: bool) -> Estimate:
        """Return how often per second a series of booleans is true.

        Events come in bursts while a user is at the edge of an LED's cell. `peak_probability` is
        the chance of an event in one step there.
        """
        burst = max(self.fade_samples * peak_probability, 1)
        per_step = self.mean(series, event_size=burst, is_fixed=self.is_still or is_impossible)
        return per_step.times(1 / self._step_s)

    def mean_duration(
        self, state: str, starts: str, *, rare_samples: float, peak_probability: float
    ) -> Estimate:
        """Return the time in a state divided by the number of times that it begins, in seconds.

        Args:
            state: The series that is true in the state.
            starts: The series that is true where the state begins.
            rare_samples: How long the state may last in a rare event.
            peak_probability: As in `event_rate`, for the starts.
        """
        ratio = self.ratio(self.tally[state], self.tally[starts])
        longer: Values = 0 if self.is_certain else unseen_event_size(rare_samples, ratio.total)
        more = peak_probability * np.minimum(longer, self.fade_samples)
        samples = Estimate(ratio.value, ratio.duration_interval(longer=longer, more=more))
        return samples.times(self._step_s)

    def quantile(
        self,
        name: str,
        quantiles: dict[str, Quantiles],
        level: float,
        *,
        rare_samples: float,
        weights: Floats | None = None,
        seen_size: Values = 0,
    ) -> Estimate:
        """Return a quantile over time that `Analysis.add_quantile` prepared, in the series' unit.

        `rare_samples` is how long the series may stay on one side of it in a rare event. With
        `weights`, the tally's entry for the samples' weights, it is the weight of such an event.
        `seen_size` is as in `mean`.
        """
        group, rows = ("own", slice(None)) if self.per_user else ("all", 0)
        key = f"{group} {name} {level}"
        is_fixed = self.is_certain and weights is None
        share = partial(self.mean, event_size=rare_samples, base=weights, is_fixed=is_fixed)
        under, over = share(f"under {key}"), share(f"over {key}", seen_size=seen_size)
        interval = quantiles[group].interval(
            level,
            under=under.value,
            most_under=under.interval[..., 1],
            over=over.value,
            most_over=over.interval[..., 1],
        )
        if key in self.tally.peaks:  # A discrete series gets a value that it really takes.
            peaks = self.tally.peaks[key]
            return Estimate(peaks if self.per_user else peaks.max(), interval[rows])
        return Estimate(quantiles[group].value(level)[rows], interval[rows])

    def ratio(self, series: Floats, base: Floats) -> Ratio:
        """Return the ratio of two entries of the tally, with its variance."""
        series, base = series[..., : self._columns], base[..., : self._columns]
        if self.per_user:  # Each user becomes a group of one.
            series, base = series[..., None, :], base[..., None, :]
        ratio = Ratio.of(series, base, across_users=self._across_users)
        variance = ratio.variance
        if self._may_differ:  # The users may differ by too little for the F test to see it.
            variance = np.maximum(variance, Ratio.of(series, base, across_users=True).variance)
        if self._across_users and self._users_interact:
            # What one user does to another shows in both, so they count as half as many.
            variance = 2 * variance
        freedom = ratio.degrees_of_freedom
        if self._observations is not None:  # A rare group has few, however long the trace is.
            count, in_all = self._observations
            if count < _LEAST_OBSERVATIONS:
                return ratio._replace(degrees_of_freedom=0)
            variance = variance * (1 - 1 / in_all) / (1 - 1 / count)
            freedom = min(freedom, count - 1)
        return ratio._replace(variance=variance, degrees_of_freedom=freedom)


def unseen_event_size(guess: float, total: Floats) -> Floats:
    """Return what one more rare event would add to a total.

    This is the cautious `guess` while the total is small. It falls to one sample as the total
    grows, since the observed variance then shows the size of the events.
    """
    shrunk = guess / np.hypot(1, (total / guess / _EVENTS_TO_TRUST) ** 2)
    return np.maximum(shrunk, min(guess, 1))
