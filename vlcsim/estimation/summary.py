"""The summary of a trace: an estimate of every metric, with its 95% confidence interval."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, make_dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from vlcsim import metrics
from vlcsim.base.arrays import Floats, as_number
from vlcsim.base.errors import VlcsimError
from vlcsim.base.formatting import Tabular
from vlcsim.estimation.averages import Analysis, Averages, Estimate, Estimator, Group
from vlcsim.estimation.estimators import ESTIMATORS
from vlcsim.estimation.estimators.shares import SparseByLed
from vlcsim.estimation.links import outage_snr
from vlcsim.estimation.overlaps import overlap_notes
from vlcsim.estimation.quantiles import Series
from vlcsim.link.budget import FEC_BER
from vlcsim.metrics import METRICS
from vlcsim.scenario import origins
from vlcsim.system.multipath_error import multipath_notes
from vlcsim.system.room_rules import tie_notes
from vlcsim.traces.reading import NOBODY_PRESENT, TraceSource, as_trace, user_numbers

_UNBOUNDED_DB = (-np.inf, np.inf)


def _class_of_estimates(title: str, *bases: type, **wanted: bool) -> type:
    """Return a dataclass with the fields `NAME` and `NAME_ci` for some rows of the table."""
    fields: list[tuple[str, Any]] = []
    for name in metrics.names(**wanted):
        if METRICS[name].per_led:
            fields += [(name, Floats), (f"{name}_ci", Floats)]
        else:
            fields += [(name, float | None), (f"{name}_ci", tuple[float, float] | None)]
    namespace = {"__module__": __name__, "__doc__": "Estimates, with their confidence intervals."}
    return make_dataclass(title, fields, bases=bases, namespace=namespace, frozen=True, eq=False)


if TYPE_CHECKING:  # A type checker cannot see fields that come from a table.

    class Estimates:
        def __getattr__(self, name: str) -> Any: ...

    class _OverallEstimates(Estimates): ...

    class _PostureEstimates(Estimates): ...

else:
    Estimates = _class_of_estimates("Estimates", per_user=True)
    _OverallEstimates = _class_of_estimates("_OverallEstimates", Estimates, per_user=False)
    _PostureEstimates = _class_of_estimates("_PostureEstimates", per_posture=True)


@dataclass(frozen=True, eq=False)
class UserSummary(Estimates):
    """The estimates of one user, as in `Summary`.

    Attributes:
        user: The user's number.
    """

    user: int

    def __getattribute__(self, name: str) -> Any:
        # Arrays by LED are built when read: for 10,000 users and 10,000 LEDs they take 2.4 GB.
        value = super().__getattribute__(name)
        return value.dense() if isinstance(value, SparseByLed) else value


@dataclass(frozen=True, eq=False)
class PostureSummary(_PostureEstimates):
    """The estimates over the time that users spend in one posture, as in `Summary`.

    An event counts for the posture at its first sample. All metrics are None if the posture never
    occurs. There are no durations, no fairness and no shares of the LEDs.

    Attributes:
        share: The share of the time in this posture.
        share_ci: Its 95% confidence interval.
    """

    share: float
    share_ci: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Tabular, _OverallEstimates):
    """The long-run estimates of a trace.

    Each metric is an attribute, and `NAME_ci` is the 95% confidence interval of `NAME`. Rates are
    those of one user. Both attributes are None if the scenario does not define the metric, or if
    there is nothing to average, as for the mean outage of a trace without an outage.

    A value in dB is None where the SNR is 0. Its confidence interval then starts at −inf, or is
    None if it also ends there. `serving_share` has the shape (LEDs,), and its confidence interval
    has the shape (LEDs, 2).

    Attributes:
        name: The name of the scenario.
        users: The number of users in the trace.
        duration_s: The duration of the trace.
        snr_threshold_db: The SNR below which a served step counted as an outage, or None.
        notes: What you should know before you rely on the estimates.
        per_user: The estimates of each user who is present at some time.
        per_posture: The estimates of each posture, by name. It is empty without `[postures]`.
    """

    name: str
    users: int
    duration_s: float
    snr_threshold_db: float | None
    notes: tuple[str, ...]
    per_user: tuple[UserSummary, ...]
    per_posture: dict[str, PostureSummary] = field(default_factory=dict)


def summarize(
    trace: TraceSource,
    *,
    snr_threshold_db: float | None = None,
    ber_threshold: float | None = None,
    fec_ber: float = FEC_BER,
    ping_pong_s: float = 1.0,
) -> Summary:
    """Return a trace's long-run estimates, over all users, for each user and for each posture.

    Args:
        trace: A trace, a slice of one, or its path.
        snr_threshold_db: A served step with a lower SNR counts as an outage too. The default is
            the scenario's `link.min_snr_db`.
        ber_threshold: The same threshold, given as the expected BER of a step.
        fec_ber: The bits of a step count as delivered if its expected BER is at most this.
        ping_pong_s: A handover that undoes the previous one within this time is a ping-pong.
    """
    trace = as_trace(trace)
    if not as_number(ping_pong_s, "ping_pong_s") >= 0:
        raise VlcsimError(f"The ping-pong time is {ping_pong_s} s. Make it 0 or more.")
    min_snr = outage_snr(snr_threshold_db, ber_threshold, trace)
    analyse = partial(Analysis, trace, min_snr=min_snr, fec_ber=fec_ber, ping_pong_s=ping_pong_s)
    analysis = analyse()
    estimators = _read(analysis, tuple(METRICS))
    is_present = analysis.tally["present"][:, 0] > 0
    if not is_present.any():
        raise VlcsimError(NOBODY_PRESENT)

    pooled, by_user = Averages(analysis, per_user=False), Averages(analysis, per_user=True)
    overall = {name: estimator(pooled) for name, estimator in estimators.items()}
    of_users = metrics.names(per_user=True)
    each = {name: estimators[name](by_user) for name in of_users if name in estimators}
    timing = analysis.timing
    postures = analysis.system.motion.postures.names if "posture" in trace else []
    per_posture = {
        name: _of_posture(analyse(group=_in_posture(k))) for k, name in enumerate(postures)
    }
    return Summary(
        **_summary_fields(tuple(METRICS), overall),
        name=analysis.scenario.name,
        users=timing.users,
        duration_s=float(f"{timing.samples * timing.step_s:.12g}"),
        snr_threshold_db=float(10 * np.log10(min_snr)) if min_snr else None,
        notes=(
            *_sampling_notes(analysis),
            *_rare_posture_notes(per_posture),
            *tie_notes(analysis.scenario),
            *multipath_notes(_multipath_error(trace.attrs)),
            *(estimate.note for estimate in overall.values() if estimate.note),
            *_process_notes(analysis),
            *overlap_notes(trace, min_snr=min_snr),
        ),
        per_user=tuple(
            UserSummary(**_summary_fields(of_users, each, row), user=user)
            for row, user in enumerate(user_numbers(trace))
            if is_present[row]
        ),
        per_posture=per_posture,
    )


def _read(analysis: Analysis, names: tuple[str, ...]) -> dict[str, Estimator]:
    """Read the trace, and return the estimators of those metrics that it defines."""
    estimators = {
        name: estimator
        for name in names
        if METRICS[name].is_defined(analysis.system) and (estimator := ESTIMATORS[name](analysis))
    }
    analysis.read_trace()
    return estimators


def _in_posture(number: int) -> Group:
    """Return the samples in a posture. Any but the first lasts for a pause or a drop."""
    return Group(Series(["posture"], lambda columns: columns["posture"] == number), number > 0)


def _of_posture(analysis: Analysis) -> PostureSummary:
    names = metrics.names(per_posture=True)
    estimators, averages = _read(analysis, names), Averages(analysis, per_user=False)
    share, (low, high), _ = averages.share_of_group()
    estimates = {name: estimator(averages) for name, estimator in estimators.items() if share}
    return PostureSummary(
        **_summary_fields(names, estimates), share=float(share), share_ci=(float(low), float(high))
    )


def _summary_fields(
    names: tuple[str, ...], estimates: Mapping[str, Estimate], row: int | None = None
) -> dict[str, Any]:
    """Return `NAME` and `NAME_ci` of these metrics. `row` selects one user's."""
    fields = {}
    for name in names:
        value = interval = None
        if name in estimates:
            value, interval, _ = estimates[name]
            if row is not None:
                value, interval = value[row], interval[row]
            if not METRICS[name].per_led:
                value = float(value) if _exists(value) else None
                interval = tuple(interval.tolist()) if _exists(interval) else None
        fields[name], fields[f"{name}_ci"] = value, interval
    return fields


