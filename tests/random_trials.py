"""Hold `exact` against brute force, and a trace against `check` and `exact`, in one scenario."""

import re
import tempfile
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from brute_light import reflects
from brute_links import BruteForce, crowd_size
from brute_plans import has_plan
from brute_signals import has_memory
from random_documents import random_document, relative_cost

import vlcsim
from vlcsim.estimation.expected import long_run_for
from vlcsim.system import system_of

FALSE_ALARM_RATE = 1e-4  # For each of 17 quantities, so about 0.17% for a scenario.
ROUNDING, ROUNDING_DB = 1e-9, 1e-6
QUANTILES = {"median_snr_db": 0.5, "low_snr_db": 0.05, "low_rate_bps": 0.05}
# A value that lies within a bracket wider than this share of it has not been judged.
WIDEST_BRACKET, SMALL_PROBABILITY = 0.1, 0.1
RMS_ERRORS = 2  # Of `exact`'s reflected gains, by which those of one pose may be off.
SCALARS = (
    "no_link_probability",
    "no_line_of_sight_probability",
    "outage_probability",
    "zero_rate_probability",
    "ber",
    "delivered_bps",
    "handovers_per_s",
    "outages_per_s",
    "mean_outage_s",
)
# The notes with which a summary says that its intervals do not speak for all seeds.
CAVEATS = {"too short": "too short", "drawn once": r"\b(drew|drawn)\b"}


@dataclass
class Trial:
    number: int
    held: dict = field(default_factory=dict)  # Whether each stated error holds; None if unknown.
    covered: dict = field(default_factory=dict)  # Whether each interval covers; None if unknown.
    far_off: set = field(default_factory=set)  # Those unknown that miss by more than the error.
    zeros: set = field(default_factory=set)  # Estimates whose truth is 0, which is easy to cover.
    features: set = field(default_factory=set)
    caveat: str | None = None
    verdict: str | None = None
    warned: bool = False
    failures: list = field(default_factory=list)  # (kind, description)
    cpu_s: dict = field(default_factory=dict)

    def timed(self, stage, function, *arguments):
        """Return what the function does, or None after noting its exception."""
        start_s = time.process_time()
        try:
            return function(*arguments)
        except Exception as error:
            self.failures.append(("exception", f"{stage}: {error!r}"))
        finally:
            self.cpu_s[stage] = time.process_time() - start_s


def _exact(scenario, trace):
    """Unless users draw something once, `check` needs the same integrals, so they are shared."""
    motion = system_of(scenario).motion
    if trace is None or motion.drawn_by_users:
        return vlcsim.exact(scenario)
    return vlcsim.ExactStatistics(long_run_for(trace, scenario))


def stated_values(scenario, trace, document):
    """Return `exact`'s value and stated error by name, with its cdf, and the reflections' error."""
    exact = _exact(scenario, trace)
    names = ["no_link_probability", "ber", "serving_share"]
    if not has_memory(document):
        names = [*SCALARS, *QUANTILES, "serving_share"]
        names += ["wifi_share", "vertical_handovers_per_s"] * ("wifi" in document)
        names += ["capacity_bps"] * ("bandwidth_hz" in document["link"])
    values = {name: exact.ber() if name == "ber" else getattr(exact, name) for name in names}
    stated = {name: (v, None if v is None else exact.error[name]) for name, v in values.items()}
    return stated | {"cdf": (exact.cdf, exact.error["cdf"])}, exact.error.get("reflections", 0)


def _judged(value, error, estimate, small=0):
    """Return True, None if unjudged, or how far a value is beyond what both errors allow."""
    slack = error + ROUNDING * abs(value)
    if estimate.low - slack <= value <= estimate.high + slack:
        return estimate.doubt <= WIDEST_BRACKET * max(estimate.value, small) or None
    return (
        f"exact {value:.6g} ± {error:.2g}, brute force {estimate.value:.6g} "
        f"({estimate.low:.6g} to {estimate.high:.6g})"
    )


def _judged_quantile(name, value, error, brute, no_link_error):
    """Compare in probability: the level must lie within the cdf's rise over the stated range."""
    level, series = QUANTILES[name], "snr" if name.endswith("_db") else "delivered"
    if value is None:
        below, above = 0, brute.share(series, 0).high + no_link_error
    else:
        ends = value + np.array([-1, 1]) * (error + ROUNDING_DB * (1 + abs(value)))
        low, high = 10 ** (np.minimum(ends, 3000) / 10) if series == "snr" else ends
        below, above = brute.share(series, low).low, brute.share(series, high).high
    found = brute.quantiles(series, level)
    if below <= level <= above:
        return bool(np.abs(found - found[0]).max() <= 2 * WIDEST_BRACKET * found[0]) or None
    return (
        f"exact {value} ± {error}, which is at a probability of {below:.5g} to {above:.5g}; "
        f"brute force {found[0]:.6g}, not in dB"
    )


