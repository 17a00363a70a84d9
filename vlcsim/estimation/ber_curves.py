"""The BER that a trace's users would have had at other powers, beside the exact curve."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vlcsim.analytic.long_run import LongRun
from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.estimation.curves import Curve, gain_sample
from vlcsim.estimation.expected import why_no_crowd
from vlcsim.link.budget import LinkBudget
from vlcsim.link.model import NO_BER_CURVE, LinkModel, LinkPerformance
from vlcsim.link.spectrum import Signal
from vlcsim.system import system_of
from vlcsim.traces.layout import LinkState
from vlcsim.traces.reading import blocks, stored_scenario

_LOWEST_FLOOR = 1e-14  # The exact statistics resolve no smaller BER.
LOWEST_BER = 1e-8  # A curve without a floor is followed down to this BER.
_MIN_EFFECTIVE_SAMPLES = 20  # Of a point that is drawn. It is only a choice.


class BerCurves(NamedTuple):
    """The BER against the Es/N0 at the transmitter in dB. A curve that is unknown is None."""

    points_db: Floats  # The values of Es/N0 at which the trace is averaged.
    simulated: Floats | None  # At those points. It is NaN where too few samples decide the mean.
    exact: Curve | None
    strongest_led: Curve | None  # Without interference, handovers and shared airtime.
    range_db: Floats  # The lowest and the highest Es/N0 that any curve needs.
    floor: float  # The BER that remains at any power, or 0 if it is too small to resolve.
    no_link_floor: float  # The same for the time without an LED in view alone.
    run_db: float  # The Es/N0 of the run itself.
    counted: float  # The run's bit errors divided by its bits.
    remark: str | None


def ber_curves(trace: xr.Dataset, exact: LongRun | None, es_n0_db: ArrayLike | None) -> BerCurves:
    """Return the BER that the trace's users would have had under brighter or dimmer LEDs.

    By default, the points cover the range of Es/N0 in which the BER falls.
    """
    scenario, sample = stored_scenario(trace), gain_sample(trace)
    system = system_of(scenario)
    link = system.link
    if not link.ber_follows_power:
        raise VlcsimError(NO_BER_CURVE)
    budget, modem = link.budget, link.modem
    run_db = 10 * np.log10(budget.signal)
    no_link = np.mean(sample == 0) if exact is None else exact.no_link_probability.value
    no_link_floor = _resolved(no_link / 2)
    ideal = _strongest_led_curve(budget, link, exact if modem.is_ook else None, sample, run_db)
    points_db = _points_db(ideal, no_link_floor, run_db) if es_n0_db is None else _valid(es_n0_db)
    means = _mean_bers(trace, budget, points_db)

    simulated, remark = means.actual, None
    if not link.sinr_follows_from_combined_gains:
        simulated = np.full(points_db.size, np.nan)
        remark = "No points: a trace does not store the SINR of each photodiode."
    # A trace does not store the impulse responses, on which the SINR of a subcarrier depends.
    has_points = modem.is_flat or not link.response.depends_on_pose

    is_impaired = link.has_interference or not system.handover.is_ideal
    is_impaired |= link.shares_airtime and system.users > 1
    exact_curve = strongest_led = None
    if exact is not None and modem.is_ook and not is_impaired:
        exact_curve = ideal
    elif exact is not None and system.handover.is_ideal and not why_no_crowd(trace, scenario):
        along_db = np.linspace(points_db.min() - 1, points_db.max() + 1, 40)
        bers = [exact.ber.quick(_budget_at(budget, db)).value for db in along_db]
        exact_curve = Curve(along_db, np.array(bers))
    if is_impaired and exact is not None and modem.is_ook:
        strongest_led = ideal
    elif is_impaired and modem.is_flat:
        strongest_led = Curve(points_db, means.strongest_led)
    return BerCurves(
        points_db=points_db,
        simulated=simulated if has_points else None,
        exact=exact_curve,
        strongest_led=strongest_led,
        range_db=ideal.x[[0, -1]],
        floor=_resolved(means.floor) if exact is None or is_impaired else no_link_floor,
        no_link_floor=no_link_floor,
        run_db=run_db,
        counted=means.counted,
        remark=remark,
    )


def _resolved(floor: float) -> float:
    return floor if floor >= _LOWEST_FLOOR else 0


def _ber(link: LinkModel, snr: Floats, interference: Floats | None = None) -> Floats:
    signal = Signal(snr) if interference is None else Signal(snr, interference=interference[None])
    return LinkPerformance(link, signal).ber


def _budget_at(budget: LinkBudget, es_n0_db: float) -> LinkBudget:
    """Return the link budget at another power P. The signal grows as P², and shot noise as P."""
    signal = 10 ** (es_n0_db / 10)
    return LinkBudget(signal, budget.shot * np.sqrt(signal / budget.signal))


def _strongest_led_curve(
    budget: LinkBudget, link: LinkModel, exact: LongRun | None, sample: Floats, run_db: float
) -> Curve:
    """Return the BER on the strongest LED alone. Without `exact`, it is a rough estimate."""
    positive = sample[sample > 0]
    middle_db = -20 * np.log10(np.median(positive)) if positive.size else run_db
    along_db = np.round(middle_db) + np.arange(-40, 100, 0.5)
    budgets = [_budget_at(budget, db) for db in along_db]
    if exact is not None:
        bers = [exact.ber.noise_limited(other).value for other in budgets]
        return Curve(along_db, np.maximum(bers, exact.no_link_probability.value / 2))
    gain = np.sort(sample)[:: 1 + sample.size // 2000]
    return Curve(along_db, np.array([_ber(link, other.snr(gain)).mean() for other in budgets]))


def _points_db(curve: Curve, floor: float, run_db: float) -> Floats:
    """Return round values of Es/N0, from where the BER leaves 0.5 to where it has fallen."""
    falling_db = curve.x[(curve.y < 0.4 + floor / 5) & (curve.y > (1.05 * floor or LOWEST_BER))]
    low_db, high_db = (falling_db if falling_db.size else curve.x[[60, 110]])[[0, -1]]
    if floor:
        high_db = max(high_db + 6, min(run_db, curve.x[-1]))
    step_db = 2 if high_db - low_db <= 80 else 4
    return np.arange(np.floor(low_db / step_db), np.ceil(high_db / step_db) + 1) * step_db


def _valid(es_n0_db: ArrayLike) -> Floats:
    try:
        values = np.unique(np.asarray(es_n0_db, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if not (0 < values.size <= 1000 and np.all(np.abs(values) <= 1000)):
        raise VlcsimError("es_n0_db must hold from 1 to 1,000 numbers, each within ±1000.")
    return values


class _MeanBers(NamedTuple):
    """The mean BERs of a trace. Each array has one value for each Es/N0."""

    actual: Floats
    strongest_led: Floats
    counted: float
    floor: float


def _mean_bers(trace: xr.Dataset, budget: LinkBudget, points_db: Floats) -> _MeanBers:
    """Average the expected BER of all samples at each Es/N0.

    For one photodiode, equation (12) of the system model is SINR = S·h² / (1 + k·h + S·Σhⱼ²). The
    sum over the interferers follows from the recorded SINR, so the gain of each LED is not needed.
    That sum then includes the shot noise of their light, which is far smaller.
    """
    system = system_of(stored_scenario(trace))
    link = system.link
    needs_strongest = link.has_interference or not system.handover.is_ideal
    total, squares, strongest = np.zeros((3, points_db.size))
    samples = weight = unserved = bits = errors = 0.0
    for block in blocks(trace, ["link_state", "h_best", "h_eff", "snr", "bits", "bit_errors"]):
        present = block.columns["link_state"] != LinkState.absent
        _, best, gain, snr, sent, wrong = (values[present] for values in block.columns.values())
        weights = sent.astype(float) if link.shares_airtime else np.ones(sent.size)
        weight, unserved = weight + weights.sum(), unserved + weights[gain == 0].sum()
        bits, errors = bits + sent.sum(dtype=float), errors + wrong.sum(dtype=float)
        samples += sent.size
        interferers = np.zeros(1)
        if link.has_interference:
            noise = budget.signal * gain**2 / np.maximum(snr, 1e-300)
            interferers = np.maximum(noise - 1 - budget.shot * gain, 0) / budget.signal
        for k, db in enumerate(points_db):
            other = _budget_at(budget, db)
            noise = 1 + other.shot * gain + other.signal * interferers
            ber = _ber(link, other.signal * gain**2 / noise, other.signal * interferers / noise)
            total[k] += (weights * ber).sum()
            squares[k] += ((weights * ber) ** 2).sum()
            if needs_strongest:
                strongest[k] += (weights * _ber(link, other.snr(best))).sum()
    weight = weight or 1
    # The effective sample size of a mean of values q is (Σq)² / Σq².
    enough = (total > 1e-100) & (total**2 >= squares * min(_MIN_EFFECTIVE_SAMPLES, samples / 10))
    actual = np.where(enough, total / weight, np.nan)
    return _MeanBers(actual, strongest / weight, errors / (bits or 1), unserved / weight / 2)
