"""How many bits go out in each step, and how many of them arrive wrong."""

import math
from functools import cached_property

import numpy as np

from vlcsim.base.arrays import Floats, Ints, Values
from vlcsim.base.compiled import compiled
from vlcsim.base.streams import Streams
from vlcsim.link.model import LinkModel, LinkPerformance
from vlcsim.link.modulations import normal_pairs

_FRACTION_BITS = 40  # The binary digits with which a fraction of a bit is carried over.
_NO_BER = np.empty(0)
_MAX_BATCH_BITS = 2**15


class BitClock:
    """Counts whole bits, and carries fractions over in fixed point, which never drifts."""

    def __init__(self, step_s: float) -> None:
        self._step_s, self._carry = step_s, 0

    def advance(self, count: int, rate_bps: Values, share: Values) -> Ints:
        """Return the bits in each of `count` steps, in which the user has `share` of the time."""
        per_step = rate_bps * self._step_s
        if not isinstance(per_step, np.ndarray):
            per_step = float(f"{per_step:.14g}")  # 100 × 0.29 is 28.999999999999996.
        bits = np.empty(count, np.int64)
        self._carry = _count_bits(np.asarray(per_step * share).ravel(), self._carry, bits)
        return bits


@compiled
def _count_bits(per_step: Floats, carry: int, bits: Ints) -> int:
    """Fill `bits`, and return the new carry. `per_step` has one value for each step, or for all."""
    whole = fraction = 0
    for k in range(bits.size):
        if k < per_step.size:
            whole = int(per_step[k])
            fraction = int(np.ceil((per_step[k] - whole) * 2.0**_FRACTION_BITS))
        carry += fraction
        bits[k] = whole + (carry >> _FRACTION_BITS)
        carry &= (1 << _FRACTION_BITS) - 1
    return carry


