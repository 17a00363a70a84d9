"""Tests of a trace's long-run averages against the exact statistics."""

import functools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import xarray as xr
from scipy import special

from vlcsim.analysis.checking.results import Finding, Skipped
from vlcsim.analysis.intervals import Ratio, Tally, Timing
from vlcsim.analysis.links import ABSENT, Links
from vlcsim.analytic import ExactStatistics, handovers
from vlcsim.analytic.arcs import Circle
from vlcsim.analytic.occupancy import occupancy
from vlcsim.arrays import Floats
from vlcsim.distributions.laws import Law
from vlcsim.optics.geometry import Pose
from vlcsim.scenario import Scenario, model
from vlcsim.scenario.sections import ANGLES
from vlcsim.scenario.timescales import autocorrelation, leg_time_s
from vlcsim.traces.reading import stored_scenario

_GAIN_QUANTILES = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])  # Above the atom.
_ANGLE_QUANTILES = np.array([0.2, 0.5, 0.8])
_MAX_SHARE_TESTS = 16  # More LEDs are tested in groups.


def homes_m(trace: xr.Dataset, scenario: Scenario) -> Floats | None:
    """Return x and y of each user, shape (2, users), if the scenario draws them only once."""
    if not model.draws_homes(scenario):
        return None
    return np.array([np.atleast_1d(trace[axis].isel(time=0)) for axis in "xy"], dtype=float)


def statistics_for(trace: xr.Dataset, scenario: Scenario) -> ExactStatistics:
    """Return the exact statistics, given where this trace's users stand or patrol."""
    homes = homes_m(trace, scenario)
    # A plugin may have been edited, so equal scenarios need not have equal laws.
    laws = [quantity.law for quantity in model.quantities(scenario).values()]
    return _statistics(
        scenario.model_copy(update={"seed": 0, "duration_s": 1}),
        b"".join(law.from_normal(np.linspace(-7, 7, 1001)).tobytes() for law in laws),
        None if homes is None else homes.tobytes(),
    )


@functools.lru_cache(maxsize=2)  # A report's figures, or a run of seeds, share one calculation.
def _statistics(scenario: Scenario, _laws: bytes, homes: bytes | None) -> ExactStatistics:
    homes_m = None if homes is None else np.frombuffer(homes).reshape(2, -1)
    return ExactStatistics(occupancy(scenario, homes_m=homes_m))


def why_no_exact_gain(trace: xr.Dataset, scenario: Scenario) -> str | None:
    """Return the reason that the trace's strongest gain has no exact law, or None."""
    if scenario.mobility.recording or scenario.orientation.recording:
        return "a replayed recording has no exact law"
    if model.bodies_block_others(
        scenario.model_copy(update={"users": stored_scenario(trace).users})
    ):
        return "other users' bodies have no exact law"
    return None


