"""Adaptive modulation: from a signal to the order that is sent, its bit rate and its BER."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from vlcsim.base.arrays import Floats, Ints, Values
from vlcsim.base.borrowed import borrowed
from vlcsim.base.compiled import compiled
from vlcsim.link.budget import ook_ber
from vlcsim.link.modulations import CARRIERS, POINTS, Ofdm, Pam, Ppm
from vlcsim.link.spectrum import FLAT, Band, Response, Signal, Spectra, relative_sinrs, sinr_spectra

Modulation = Pam | Ppm | Ofdm
_PAM, _PPM = Pam(), Ppm()  # One of each, whatever the bias, so that their tables are made once.

# ln(BER) is tabulated against ln(snr), over 19 decades. Linear interpolation has a relative error
# of _STEP² / 8 in that logarithm, which changes a BER of 1e-12 by 0.01%.
_TABLE_POINTS, _STEP = 8192, 0.0054
# Nodes resolve a notch if |H|² changes by at most this factor from one to the next. They are then
# about one standard deviation apart in the peak that the notch gives to a BER of 1e-12.
_RESOLVED_RATIO = 1.15


@functools.lru_cache(maxsize=16)
def modulation_named(name: str, bias_ratio: float) -> Modulation:
    """Return the modulation for a value of link.modulation. OOK is a PAM."""
    if name == "dco_ofdm":
        return Ofdm(bias_ratio)
    return _PPM if name == "ppm" else _PAM


class ModulationChoice(NamedTuple):
    """The order, bit rate and expected BER at n samples, for a user who has the LED alone."""

    order: Ints  # 0 where nothing is sent.
    bit_rate_bps: Values
    ber: Floats


class Modem:
    """A modulation at a symbol rate, with a fixed or an adaptive order.

    With `order=None`, each step takes the fastest order whose BER is at most `target_ber`.

    Attributes:
        orders: The orders that can be sent, from the slowest to the fastest.
        bit_rates_bps: The bit rate of each of them.
    """

    def __init__(
        self,
        modulation: Modulation,
        order: int | None,
        symbol_rate_hz: float,
        target_ber: float,
        response: Response,
    ) -> None:
        self.modulation, self.symbol_rate_hz = modulation, symbol_rate_hz
        self.is_adaptive = order is None
        # 2-PPM and 4-PPM have the same rate. The higher order has fewer errors, and is kept.
        by_rate = {
            modulation.bits_per_symbol(own): own
            for own in ([order] if order else modulation.orders)
        }
        self.orders = np.array([by_rate[rate] for rate in sorted(by_rate)])
        self.bit_rates_bps = symbol_rate_hz * np.array(sorted(by_rate))
        self.is_ook = isinstance(modulation, Pam) and order == 2
        self.target_ber = target_ber if order is None else np.inf
        # Only OFDM's BER takes the frequency response into account.
        self._response = response if isinstance(modulation, Ofdm) else Response()

    @property
    def is_flat(self) -> bool:
        """Whether the BER follows from the SNR alone."""
        return self._response.is_flat

    @functools.cached_property
    def _band(self) -> Band:
        """The quadrature over the band of OFDM's subcarriers.

        A broadcast can have narrow notches, so its finest rule is the subcarriers themselves.
        """
        spacing_hz = self.symbol_rate_hz / POINTS
        band = self._response.over(spacing_hz / 2, (CARRIERS + 0.5) * spacing_hz)
        return band.ending_with(self._carriers) if self._response.has_delays else band

    @functools.cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        """The results of `_table`, with one row for each order."""
        starts, log_bers = zip(*(_table(self.modulation, int(m)) for m in self.orders), strict=True)
        return np.array(starts), np.array(log_bers)

    @functools.cached_property
    def _tables_over_band(self) -> tuple[Floats, Floats]:
        """`_tables` averaged over the band, for signals that only the LED's low-pass shapes."""
        (starts, log_bers), band, columns = self._tables, self._band, np.arange(_TABLE_POINTS)
        if band is FLAT:
            return starts, log_bers
        weight, led = band.weight[: band.starts[1]], band.led[: band.starts[1]]
        shifted = columns + np.log(led)[:, None] / _STEP
        means = [weight @ np.exp(np.interp(shifted, columns, row)) for row in log_bers]
        return starts, np.log(means)

    def choose(self, signal: Signal) -> ModulationChoice:
        """Return each sample's order, equation (19), with its bit rate and BER."""
        fixed_bps = float(self.bit_rates_bps[0])
        if self.is_ook:
            return ModulationChoice(np.full(signal.snr.size, 2), fixed_bps, ook_ber(signal.snr))
        if signal.has_own_spectrum:
            row, ber = _choose(signal, self._band, *self._tables, self.target_ber)
        else:
            row, ber = _choose(signal, FLAT, *self._tables_over_band, self.target_ber)
        # The row −1, where no order meets the target, takes the 0 that is appended.
        rate_bps = np.append(self.bit_rates_bps, 0)[row] if self.is_adaptive else fixed_bps
        return ModulationChoice(np.append(self.orders, 0)[row], rate_bps, ber)

    def snr_for(self, ber: float) -> float:
        """Return the lowest SNR at which the slowest order has this BER on a flat channel."""
        start, log_ber = _table(self.modulation, int(self.orders[0]))
        log_snr = start + _STEP * np.arange(_TABLE_POINTS)
        return math.exp(np.interp(-math.log(ber), -log_ber, log_snr, right=np.inf))

    @functools.cached_property
    def _carriers(self) -> Band:
        hz = np.arange(1, CARRIERS + 1) * self.symbol_rate_hz / POINTS
        return self._response.at(hz, np.full(CARRIERS, 1 / CARRIERS))

    def waveform_errors(
        self, rng: np.random.Generator, bits: Ints, signal: Signal, order: Ints
    ) -> Ints:
        """Send each step's bits through noise, and count the wrong ones."""
        if self._band is FLAT or not isinstance(self.modulation, Ofdm):
            return self.modulation.send(rng, bits, signal.snr, order)

        def response(steps: Ints) -> Floats:
            return relative_sinrs(signal.take(steps), self._carriers)

        return self.modulation.send(rng, bits, signal.snr, order, response)