def _exists(values: Floats) -> bool:
    """Tell whether there is a value: it is not NaN, and not the −inf dB of an SNR of 0."""
    return bool(values.max() > -np.inf)


def _multipath_error(attributes: Mapping[str, object]) -> float:
    """Return the error that the simulator has stated in a trace, or 0."""
    error = attributes.get("multipath_error")
    return float(error) if isinstance(error, float | np.floating) else 0.0


def _sampling_notes(analysis: Analysis) -> Iterator[str]:
    """Yield the reasons why the trace may not represent the long run of its scenario."""
    timing, may_differ = analysis.timing, analysis.system.motion.mobility.users_may_differ
    # A process need not start its users in the steady state, so more users do not help it.
    counted = timing._replace(users=1) if may_differ else timing
    if timing.fade_samples and not counted.is_long_enough:
        yield (
            "The trace is too short to represent the long run, and the confidence intervals may "
            f"be too narrow. Run for at least {timing.needed_s:g} s."
        )
    by_users, phase, spacing = timing.drawn_once
    for drawn in filter(None, (by_users, phase)):
        if timing.users == 1:
            yield f"The estimates hold for the one {drawn} that this user drew."
        else:
            yield (
                f"The overall confidence intervals allow for any {drawn} that users may draw. "
                "Those of a single user hold only for that user's own."
            )
    if may_differ and analysis.users_differ():
        yield (
            "The users differ by more than their changes over time explain. The overall "
            "confidence intervals therefore treat each user as one observation, and are wide "
            "unless there are many users. Those of a single user hold only for that user."
        )
    if spacing:
        yield (
            f"The estimates hold for the {spacing} that this run drew. Their speeds are too "
            "similar to change it, so another seed gives other numbers. To average over it, run "
            "a sweep with replications."
        )


def _rare_posture_notes(per_posture: Mapping[str, PostureSummary]) -> Iterator[str]:
    if rare := [name for name, own in per_posture.items() if own.median_snr_db_ci == _UNBOUNDED_DB]:
        yield (
            f"The trace has too few independent observations of the posture {' or '.join(rare)} "
            "to bound its median SNR, which therefore holds only for this run. Add users, or run "
            "for longer if users change their posture."
        )


def _process_notes(analysis: Analysis) -> Iterator[str]:
    if steered := origins.named_processes(analysis.scenario):
        what = "walk" if "mobility" in steered else "policy"
        yield (
            f"How long a process's {what} remembers its past is unknown. The confidence intervals "
            f"assume a correlation time of at most {analysis.timing.correlation_time_s:.3g} s, "
            "and are too narrow if it is longer. To be sure, run a sweep with replications."
        )