def judgements(stated, brute):
    """Return for each quantity True if its errors hold, None if unjudged, or a list of failures."""
    estimates, found = brute.estimates(), {}
    for name, (value, error) in stated.items():
        if name in QUANTILES:
            own = {
                "": _judged_quantile(name, value, error, brute, stated["no_link_probability"][1])
            }
        elif name == "cdf":
            rows = zip(brute.probes, value(brute.probes), brute.cdf(), strict=True)
            own = {f" at {x:.6g}": _judged(p, error, estimate, 1) for x, p, estimate in rows}
        elif name == "serving_share":
            rows = enumerate(zip(value, brute.serving_share(), strict=True))
            own = {f" of LED {j}": _judged(p, error, estimate, 1) for j, (p, estimate) in rows}
        elif name not in estimates:
            own = {"": None}
        elif value is not None:
            small = SMALL_PROBABILITY * name.endswith(("probability", "share"))
            own = {"": _judged(value, error, estimates[name], small)}
        elif np.isfinite(estimates[name].high):
            own = {"": f"exact has none, brute force {estimates[name].value:.6g}"}
        else:  # A mean outage without outages has no value.
            continue
        failures = [f"{name}{where}: {x}" for where, x in own.items() if isinstance(x, str)]
        found[name] = failures or all(own.values()) or None
    return found


def covers(interval, truth, error):
    """Tell whether an interval holds the exact value; None if that is not known well enough.

    Which it is must not depend on the outcome, or the rate would be biased. A stated error is
    4 standard errors, so one of a quarter of the width costs under 1 point of coverage.
    """
    low, high = interval
    rounding = ROUNDING * max(abs(truth), 1e-3)
    return (
        None
        if error > (high - low) / 4 + rounding
        else bool(low - rounding <= truth <= high + rounding)
    )


def _judge_errors(trial, stated, brute):
    for name, found in judgements(stated, brute).items():
        failed = isinstance(found, list)
        trial.held[name] = False if failed else found
        trial.failures += [("error", line) for line in found[:2]] if failed else []


def _judge_intervals(trial, stated, summary, document):
    notes = " ".join(summary.notes)
    trial.caveat = next((name for name, words in CAVEATS.items() if re.search(words, notes)), None)
    # The exact shares are those of the strongest LED, which does not serve a user on Wi-Fi.
    names = stated.keys() - {"cdf", "serving_share" * ("wifi" in document)}
    for name in ["no_link_probability"] if has_memory(document) else sorted(names):
        (truth, error), interval = stated[name], getattr(summary, f"{name}_ci")
        if name == "serving_share" and truth.sum() > 0:
            # One LED stands for all, or the many that never serve would flatter the rate.
            led = np.random.default_rng(trial.number).choice(truth.size, p=truth / truth.sum())
            truth, interval = truth[led], interval[led]
        if truth is None or interval is None or np.ndim(truth):
            continue
        # An SNR of 0 has no value in dB.
        interval = [-np.inf if end is None else end for end in interval]
        trial.covered[name] = covers(interval, truth, error)
        if abs(truth) <= error:
            trial.zeros.add(name)
        reach = error + ROUNDING * abs(truth)
        if trial.covered[name] is None and not interval[0] - reach <= truth <= interval[1] + reach:
            trial.far_off.add(name)
        if (trial.covered[name] is False or name in trial.far_off) and not trial.caveat:
            ends = f"{interval[0]:.6g} to {interval[1]:.6g}"
            trial.failures.append(("interval", f"{name}: {ends}, exact {truth:.6g} ± {error:.2g}"))


def _judge_check(trial, trace):
    result = vlcsim.check(trace)
    trial.verdict = result.verdict
    if result.verdict == "mismatch":
        failed = [test for test in result.tests if test.verdict == "mismatch"]
        trial.failures.append(("mismatch", "; ".join(map(repr, failed))))


def _features(document):
    link, leds = document["link"], document["leds"]
    found = {
        "walls": "room" in document,
        "floor plans": has_plan(document),
        "luminaires": "file" in leds,
        "photodiodes": "photodiodes" in document["receiver"],
        "crowds": crowd_size(document) > 1,
        "timers or delays": has_memory(document),
        "PAM, PPM or OFDM": link["modulation"] != "ook",
        "slow LEDs": "bandwidth_hz" in leds,
        "Wi-Fi": "wifi" in document,
        "joint positions": "xy_m" in document["mobility"],
        "dependent angles": document["orientation"].keys() & {"correlation", "angles_deg"},
        "headings": "heading_deg" in document["mobility"],
        "random heights": isinstance(document["receiver"]["height_m"], dict),
        "postures": "postures" in document,
        "traffic": "traffic" in document,
        "bodies that reflect": reflects(document) and "reflectance" in document.get("body", {}),
    }
    return {name for name, present in found.items() if present}


def run_trial(number, effort=1.0):
    """Return the `Trial` of a scenario. `effort` scales the number of the brute force's draws."""
    trial = Trial(number)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vlcsim.VlcsimWarning)
        document = random_document(number, Path(folder))
        trial.features = _features(document)
        if (scenario := trial.timed("load", vlcsim.load_scenario, document)) is None:
            return trial
        trace = trial.timed("simulate", vlcsim.simulate, scenario)
        found = trial.timed("exact", stated_values, scenario, trace, document)
        stated, rms_error = found or (None, 0)
        pairs = int(effort * 4e6 / relative_cost(document))
        keys = pairs, [number, 1], FALSE_ALARM_RATE, RMS_ERRORS * rms_error
        if stated and (brute := trial.timed("brute force", BruteForce, document, *keys)):
            trial.timed("compare", _judge_errors, trial, stated, brute)
        if trace is not None:
            trial.timed("check", _judge_check, trial, trace)
            summary = trial.timed("summarize", vlcsim.summarize, trace)
            if stated and summary:
                trial.timed("cover", _judge_intervals, trial, stated, summary, document)
    trial.warned = any("tolerance" in str(warning.message) for warning in caught)
    return trial
