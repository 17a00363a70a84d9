"""The curves that figures draw: the distributions of the gain, SNR, rate and outage duration.

Each is estimated from a trace, block by block. Where the exact statistics are given, the exact
curve is returned too.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import xarray as xr

from vlcsim.analytic.long_run import LongRun
from vlcsim.analytic.statistics import ExactStatistics
from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.estimation.averages import Analysis, Averages
from vlcsim.estimation.estimators.rates import delivered_bits
from vlcsim.estimation.links import Links, outage_durations
from vlcsim.estimation.quantiles import Series, distribution
from vlcsim.link.budget import FEC_BER
from vlcsim.traces.layout import LinkState
from vlcsim.traces.reading import NOBODY_PRESENT, blocks, stored_scenario, user_numbers

# An atom is a single value that has a positive probability, such as a gain of 0.
_ATOM_WIDTH = 1e-5  # Values whose relative difference is smaller belong to one atom.

# These are choices that make a figure clear and quick. None of them was tuned.
_SAMPLE_SIZE = 50_000
_BINS = 40
_BAND_POINTS = 50
_MAX_ATOMS, _MIN_ATOM_PROBABILITY = 3, 0.05  # Other atoms above 0 stay in the density.
_MAX_QUADRATURE_NODES = 5000  # With more nodes for each value, the cdf is read from a table.


class Curve(NamedTuple):
    x: Floats
    y: Floats


class Band(NamedTuple):
    """A cdf at increasing values, and its 95% confidence interval at each. Shapes: (values,)."""

    x: Floats
    cdf: Floats
    low: Floats
    high: Floats


def cdf_band(trace: xr.Dataset, series: Series, x: Floats) -> Band:
    """Estimate F(x), the share of time in which a series is at most x, for increasing x.

    Each F(x) is a time average, and gets the confidence interval of an outage probability, which
    allows for correlated samples. So the band holds at each x, and not at all of them at once.
    """
    analysis = Analysis(trace, min_snr=0, fec_ber=FEC_BER, ping_pong_s=0)

    def add(part: Links) -> None:
        first_above = np.searchsorted(x, series.of(part.block.columns))
        analysis.tally.add_categories("cdf", np.where(part.present, first_above, -1), x.size)

    analysis.observe("cdf", add, *series.variables)
    analysis.read_trace()
    averages, visits = Averages(analysis, per_user=False), analysis.tally.visits("cdf")
    sums = itertools.accumulate(visits.dense(range(k, k + 1))[0] for k in range(x.size))
    shares = [averages.mean(total, event_size=averages.encounter_samples) for total in sums]
    low, high = np.transpose([share.interval for share in shares])
    return Band(x, np.array([share.value for share in shares]), low, high)


def _points_of(curve: Curve, spaced: Callable[..., Floats]) -> Floats:
    """Return increasing values that follow a cdf from `distribution`, and frame each jump."""
    quantiles = curve.x[
        np.searchsorted(curve.y, np.linspace(curve.y[0], curve.y[-1], _BAND_POINTS))
    ]
    jumps = curve.x[np.diff(curve.y, prepend=0) > 0.01]
    # A value from `distribution` may be 0.1% off.
    framed = np.outer(np.r_[curve.x[[0, -1]], jumps], [0.998, 1.002]).ravel()
    return np.unique(np.r_[framed, 1.002 * quantiles, spaced(*framed[[0, 3]], _BAND_POINTS)])


def snr_band(trace: xr.Dataset) -> Band:
    """Return the cdf of the linear SNR. Its first and last value lie far outside the samples.

    The second value is the 0.1% quantile of the time with a signal, as the SNR has no lower bound.
    """
    series = Series(["snr"], itemgetter("snr"))
    snr, cdf = distribution(trace, series)
    if not cdf.size:
        raise VlcsimError(NOBODY_PRESENT)
    no_signal = cdf[0] if snr[0] == 0 else 0
    shown = cdf > no_signal + 1e-3 * (1 - no_signal)
    x = _points_of(Curve(snr[shown], cdf[shown]), np.geomspace) if shown.any() else np.ones(1)
    return cdf_band(trace, series, np.r_[x[0] / 1e20, x, x[-1] * 1e20])


def gain_band(trace: xr.Dataset, square_gain: Floats) -> Band:
    """Return the cdf of h², the square of the strongest gain, just above the given values."""
    series = Series(["h_best"], lambda columns: columns["h_best"] ** 2)
    return cdf_band(trace, series, square_gain * (1 + _ATOM_WIDTH))


def is_finer_than_trace(exact: LongRun, trace: xr.Dataset) -> bool:
    """Tell whether the exact cdf of h² errs by less than half of the trace's confidence band.

    Both are taken where they are largest among the deciles. The band is given as a half-width.
    """
    gain = np.unique(exact.gain.table().ppf(np.arange(1, 10) / 10))
    band = gain_band(trace, gain**2)
    return bool(exact.gain.cdf(gain)[1].max() < (band.high - band.low).max() / 4)


def rate_band(trace: xr.Dataset, delivered_bps: Curve) -> Band:
    """Return the band around the cdf of the delivered rate from `rate_distributions`."""
    x_bps, step_s = _points_of(delivered_bps, np.linspace), stored_scenario(trace).step_s
    return cdf_band(trace, delivered_bits(trace, FEC_BER), x_bps * step_s)._replace(x=x_bps)


def _strongest_gains(trace: xr.Dataset) -> Iterator[Floats]:
    for block in blocks(trace, ["h_best", "link_state"]):
        yield block.columns["h_best"][block.columns["link_state"] != LinkState.absent]


def gain_sample(trace: xr.Dataset) -> Floats:
    """Return a random sample of the strongest gain, from which a curve's range is chosen."""
    share = _SAMPLE_SIZE / (trace.sizes["time"] * len(user_numbers(trace)))
    rng = np.random.default_rng(0)
    # Rounding up keeps a person who is seldom present.
    picks = [
        rng.choice(gain, min(int(np.ceil(share * gain.size)), gain.size), replace=False)
        for gain in _strongest_gains(trace)
    ]
    if not any(map(len, picks)):
        raise VlcsimError(NOBODY_PRESENT)
    return np.concatenate(picks)


