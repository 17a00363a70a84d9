"""The SNR, and the rates of bits, errors and packets."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter

import numpy as np
import xarray as xr
from scipy import special

from vlcsim.base.arrays import Bools, Floats
from vlcsim.estimation.averages import Analysis, Averages, Estimate, Estimator
from vlcsim.estimation.estimators.registry import ESTIMATORS, estimator
from vlcsim.estimation.intervals import Tally
from vlcsim.estimation.links import snr_for_ber
from vlcsim.estimation.packets import Packets, has_packets
from vlcsim.estimation.quantiles import MEDIAN, Series
from vlcsim.link.budget import FEC_BER, LOW
from vlcsim.traces.layout import LinkState, variables_of
from vlcsim.traces.reading import stored_scenario

# The SNR


@estimator
def median_snr_db(analysis: Analysis) -> Estimator:
    return _snr_quantile_db(analysis, MEDIAN)


@estimator
def low_snr_db(analysis: Analysis) -> Estimator:
    return _snr_quantile_db(analysis, LOW)


def _snr_quantile_db(analysis: Analysis, level: float) -> Estimator:
    quantiles = analysis.add_quantile("snr", Series(["snr"], itemgetter("snr")), level)

    def estimate(averages: Averages) -> Estimate:
        snr = averages.quantile("snr", quantiles, level, rare_samples=averages.fade_samples)
        with np.errstate(divide="ignore"):
            return Estimate(10 * np.log10(snr.value), 10 * np.log10(snr.interval))

    return estimate


# Rates and bit errors


def _within_fec_threshold(trace: xr.Dataset, fec_ber: float) -> Series:
    """Return the series that is true where the expected BER is at most `fec_ber`."""
    fec_snr = snr_for_ber(fec_ber, "The FEC threshold")
    if "expected_ber" in variables_of(stored_scenario(trace)):
        return Series(["expected_ber"], lambda columns: columns["expected_ber"] <= fec_ber)
    return Series(["snr"], lambda columns: columns["snr"] >= fec_snr)  # The modulation is OOK.


def zero_rate(trace: xr.Dataset, fec_ber: float) -> Series:
    """Return the series that is true where a present user's delivered rate is 0.

    That is the case without service, without a modulation order, or with a BER above `fec_ber`.
    The number of bits cannot tell, because a slow link has steps that hold no whole bit.
    """
    within_fec = _within_fec_threshold(trace, fec_ber)
    variables = ["link_state", *within_fec.variables]
    if is_adaptive := "order" in variables_of(stored_scenario(trace)):
        variables.append("order")

    def of(columns: Mapping[str, np.ndarray]) -> Bools:
        state = columns["link_state"]
        delivers = within_fec.of(columns) & (state == LinkState.served)
        if is_adaptive:
            delivers &= columns["order"] > 0
        return ~delivers & (state != LinkState.wifi) & (state != LinkState.absent)

    return Series(variables, of)


@estimator
def zero_rate_probability(analysis: Analysis) -> Estimator:
    series = zero_rate(analysis.trace, analysis.fec_ber)
    analysis.add_series("zero rate", lambda part: series.of(part.block.columns), *series.variables)
    return lambda averages: averages.share_of_time("zero rate")


def delivered_bits(trace: xr.Dataset, fec_ber: float) -> Series:
    """Return the series of the bits that each step delivers; equation (21) of the system model."""
    within_fec = _within_fec_threshold(trace, fec_ber)
    return Series(
        ["bits", *within_fec.variables],
        lambda columns: columns["bits"] * within_fec.of(columns),
        is_discrete=True,
    )


@estimator
def delivered_bps(analysis: Analysis) -> Estimator:
    series = delivered_bits(analysis.trace, analysis.fec_ber)
    analysis.add_series("delivered", lambda part: series.of(part.block.columns), *series.variables)
    _add_sent_bits(analysis)

    def estimate(averages: Averages) -> Estimate:
        step_bits = _highest_step_bits(analysis)
        # Other users may draw a better position than any of these did.
        ceiling = _possible_step_bits(analysis) if averages.users_differ else step_bits
        event_size = step_bits * averages.encounter_samples
        bits = averages.mean("delivered", event_size=event_size, ceiling=ceiling)
        return bits.times(1 / analysis.system.step_s)

    return estimate


@estimator
def low_rate_bps(analysis: Analysis) -> Estimator:
    series = delivered_bits(analysis.trace, analysis.fec_ber)
    quantiles = analysis.add_quantile("delivered", series, LOW)
    most_bits = np.ceil(_possible_step_bits(analysis) - 1e-9)

    def estimate(averages: Averages) -> Estimate:
        rare_samples = averages.encounter_samples
        bits = averages.quantile("delivered", quantiles, LOW, rare_samples=rare_samples)
        # A step holds whole bits, so its count may be one off its rate.
        widened = np.where(bits.interval > 0, bits.interval + np.array([-1, 1]), bits.interval)
        return Estimate(bits.value, np.minimum(widened, most_bits)).times(
            1 / analysis.system.step_s
        )

    return estimate


@estimator
def capacity_bps(analysis: Analysis) -> Estimator | None:
    """Estimate the mean of equation (20) of the system model, with the share of airtime."""
    if not _add_capacity(analysis):
        return None

    def estimate(averages: Averages) -> Estimate:
        peak_bps = averages.tally.peaks["capacity"].max() or analysis.system.link.bandwidth_hz or 1
        # Other users may draw a better position. The factor is only a choice, on the safe side.
        ceiling = 10 * peak_bps if averages.users_differ else peak_bps
        event_size = peak_bps * averages.encounter_samples
        return averages.mean("capacity", event_size=event_size, ceiling=ceiling)

    return estimate


@estimator
def fairness(analysis: Analysis) -> Estimator | None:
    return (lambda averages: _fairness(averages.tally)) if _add_capacity(analysis) else None


def jain_index(rates: Floats) -> float | None:
    """Return Jain's fairness index (Σx)² / (n·Σx²), or None if all rates are 0.

    >>> jain_index(np.array([2.0, 2.0])), jain_index(np.array([1.0, 0.0]))
    (1.0, 0.5)
    """
    return float(rates.sum() ** 2 / (rates.size * (rates**2).sum())) if rates.any() else None


def _fairness(tally: Tally) -> Estimate:
    """Return Jain's index of the users' mean capacities, or NaN if all of them are 0.

    The index is 1 / (1 + cv²), where cv is the means' standard deviation over their average. The
    true standard deviation differs from the observed one by at most that of the means' errors,
    which the cosine components give.
    """
    is_seen = tally["present"][:, 0] > 0
    present, capacity = tally["present"][is_seen], tally["capacity"][is_seen]
    means = capacity[:, 0] / present[:, 0]
    if (index := jain_index(means)) is None:
        return Estimate(np.array(np.nan), np.full(2, np.nan))
    errors = (capacity - means[:, None] * present)[:, 1:] / present[:, :1]
    half_width = 0.0
    if components := errors.shape[1]:
        half_width = special.stdtrit(components, 0.975) * np.sqrt(errors.var(axis=0).mean())
    cv = np.maximum(means.std() + np.array([half_width, -half_width]), 0) / means.mean()
    low, high = np.maximum(1 / (1 + cv**2), 1 / means.size)
    return Estimate(np.array(index), np.array([min(low, index), max(high, index)]))


@estimator
def ber(analysis: Analysis) -> Estimator:
    errors = analysis.add_series("errors", lambda p: p.block.columns["bit_errors"], "bit_errors")
    bits = _add_sent_bits(analysis)
    link = analysis.system.link

    def estimate(averages: Averages) -> Estimate:
        burst_bits = 1.0
        if not averages.is_certain:
            # An outage that is too rare to have been seen may hold more errors than all the rest.
            worst_ber = analysis.scenario.link.target_ber if link.modem.is_adaptive else 0.5
            burst_bits = max(_highest_step_bits(analysis) * averages.fade_samples * worst_ber, 1)
        if link.simulates_waveform:  # One wrong symbol spoils several bits.
            burst_bits = max(burst_bits, np.log2(link.modem.orders[-1]))
        base = averages.tally[bits]
        found = averages.mean(errors, event_size=burst_bits, base=base, is_fixed=False)
        # In the long run, no receiver is worse than guessing.
        highest = np.maximum(found.value, 0.5)[..., None]
        return found._replace(interval=np.minimum(found.interval, highest))

    return estimate


def _add_sent_bits(analysis: Analysis) -> str:
    return analysis.add_series("bits", lambda part: part.block.columns["bits"], "bits", peak=True)


def _add_capacity(analysis: Analysis) -> bool:
    """Have the capacity summed, and tell whether the trace has kept that variable."""
    if "capacity" not in analysis.trace:
        return False
    analysis.add_series("capacity", lambda p: p.block.columns["capacity"], "capacity", peak=True)
    return True


def _possible_step_bits(analysis: Analysis) -> float:
    """Return the most bits that the link can send in one step."""
    return analysis.system.link.peak_bit_rate_bps * analysis.system.step_s


def _highest_step_bits(analysis: Analysis) -> float:
    """Return the most bits in one step of the trace, but at least those of the lowest order."""
    link = analysis.system.link
    if link.ber_follows_power:  # The bit rate is fixed.
        return _possible_step_bits(analysis)
    lowest_order_bits = link.modem.bit_rates_bps[0] * analysis.system.step_s
    return float(max(analysis.tally.peaks["bits"].max(), lowest_order_bits))


# Packets


def _of_packets(
    analysis: Analysis, estimate: Callable[[Packets, Averages], Estimate]
) -> Estimator | None:
    if not has_packets(analysis.trace):
        return None
    # The queue was served within the default FEC threshold, whichever one the summary has.
    return partial(estimate, Packets(analysis, delivered_bits(analysis.trace, FEC_BER)))


for _method in (
    Packets.goodput_bps,
    Packets.packet_loss,
    Packets.mean_latency_s,
    Packets.high_latency_s,
):
    ESTIMATORS[_method.__name__] = partial(_of_packets, estimate=_method)