class LongRunTests:
    variables = ("h_best", "x", "heading", "tilt", "azimuth", "roll", "bits", "bit_errors")

    def __init__(self, trace: xr.Dataset, scenario: Scenario, timing: Timing) -> None:
        self._scenario, self._timing, self._homes_m = scenario, timing, homes_m(trace, scenario)
        self._no_gain = why_no_exact_gain(trace, scenario)
        self._tally = Tally(timing, _MAX_SHARE_TESTS)
        self._angles = {
            angle: Circle.of(law)
            for angle, law in zip(ANGLES, model.angle_laws(scenario), strict=True)
            if law.constant is None and not scenario.orientation.recording
        }
        self._was_high = dict.fromkeys(self._angles, False)
        leds = len(scenario.leds.positions())
        self._group_size = -(-leds // _MAX_SHARE_TESTS)
        self._groups = -(-leds // self._group_size)
        self.count = (_ANGLE_QUANTILES.size + 1) * len(self._angles) + 2
        if self._no_gain is None:
            self._exact = statistics_for(trace, scenario)
            atom = self._exact.no_link_probability
            gains = self._exact._method.table().ppf(atom + (1 - atom) * _GAIN_QUANTILES)
            # A little higher, so that rounding cannot decide on which side an atom falls.
            self._gains = np.union1d(0, gains * (1 + 1e-5))
            self.count += self._gains.size + self._groups + 2

    def add(self, part: Links) -> None:
        columns, tally = part.block.columns, self._tally
        tally.move_to(part.block.start, part.led.size)
        pairs = part.present & (part.led_before != ABSENT)
        tally.add(present=part.present, pairs=pairs)
        level = Pose(columns["x"], 0.0, columns["heading"], 0.0, 0.0, 0.0)
        frame = model.in_room_frame(self._scenario, level)
        for angle, circle in self._angles.items():
            written_deg = circle.fold(columns[angle] - getattr(frame, f"{angle}_deg"))
            category = np.searchsorted(_angle_levels_deg(circle), written_deg)
            tally.add_categories(angle, np.where(part.present, category, -1), _ANGLE_QUANTILES.size)
            high = category > 1  # Above the median.
            tally.add(
                **{f"{angle} crossings": np.diff(high, prepend=self._was_high[angle]) & pairs}
            )
            self._was_high[angle] = high[-1]
        if self._no_gain is None:
            tally.add(bits=columns["bits"], errors=columns["bit_errors"])
            tally.add(handovers=part.handover)
            category = np.searchsorted(self._gains, columns["h_best"])
            tally.add_categories("gain", category, self._gains.size)
            tally.add_categories("serving", part.led // self._group_size, self._groups)

    def results(self, risk: float) -> Iterator[Finding | Skipped]:
        self._risk = risk
        if self._no_gain is None:
            yield from self._gain_results()
        else:
            yield Skipped("the law of the gain, serving shares, BER and handovers", self._no_gain)
        for angle, circle in self._angles.items():
            levels_deg = _angle_levels_deg(circle)
            for level_deg, below in zip(levels_deg, self._tally[angle].cumsum(axis=0), strict=True):
                expected = float(circle.law.cdf(level_deg))
                yield self._test(f"P({angle} ≤ {level_deg:.4g}°)", expected, 1e-6, below)
            yield self._crossings_test(angle, circle, levels_deg[1])
        if self._scenario.mobility.model in ("patrol", "waypoint", "drop"):
            yield Skipped("speeds, pauses and dwell times", "only their effect on places shows")
        if self._homes_m is not None:
            laws = (model.x_law(self._scenario), self._scenario.mobility.y_m.law)
            for axis, law, homes in zip("xy", laws, self._homes_m, strict=True):
                if axis == "y" or self._scenario.mobility.model == "static":
                    yield _homes_test(axis, law, homes, risk)

    def _crossings_test(self, angle: str, circle: Circle, level_deg: float) -> Finding | Skipped:
        """Test the coherence time. Two normal values of correlation ρ lie on different sides of u
        with the probability 4·T(u, √((1 − ρ)/(1 + ρ))), where T is Owen's function.
        """
        step_s, law = self._timing.step_s, getattr(self._scenario.orientation, f"{angle}_deg").law
        if circle.law is not law or not self._tally["pairs"][:, 0].any():
            return Skipped(f"the coherence time of {angle}", "it wraps around, or has one sample")
        rho = autocorrelation(self._scenario, angle, step_s)
        level = special.ndtri(law.cdf(level_deg))
        per_step = 4 * special.owens_t(level, np.sqrt((1 - rho) / (1 + rho)))
        name, series = f"crossings of {angle} {level_deg:.4g}° a second", f"{angle} crossings"
        return self._test(name, per_step, 1e-6, self._tally[series], "pairs", per_step, 1 / step_s)

    def _gain_results(self) -> Iterator[Finding | Skipped]:
        scenario, exact, tally = self._scenario, self._exact, self._tally
        # Cubature cannot see a set smaller than one of its points, nor put an error on it.
        slack = _lattice_error(scenario, self._timing) + exact.tolerance / 100
        cdf, errors = exact._cdf_and_error(self._gains**2)
        for gain, p, error, below in zip(
            self._gains, cdf, errors, tally["gain"].cumsum(0), strict=True
        ):
            name = f"P(h² ≤ {gain**2:.3g})" if gain else "no-link probability"
            yield self._test(name, p, 2 * error + slack, below)

        if not scenario.association.is_ideal:
            yield Skipped(
                "serving shares, long-run BER and handover rate",
                "with a margin or timers, the strongest LED does not always serve",
            )
            return
        shares, error = exact._shares_and_error
        for group, serving in enumerate(tally["serving"]):
            leds = range(len(shares))[group * self._group_size :][: self._group_size]
            name = f"LED {leds[0]}" if len(leds) == 1 else f"LEDs {leds[0]} to {leds[-1]}"
            yield self._test(
                f"share of {name}", shares[leds].sum(), 2 * error * len(leds) + slack, serving
            )

        if scenario.link.interference or scenario.link.share_airtime:
            yield Skipped("long-run BER", "interference and shared airtime have no exact law")
        elif tally["bits"][:, 0].any():
            ber, error = exact._ber_and_error(model.budget(scenario))
            step_bits = tally["bits"][:, 0].sum() / tally["present"][:, 0].sum()
            yield self._test("BER", ber, 2 * error + slack, tally["errors"], "bits", step_bits / 2)

        reason = handovers.why_no_rate(exact._branches)
        if reason is not None or self._timing.samples == 1:
            yield Skipped("handover rate", reason or "the trace has one sample")
        elif scenario.orientation.tilt_deg.varies:
            step_s = self._timing.step_s
            per_step = handovers.sampled_rate(exact._branches[0], step_s) * step_s
            name = f"handovers a second (Rice: {exact.handover_rate:.5g} as the step shrinks)"
            yield self._test(name, per_step, 1e-9, tally["handovers"], "pairs", 0, 1 / step_s)

    def _test(
        self,
        name: str,
        expected: float,
        error: float,
        series: Floats,
        base: str = "present",
        per_sample: float = 1,
        unit: float = 1,
    ) -> Finding:
        """Test a ratio; one sample of a rare episode adds `per_sample` to its series."""
        timing = self._timing
        ratio = Ratio.of(series, self._tally[base], across_users=timing.across_users)
        episode = max(min(timing.stay_samples, timing.samples) * per_sample, 2)
        low, high = np.nan_to_num(ratio.interval(episode=episode, ceiling=1, risk=self._risk))
        expected = min(expected, 1)  # A sum of shares may round up.
        values = (expected, np.nan_to_num(ratio.value), max(low - error, 0), min(high + error, 1))
        # Many users in a short trace suffice, unless hardly any of them is there.
        sure = timing.is_long_enough and ratio.base > 0
        return Finding.of(name, *(float(value) * unit for value in values), sure=bool(sure))


def _angle_levels_deg(circle: Circle) -> Floats:
    return circle.law.ppf(_ANGLE_QUANTILES) + 1e-4


def _homes_test(axis: str, law: Law, homes_m: Floats, risk: float) -> Finding:
    """Kolmogorov's distance from the law, bounded by the Dvoretzky-Kiefer-Wolfowitz inequality."""
    homes_m, ranks = np.sort(homes_m), np.arange(homes_m.size + 1) / homes_m.size
    below, above = law.cdf(homes_m - 1e-5), law.cdf(homes_m + 1e-5)
    distance = max((below - ranks[:-1]).max(), (ranks[1:] - above).max(), 0)
    impossible = np.any(above - below <= 0)
    margin = 0 if impossible else np.sqrt(np.log(2 / risk) / (2 * homes_m.size))
    name = f"distance of users' {axis} from its law"
    return Finding.of(name, 0, distance, max(distance - margin, 0), min(distance + margin, 1))


def _lattice_error(scenario: Scenario, timing: Timing) -> float:
    """Return a bound on the bias of a patrol in step with the samples, which sees few places."""
    mobility, (tilt, _, _) = scenario.mobility, model.angle_laws(scenario)
    if mobility.model != "patrol" or mobility.speed_m_s.varies or mobility.pause_s.varies:
        return 0
    round_trip = 2 * leg_time_s(scenario) / timing.step_s
    trips = max(int(timing.samples / round_trip), 1)
    gap_m = mobility.speed_m_s.law.mean() * timing.step_s
    gap_m /= Fraction(round_trip).limit_denominator(trips).denominator
    edges = 2 * len(scenario.leds.positions()) + 2
    # A wobble blurs the edges of each LED's cell, over about as many metres as it has radians.
    sharp = scenario.body is not None or tilt.atoms()[0].size > 0
    blur_m = gap_m if sharp else max(np.radians(np.ptp(tilt.span(0.16))), gap_m)
    return edges * gap_m**2 / blur_m / np.ptp(model.x_law(scenario).span()) / np.sqrt(timing.users)
