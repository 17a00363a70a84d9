"""Estimates from a trace, each with a 95% interval."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from vlcsim.analysis.intervals import Ratio, Tally, Timing
from vlcsim.analysis.links import ABSENT, NO_LED, Links, links, outage_snr, snr_for_ber
from vlcsim.arrays import Bools, Floats
from vlcsim.errors import VlcsimError
from vlcsim.scenario import Scenario
from vlcsim.scenario.model import draws_homes
from vlcsim.traces.layout import LinkState
from vlcsim.traces.reading import TraceSource, as_trace, stored_scenario, user_numbers

FEC_BER = 3.8e-3
_GUESS_EPISODES = 7  # Chosen for its coverage, on other seeds than the benchmark uses.

Interval: TypeAlias = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Estimates:
    """`NAME_ci` is the 95% interval of `NAME`. Rates are for one user.

    Both are None if there is nothing to average, such as the mean outage of a trace without one.
    """

    no_link_probability: float  # No LED is in view.
    no_link_probability_ci: Interval
    switching_probability: float  # A handover's delay is running.
    switching_probability_ci: Interval
    outage_probability: float  # Either of those, or the SNR is below the threshold.
    outage_probability_ci: Interval
    ber: float | None
    ber_ci: Interval | None
    delivered_bps: float  # Bits of the steps that meet the FEC threshold.
    delivered_bps_ci: Interval
    handovers_per_s: float
    handovers_per_s_ci: Interval
    ping_pongs_per_s: float
    ping_pongs_per_s_ci: Interval
    outages_per_s: float
    outages_per_s_ci: Interval
    mean_outage_s: float | None
    mean_outage_s_ci: Interval | None
    mean_stay_s: float | None  # On one LED.
    mean_stay_s_ci: Interval | None
    serving_share: Floats  # (LEDs,)
    serving_share_ci: Floats  # (LEDs, 2)


@dataclass(frozen=True, eq=False)
class UserSummary(Estimates):
    user: int


@dataclass(frozen=True, eq=False)
class Summary(Estimates):
    name: str
    users: int
    duration_s: float
    snr_threshold_db: float | None
    notes: tuple[str, ...]
    per_user: tuple[UserSummary, ...]  # Of those who are present at some time.

    def __repr__(self) -> str:
        from vlcsim.analysis import tables

        return tables.as_text(tables.summary_title(self), *tables.summary_table(self), self.notes)


def summarize(
    trace: TraceSource,
    *,
    snr_threshold_db: float | None = None,
    ber_threshold: float | None = None,
    fec_ber: float = FEC_BER,
    ping_pong_s: float = 1.0,
) -> Summary:
    """Return a trace's long-run estimates, overall and for each user.

    Args:
        trace: A trace, a slice of one, or its path.
        snr_threshold_db: A served step with a lower SNR counts as an outage too.
        ber_threshold: The same threshold, given as the BER Q(√snr).
        fec_ber: The bits of a step count as delivered if Q(√snr) is at most this.
        ping_pong_s: A handover that undoes the last one within this time is a ping-pong.
    """
    trace = as_trace(trace)
    if not ping_pong_s >= 0:
        raise VlcsimError(f"The ping-pong time is {ping_pong_s} s. Make it 0 or more.")
    scenario, timing = stored_scenario(trace), Timing.of(trace)
    min_snr = outage_snr(snr_threshold_db, ber_threshold)
    fec_snr = snr_for_ber(fec_ber, "The FEC threshold")
    tally = _tally(trace, scenario, timing, min_snr, fec_snr, ping_pong_s / timing.step_s)
    present = tally["present"][:, 0] > 0
    if not present.any():
        raise VlcsimError("Nobody is present in this trace. Select another stretch or user.")

    # Time does not average over what each user draws only once; only more users do.
    differ = timing.users > 1 and (draws_homes(scenario) or scenario.mobility.model == "replay")
    overall = _estimates(tally, scenario, timing, each=False, users_differ=differ)
    each = _estimates(tally, scenario, timing, each=True, users_differ=False)
    notes = []
    if not timing.is_long_enough:
        notes.append(
            "The trace is too short to speak for the long run, and the intervals may be too "
            f"narrow. Run for at least {timing.needed_s:g} s."
        )
    if timing.users == 1 and draws_homes(scenario):
        notes.append("The estimates hold for the one place or lane that this user drew.")
    return Summary(
        **{name: _plain(name, values) for name, values in overall.items()},
        name=scenario.name,
        users=timing.users,
        duration_s=float(f"{timing.samples * timing.step_s:.12g}"),
        snr_threshold_db=float(10 * np.log10(min_snr)) if min_snr else None,
        notes=tuple(notes),
        per_user=tuple(
            UserSummary(**{name: _plain(name, v[row]) for name, v in each.items()}, user=user)
            for row, user in enumerate(user_numbers(trace))
            if present[row]
        ),
    )


def _tally(
    trace: xr.Dataset,
    scenario: Scenario,
    timing: Timing,
    min_snr: float,
    fec_snr: float,
    ping_pong_samples: float,
) -> Tally:
    leds = len(scenario.leds.positions())
    tally, ping_pongs = Tally(timing, leds), _PingPongs(ping_pong_samples)
    for part in links(trace, ["snr", "bits", "bit_errors"], min_snr=min_snr):
        columns = part.block.columns
        # What is under way when a user appears did not begin here; counting it would bias rates.
        seen = part.led_before != ABSENT
        tally.move_to(part.block.start, part.led.size)
        tally.add(
            present=part.present,
            no_led=part.led == NO_LED,
            switching=columns["link_state"] == LinkState.switching,
            outage=part.outage,
            outages=part.outage & ~part.outage_before & seen,
            bits=columns["bits"],
            errors=columns["bit_errors"],
            delivered=columns["bits"] * (columns["snr"] >= fec_snr),
            handovers=part.handover,
            ping_pongs=ping_pongs.find(part),
            stays=(part.led != part.led_before) & (part.led >= 0) & seen,
        )
        tally.add_categories("serving", part.led, leds)
    return tally


class _PingPongs:
    """Finds handovers that undo the change of link just before, across the edges of blocks."""

    def __init__(self, within_samples: float) -> None:
        self._within_samples = within_samples * (1 + 1e-9)
        self._last_sample, self._last_origin = 0, NO_LED

    def find(self, part: Links) -> Bools:
        at = np.flatnonzero(part.led != part.led_before)
        samples = np.append(self._last_sample, part.block.start + at)
        origins = np.append(self._last_origin, part.led_before[at])
        self._last_sample, self._last_origin = samples[-1], origins[-1]
        back = np.zeros(part.led.size, bool)
        back[at] = (part.led[at] == origins[:-1]) & (np.diff(samples) <= self._within_samples)
        return back & part.handover


def _estimates(
    tally: Tally, scenario: Scenario, timing: Timing, *, each: bool, users_differ: bool
) -> dict[str, Floats]:
    """Return the fields of `Estimates`; if `each`, with a leading axis of users."""
    across = not each and (users_differ or timing.across_users)
    episode, stay = (
        tally["present"][:, 0].max() if users_differ else np.clip(length, 1, timing.samples)
        for length in (timing.episode_samples, timing.stay_samples)
    )
    step_bits = scenario.link.bit_rate_bps * scenario.step_s
    # An outage too rare to have been seen may hold more errors than all that were seen.
    burst_bits = max(step_bits * episode / 2 * bool(timing.episode_samples or users_differ), 1)
    found: dict[str, Floats] = {}

    def ratio(series: Floats, base: str) -> Ratio:
        pair = (series, tally[base])
        return Ratio.of(*(p[..., None, :] if each else p for p in pair), across_users=across)

    def put(name: str, value: Floats, interval: Floats, unit: float = 1) -> None:
        found[name], found[f"{name}_ci"] = value * unit, interval * unit

    per_s = 1 / timing.step_s
    for name, series, base, size, ceiling, unit in (
        ("no_link_probability", "no_led", "present", episode, 1, 1),
        ("switching_probability", "switching", "present", episode, 1, 1),
        ("outage_probability", "outage", "present", episode, 1, 1),
        ("ber", "errors", "bits", burst_bits, 1, 1),
        (
            "delivered_bps",
            "delivered",
            "present",
            step_bits * episode,
            step_bits,
            1 / scenario.step_s,
        ),
        ("handovers_per_s", "handovers", "present", 1, 1, per_s),
        ("ping_pongs_per_s", "ping_pongs", "present", 1, 1, per_s),
        ("outages_per_s", "outages", "present", 1, 1, per_s),
        ("serving_share", "serving", "present", stay, 1, 1),
    ):
        share = ratio(tally[series], base)
        # `size` is a cautious guess, which gives way to the data once that holds many episodes.
        episodes = np.minimum(share.total, ceiling * share.base - share.total) / size
        guess = np.maximum(size / np.hypot(1, (episodes / _GUESS_EPISODES) ** 2), min(size, 1))
        put(name, share.value, share.interval(episode=guess, ceiling=ceiling), unit)
    # No long run is worse than guessing.
    found["ber_ci"] = np.minimum(found["ber_ci"], np.maximum(found["ber"], 0.5)[..., None])
    for name, time, count in (
        ("mean_outage_s", tally["outage"], "outages"),
        ("mean_stay_s", tally["present"] - tally["no_led"], "stays"),
    ):
        mean = ratio(time, count)
        put(name, mean.value, mean.mean_interval(), timing.step_s)
    for name in ("serving_share", "serving_share_ci") if each else ():
        found[name] = found[name].swapaxes(0, 1)
    return found


def _plain(name: str, values: Floats) -> Any:
    if name.startswith("serving_share"):
        return values
    if np.isnan(values).any():
        return None
    return tuple(values.tolist()) if name.endswith("_ci") else float(values)