def _empirical_cdf(trace: xr.Dataset, square_gain: Floats) -> Floats:
    """Return the share of all samples in which h² is at most each given value."""
    ordered, counts = np.sort(square_gain), np.zeros(square_gain.size + 1)
    for gain in _strongest_gains(trace):
        counts += np.bincount(np.searchsorted(ordered, gain**2), minlength=counts.size)
    return (counts.cumsum() / counts.sum())[np.searchsorted(ordered, square_gain)]


class GainDistribution(NamedTuple):
    """The distribution of h², the square of the strongest gain, in bins and atoms."""

    edges: Floats  # (bins + 1,)
    cdf: Floats  # At the edges. It includes the atoms.
    atoms: Floats  # (atoms,). The first is at 0.
    masses: Floats  # The probability of each atom.

    @classmethod
    def of(
        cls, cdf_at: Callable[[Floats], Floats], edges: Floats, atoms: Floats
    ) -> "GainDistribution":
        # The cdf is taken just above each edge, and on both sides of each atom.
        up, down = 1 + _ATOM_WIDTH, 1 - _ATOM_WIDTH
        values = cdf_at(np.concatenate([edges * up, atoms * up, atoms[1:] * down]))
        cdf, above, below = np.split(values, [edges.size, edges.size + atoms.size])
        return cls(edges, cdf, atoms, above - np.append(0, below))

    def density(self) -> Curve:
        """Return the centre of each bin, and the probability density there without the atoms."""
        atoms_below = self.edges[:, None] * (1 + _ATOM_WIDTH) >= self.atoms
        mass = np.diff(self.cdf - atoms_below @ self.masses)
        mass = np.where(mass > 1e-12, mass, 0)  # Less is a rounding error.
        return Curve((self.edges[1:] + self.edges[:-1]) / 2, mass / np.diff(self.edges))