@functools.lru_cache(maxsize=256)
def threshold_snr(
    modulation: Modulation, order: int, ber: float, corner: float = math.inf
) -> float:
    """Return the lowest linear SNR at which an order has this BER, or infinity if it never has.

    `corner` is the LED's bandwidth over the symbol rate, which only OFDM takes into account.
    """
    band = Response(corner).over(0, 0.5) if isinstance(modulation, Ofdm) and corner < 1e6 else FLAT

    def excess(log_snr: float) -> float:
        found = float(modulation.ber(math.exp(log_snr) * band.led, order) @ band.weight)
        return math.log(max(found, 1e-305) / ber)

    low, high = math.log(1e-12), math.log(modulation.saturation_snr(order) / band.led[-1])
    if excess(high) > 0:
        return math.inf
    return math.exp(scipy.optimize.brentq(excess, low, high, xtol=1e-3) if excess(low) > 0 else low)


@functools.lru_cache(maxsize=128)
def _table(modulation: Modulation, order: int) -> tuple[float, Floats]:
    """Return the log of the lowest SNR, and the log of the BER at steps of `_STEP` from it."""
    start = math.log(modulation.saturation_snr(order)) - _STEP * (_TABLE_POINTS - 1)
    ber = modulation.ber(np.exp(start + _STEP * np.arange(_TABLE_POINTS)), order)
    return start, np.log(np.clip(ber, 1e-305, 0.5))


def _choose(
    signal: Signal, band: Band, starts: Floats, log_bers: Floats, target: float
) -> tuple[Ints, Floats]:
    """Return each sample's row in the tables, and its BER averaged over the band. Shapes (n,).

    The row is that of the fastest order that meets the target BER, or −1 if none does. Logarithms
    and exponentials are left to NumPy, which takes several at once.
    """
    rows, bers = np.full(signal.snr.size, starts.size), np.zeros(signal.snr.size)
    tables = starts, log_bers, np.log(band.weight), math.log(target)
    for samples, spectra in sinr_spectra(signal, band, _RESOLVED_RATIO):
        log_mean = np.log(spectra.means(spectra.sinr, band) + 1e-300)
        spectra = spectra._replace(sinr=np.log(spectra.sinr + 1e-300))
        row, ber, undecided = rows[samples], bers[samples], np.arange(spectra.first_node.size)
        while undecided.size:
            log_parts, firsts = _try_slower_order(undecided, row, spectra, log_mean, *tables)
            ber[undecided] = found = np.add.reduceat(np.exp(log_parts), firsts)
            undecided = undecided[found > target]
    bers[(signal.snr == 0) & (rows >= 0)] = 0.5
    return rows, bers


@compiled
def _try_slower_order(
    samples: Ints,
    rows: Ints,
    log_spectra: Spectra,
    log_mean: Floats,
    starts: Floats,
    log_bers: Floats,
    log_weights: Floats,
    log_target: float,
) -> tuple[Floats, Ints]:
    """Lower these samples' `rows` to the next order that may meet the target, or to −1.

    The BER is convex in the SINR, so its mean is at least the BER at the mean SINR (Jensen's
    inequality). An order that misses the target even there is skipped.

    Returns:
        ln(weight·BER) at the nodes of one sample after the other, and where each sample begins.
    """
    log_sinr, bounds, first_node = borrowed(log_spectra)
    log_bers = borrowed(log_bers)
    log_parts, firsts, end = np.empty(log_sinr.size), np.empty(samples.size, np.int64), 0
    for number, k in enumerate(samples):
        first, count, node, row = bounds[k], bounds[k + 1] - bounds[k], first_node[k], rows[k] - 1
        while row >= 0 and _log_ber(log_bers, row, log_mean[k] - starts[row]) > log_target:
            row -= 1
        rows[k], firsts[number] = row, end
        if row < 0:
            log_parts[end], end = -math.inf, end + 1
            continue
        for j in range(count):
            log_ber = _log_ber(log_bers, row, log_sinr[np.uint32(first + j)] - starts[row])
            log_parts[np.uint32(end + j)] = log_ber + log_weights[np.uint32(node + j)]
        end += count
    return log_parts[:end], firsts


@compiled
def _log_ber(log_bers: Floats, row: int, above_start: float) -> float:
    """Interpolate in one order's table, at a log of the SNR that is so far above its start."""
    position = min(max(above_start * (1 / _STEP), 0.0), _TABLE_POINTS - 1 - 1e-9)
    column = np.uint32(position)
    below, above = log_bers[row, column], log_bers[row, np.uint32(column + 1)]
    return below + (position - column) * (above - below)