class BinomialErrors:
    """Draws each step's errors from Binomial(bits, BER)."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams

    def count(self, bits: Ints, snr: Floats, known_ber: Floats | None = None) -> Ints:
        """Return each step's errors. Without `known_ber`, the BER is OOK's Q(√snr). Shapes (n,)."""
        # Most steps have no error, so find the first wrong bit, and draw a binomial only for the
        # bits after it.
        streams, errors = self._streams, np.zeros(bits.size, np.int64)
        u = streams["first error"].random(bits.size)
        ber = _NO_BER if known_ber is None else known_ber
        hits, after = np.empty((2, bits.size), np.int64)
        if found := _first_errors(u, bits, snr, ber, hits, after):
            errors[hits[:found]] = 1 + streams["more errors"].binomial(after[:found], u[:found])
        # Without a link, each bit is a guess. These steps are drawn together, since NumPy is faster
        # while the binomial's parameters stay the same.
        if (unlinked := (snr == 0).nonzero()[0]).size:
            errors[unlinked] = streams["guesses"].binomial(bits[unlinked], 0.5)
        return errors


@compiled
def _first_errors(
    u: Floats, bits: Ints, snr: Floats, known_ber: Floats, hits: Ints, after: Ints
) -> int:
    """Find the steps that have a link and at least one error, and return their number.

    The first wrong bit is number ln(1 − u) / ln(1 − BER), for a uniform u. It is among the step's
    bits only if u < bits·BER. For each step that is found, `hits` gets its index, `after` the
    number of bits after its first error, and `u` its BER.
    """
    # Q(√snr) ≤ exp(−snr / 2) / √max(4, 2π·snr), and exp(snr / 2) ≥ (1 + snr / 512)^256. That rules
    # most steps out, in two loops without a branch.
    for k in range(bits.size):
        least_bits = u[k] * (1 + snr[k] / 512) ** 256
        may_err = least_bits**2 * max(4.0, 2 * math.pi * snr[k]) <= float(bits[k]) ** 2
        after[k] = (snr[k] != 0) & (may_err | (known_ber.size > 0))
    candidates = found = 0
    for k in range(bits.size):
        hits[candidates] = k
        candidates += after[k]
    for k in hits[:candidates]:
        ber = known_ber[k] if known_ber.size else math.erfc(math.sqrt(snr[k] / 2)) / 2
        # NumPy's uniform numbers are multiples of 2⁻⁵³, so 1 − u is exact.
        first = math.log(1 - u[k]) / math.log1p(-ber) if u[k] < bits[k] * ber else math.inf
        if first < bits[k]:
            hits[found], after[found], u[found] = k, bits[k] - int(first) - 1, ber
            found += 1
    return found


class WaveformErrors:
    """Simulates OOK's waveform: it draws each bit and its noise, and decides at half the level."""

    def __init__(self, streams: Streams) -> None:
        self._source = streams["waveform"].bit_generator
        self._batch_bits = 512
        self._sent = np.empty(0, np.bool_)
        self._noise = np.empty(0, np.float32)

    def count(self, bits: Ints, snr: Floats) -> Ints:
        """Return each step's errors. Shapes (n,)."""
        # In units of the noise's standard deviation the levels are 0 and 2·√snr.
        threshold = np.sqrt(np.minimum(snr, 1e30)).astype(np.float32)
        edges = np.append(0, np.cumsum(bits))
        errors = np.zeros(bits.size, np.int64)
        done = 0
        while done < edges[-1]:
            sent, noise = self._take(int(edges[-1]) - done)
            first, last = np.searchsorted(edges, [done, done + sent.size - 1], side="right") - 1
            within = np.clip(edges[first : last + 2] - done, 0, sent.size)
            midway = np.repeat(threshold[first : last + 1], np.diff(within))
            received = noise + (midway + midway) * sent
            wrong = np.flatnonzero((received > midway) != sent)
            errors[first : last + 1] += np.diff(np.searchsorted(wrong, within))
            done += sent.size
        return errors

    def _take(self, at_most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next bits and their noise, which do not depend on the length of a block."""
        if not self._sent.size:
            self._batch_bits = min(2 * self._batch_bits, _MAX_BATCH_BITS)
            words = np.asarray(self._source.random_raw(self._batch_bits // 64))
            self._sent = np.unpackbits(words.view(np.uint8)).view(np.bool_)
            self._noise = normal_pairs(np.asarray(self._source.random_raw(self._batch_bits // 2)))
        sent, self._sent = self._sent[:at_most], self._sent[at_most:]
        noise, self._noise = self._noise[:at_most], self._noise[at_most:]
        return sent, noise


class Transmitter:
    """Sends one user's bits, step after step."""

    def __init__(self, link: LinkModel, step_s: float, streams: Streams) -> None:
        self._link, self._streams, self._clock = link, streams, BitClock(step_s)

    @cached_property
    def _binomial(self) -> BinomialErrors:
        return BinomialErrors(self._streams)

    @cached_property
    def _ook_waveform(self) -> WaveformErrors:
        return WaveformErrors(self._streams)

    def bits(self, performance: LinkPerformance) -> Ints:
        """Return the number of bits that are sent in each of the next steps, shape (n,)."""
        steps = performance.signal.snr.size
        return self._clock.advance(steps, performance.bit_rate_bps, performance.airtime)

    def errors(self, bits: Ints, performance: LinkPerformance) -> Ints:
        """Return how many of each step's bits arrive wrong, shape (n,)."""
        modem, signal, bits = self._link.modem, performance.signal, performance.optical_bits(bits)
        if not self._link.simulates_waveform:
            ber = None if modem.is_ook else performance.modulation.ber
            return self._binomial.count(bits, signal.snr, ber)
        if modem.is_ook:
            return self._ook_waveform.count(bits, signal.snr)
        order = performance.modulation.order
        return modem.waveform_errors(self._streams["waveform"], bits, signal, order)