def gain_distributions(
    trace: xr.Dataset, exact: LongRun | None
) -> tuple[GainDistribution, GainDistribution | None]:
    """Return the distribution of h² in the trace, and the exact one in narrower bins."""
    sample = gain_sample(trace) ** 2
    values, counts = np.unique(sample[sample > 0], return_counts=True)
    commonest = np.argsort(-counts)[:_MAX_ATOMS]
    is_atom = counts[commonest] > max(_MIN_ATOM_PROBABILITY * sample.size, 1)
    atoms = np.union1d(0, values[commonest[is_atom]])
    ends = list(np.quantile(sample[sample > 0], [0, 0.998])) if values.size else []
    if exact is not None and (no_link := exact.integrator.gain_at_most(0).value) < 1 - 1e-9:
        ends += list(exact.gain.table().ppf(no_link + (1 - no_link) * np.array([1e-3, 0.998])) ** 2)
    low, high = min(ends, default=0), max(ends, default=1e-12)
    margin = max(0.05 * (high - low), 1e-3 * high)

    def binned(cdf_at: Callable[[Floats], Floats], bins: int) -> GainDistribution:
        edges = np.linspace(max(low - margin, 0), high + margin, bins + 1)
        return GainDistribution.of(cdf_at, edges, atoms)

    simulated = binned(partial(_empirical_cdf, trace), _BINS)
    if exact is None:
        return simulated, None
    if 0 < exact.integrator.nodes_per_gain <= _MAX_QUADRATURE_NODES:
        return simulated, binned(ExactStatistics(exact).cdf, 6 * _BINS)
    # Narrow bins would show the noise of cubature, or take minutes under a long row of LEDs.
    table, bins = exact.gain.table(), _BINS if exact.integrator.rough else 2 * _BINS
    return simulated, binned(lambda square: table.cdf(np.sqrt(square)), bins)


def rate_distributions(trace: xr.Dataset) -> dict[str, Curve]:
    """Return the cdf of one user's `delivered_bps`, and of `capacity_bps` if the trace has it."""
    bits, cdf = distribution(trace, delivered_bits(trace, FEC_BER))
    if not cdf.size:
        raise VlcsimError(NOBODY_PRESENT)
    curves = {"delivered_bps": Curve(bits / stored_scenario(trace).step_s, cdf)}
    if "capacity" in trace:
        capacity = Series(["capacity"], itemgetter("capacity"))
        curves["capacity_bps"] = Curve(*distribution(trace, capacity))
    return curves


class OutageDurations(NamedTuple):
    """The distribution of the durations of a trace's outages."""

    duration_s: Floats  # Each duration that occurs, in ascending order.
    share_at_least: Floats  # The share of the outages that last at least that long.
    outages: int
    mean_s: float  # It is 0 if there is no outage.


def outage_duration_distribution(trace: xr.Dataset, min_snr: float) -> OutageDurations:
    """Return how long the outages last. A linear SNR below `min_snr` is an outage too."""
    duration_s, counts = outage_durations(trace, min_snr=min_snr)
    outages = int(counts.sum())
    shares = counts / max(outages, 1)
    mean_s = float(duration_s @ shares)
    return OutageDurations(duration_s, shares[::-1].cumsum()[::-1], outages, mean_s)


def time_average(binned: xr.Dataset, name: str, *kept: str) -> Floats:
    """Average a variable of `by_position` over all dimensions but `kept`, by the time spent.

    The result is NaN where nobody came.
    """
    others = [dim for dim in binned.dims if dim not in kept]
    return binned[name].weighted(binned["time_spent"]).mean(others).transpose(*kept).to_numpy()
