"""The SINR at each frequency, and the capacity: equations (14) and (20) of the system model."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Floats, Ints
from vlcsim.base.borrowed import borrowed
from vlcsim.base.compiled import compiled

NONE = np.empty((0, 0))  # Stands for an absent array, since compiled loops need one type.
_NODES = 12  # Gauss-Legendre nodes in each subinterval of a band.
_DIFFUSE_CORNER_HZ = 5e6  # About where the diffuse response of a white room begins to fall.
_RULES = 7  # A broadcast's band is divided into 1, 2, 4, … or 64 subintervals.
_CHUNK_NODES = 2**16  # The SINRs that are held at once, so that they stay in the cache.
# For each value of link.capacity: the factor before the logarithm, and the factor of the SINR.
_CAPACITY_FACTORS = {"shannon": (1.0, 1.0), "imdd": (0.5, np.e / (2 * np.pi))}


class Signal(NamedTuple):
    """The received optical signal at n samples: its SINR, and how that varies with frequency."""

    snr: Floats  # The linear SINR at zero frequency. Shape (n,).
    # The share of each line of sight in the signal's gain; the rest is reflected. Only a broadcast
    # has more than one. Shape (paths, n), and empty if one line of sight is the whole signal.
    direct: Floats = NONE
    delay_s: Floats = NONE  # The delay of each path of a broadcast, after that of the nearest LED.
    # The share of interference in noise plus interference. Shape (1, n), and empty if there is
    # none. With multipath it has the three parts of Σ(direct + reflected)², shape (3, n).
    interference: Floats = NONE

    @property
    def has_own_spectrum(self) -> bool:
        """Whether SINR(f) / SINR(0) differs from sample to sample."""
        return bool(self.direct.size or self.interference.size)

    def take(self, samples: Ints) -> "Signal":
        """Return the signal at these samples."""
        return Signal(*(part.take(samples, axis=-1) if part.size else part for part in self))


class Band(NamedTuple):
    """Quadrature rules for a mean over frequency, with the frequency responses at their nodes.

    The arrays hold one rule after the other. Rule k has the nodes from `starts[k]` to
    `starts[k + 1]`, and is fine enough for paths that are up to `max_delay_s[k]` apart.
    """

    starts: Ints
    max_delay_s: Floats
    hz: Floats
    weight: Floats  # The weights of each rule sum to 1.
    led: Floats  # |H|² of the LED.
    # The mean response R of reflected light, relative to the line of sight. The rows are E[Re R],
    # E[Im R] and E[|R|²] for the signal, E[Re R] and E[|R|²] for interferers, and E[|R|²] for a
    # signal without a line of sight.
    diffuse: Floats

    def ending_with(self, last: "Band") -> "Band":
        """Return the rules that have under half the nodes of `last`, and then its one rule."""
        rules = np.count_nonzero(2 * np.diff(self.starts) < last.hz.size)
        stop = self.starts[rules]
        at_nodes = zip(self[2:], last[2:], strict=True)
        return Band(
            np.append(self.starts[: rules + 1], stop + last.hz.size),
            np.append(self.max_delay_s[:rules], np.inf),
            *(np.concatenate([own[..., :stop], added], axis=-1) for own, added in at_nodes),
        )


class Response(NamedTuple):
    """What makes a link's gain depend on frequency: the LED, multipath and a broadcast's delays."""

    led_bandwidth_hz: float | None = None
    diffuse: Callable[[Floats], Floats] | None = None  # Gives `Band.diffuse` at some frequencies.
    has_delays: bool = False  # Several LEDs send the signal, over paths of different length.

    @property
    def is_flat(self) -> bool:
        """Whether the gain is the same at all frequencies."""
        return self.led_bandwidth_hz is None and not self.depends_on_pose

    @property
    def depends_on_pose(self) -> bool:
        """Whether the shape of the frequency response changes with the receiver's pose."""
        return self.diffuse is not None or self.has_delays

    def at(self, hz: Floats, weight: Floats) -> Band:
        """Return one rule with these nodes. The LED has |H|² = 1 / (1 + (f / bandwidth)²)."""
        led = 1 / (1 + (hz / (self.led_bandwidth_hz or np.inf)) ** 2)
        diffuse = np.zeros((6, hz.size)) if self.diffuse is None else self.diffuse(hz)
        return Band(np.array([0, hz.size]), np.array([np.inf]), hz, weight, led, diffuse)

    def over(self, low_hz: float, top_hz: float) -> Band:
        """Return quadrature rules for a mean over the frequencies from `low_hz` to `top_hz`.

        Each subinterval has Gauss-Legendre nodes in u, with f = corner·sinh u, which puts more
        nodes where the response begins to fall. Paths that are τ apart make the response ripple
        with the period 1/τ, so a broadcast's subintervals are at most half that wide.
        """
        if self.is_flat:
            return FLAT
        corner_hz = min(self.led_bandwidth_hz or top_hz, top_hz)
        if self.diffuse is not None:
            corner_hz = min(corner_hz, _DIFFUSE_CORNER_HZ)
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        counts, hz, weight = 2 ** np.arange(_RULES if self.has_delays else 1), [], []
        for count in counts:
            edges = np.arcsinh(np.linspace(low_hz, top_hz, count + 1) / corner_hz)[:, None]
            width = np.diff(edges, axis=0)
            u = edges[:-1] + width * (nodes + 1) / 2
            mass = (width * weights * np.cosh(u)).ravel()
            hz.append(corner_hz * np.sinh(u).ravel())
            weight.append(mass / mass.sum())
        return self.at(np.concatenate(hz), np.concatenate(weight))._replace(
            starts=np.append(0, np.cumsum(counts * _NODES)),
            max_delay_s=np.append(counts[:-1] / (2 * (top_hz - low_hz)), np.inf),
        )


FLAT = Response().at(np.zeros(1), np.ones(1))


@compiled
def _fill_relative_sinr(signal: Signal, k: int, band: Band, rule: int, found: Floats) -> int:
    """Put sample k's SINR(f) / SINR(0) into `found`, by equation (14).

    Only the nodes of one rule are filled, and its number is returned. It is the first from `rule`
    on that resolves the sample's delays. All LEDs have the same low-pass response, and the noise
    is white.
    """
    latest_s, direct = 0.0, 0.0 if len(signal.direct) else 1.0
    for path in range(len(signal.direct)):
        direct += signal.direct[path, k]
    for path in range(len(signal.delay_s)):
        latest_s = max(latest_s, signal.delay_s[path, k])
    while band.max_delay_s[rule] < latest_s:
        rule += 1
    reflected, parts = max(1 - direct, 0.0), len(signal.interference)
    power_row = 2 if direct > 0 else 5
    # The interference is a square of line-of-sight plus diffuse light, so it has three terms.
    los_los = signal.interference[0, k] if parts else 0.0
    los_diffuse = signal.interference[1, k] if parts > 1 else 0.0
    diffuse_diffuse = signal.interference[2, k] if parts > 1 else 0.0
    noise = max(1 - los_los - los_diffuse - diffuse_diffuse, 1e-300)
    first, stop = np.uint32(band.starts[rule]), np.uint32(band.starts[rule + 1])
    # `found` first gets the power that the lines of sight add, alone and with the diffuse light.
    if len(signal.delay_s):
        for node in range(first, stop):
            real = imaginary = 0.0
            for path in range(len(signal.delay_s)):
                if signal.direct[path, k] > 0:
                    phase = 2 * math.pi * band.hz[node] * signal.delay_s[path, k]
                    real += signal.direct[path, k] * math.cos(phase)
                    imaginary -= signal.direct[path, k] * math.sin(phase)
            in_phase = real * band.diffuse[0, node] + imaginary * band.diffuse[1, node]
            found[node] = real * real + imaginary * imaginary + 2 * reflected * in_phase
    else:
        for node in range(first, stop):
            found[node] = direct * (direct + 2 * reflected * band.diffuse[0, node])
    for node in range(first, stop):
        power = found[node] + reflected * reflected * band.diffuse[power_row, node]
        interference = (
            los_los + los_diffuse * band.diffuse[3, node] + diffuse_diffuse * band.diffuse[4, node]
        )
        led = band.led[node]
        found[node] = led * max(power, 0.0) / (noise + led * max(interference, 0.0))
    return rule


@compiled
def relative_sinrs(signal: Signal, band: Band) -> Floats:
    """Return SINR(f) / SINR(0) at the nodes of a band that has one rule, shape (n, nodes)."""
    signal, band = borrowed((signal, band))
    found = np.empty((signal.snr.size, band.hz.size))
    for k in range(len(found)):
        _fill_relative_sinr(signal, k, band, 0, found[k])
    return found


class Spectra(NamedTuple):
    """The linear SINR of n samples over a band, each at the nodes of the rule that it needs."""

    sinr: Floats  # Sample k has the part from `bounds[k]` to `bounds[k + 1]`.
    bounds: Ints  # Shape (n + 1,).
    first_node: Ints  # The index in the band of each sample's first node. Shape (n,).

    def means(self, values: Floats, band: Band) -> Floats:
        """Return each sample's mean over the band, of values that are arranged as `sinr` is."""
        return _weighted_sums(values, self.bounds, self.first_node, band.weight)


def sinr_spectra(
    signal: Signal, band: Band, resolved_ratio: float = math.inf
) -> Iterator[tuple[slice, Spectra]]:
    """Yield ranges of samples with their SINR(f), equation (14).

    A sample takes finer rules until its SINR, apart from the LED's low-pass, changes by at most
    the factor `resolved_ratio` from one node to the next.
    """
    length = _CHUNK_NODES // int(band.starts[-1] - band.starts[-2])
    for start in range(0, signal.snr.size, length):
        stop = min(start + length, signal.snr.size)
        yield slice(start, stop), Spectra(*_spectra(signal, start, stop, band, resolved_ratio))


@compiled
def _spectra(
    signal: Signal, start: int, stop: int, band: Band, resolved_ratio: float
) -> tuple[Floats, Ints, Ints]:
    signal, band = borrowed((signal, band))
    sinr, found = np.empty(_CHUNK_NODES), np.empty(band.hz.size)
    bounds, first_node = np.zeros(stop - start + 1, np.int64), np.zeros(stop - start, np.int64)
    at, last = 0, band.max_delay_s.size - 1
    for k in range(start, stop):
        first, end, rule, snr, found[0] = 0, 1, 0, signal.snr[k], 1.0
        while snr > 0 and band.hz.size > 1:
            rule = _fill_relative_sinr(signal, k, band, rule, found)
            first, end, ratio = band.starts[rule], band.starts[rule + 1], 1.0
            if rule < last and resolved_ratio < math.inf:
                for node in range(first + 1, end):
                    before = found[node - 1] * band.led[node]
                    here = found[node] * band.led[node - 1]
                    ratio = max(ratio, max(before, here) / (min(before, here) + 1e-300))
            if ratio <= resolved_ratio:
                break
            halvings = math.ceil(math.log2(math.log(ratio) / math.log(resolved_ratio)))
            rule = min(rule + max(halvings, 1), last)
        for j in range(end - first):
            sinr[np.uint32(at + j)] = snr * found[np.uint32(first + j)]
        at += end - first
        bounds[k - start + 1], first_node[k - start] = at, first
    return sinr[:at], bounds, first_node


def capacity_bps(signal: Signal, band: Band, *, bandwidth_hz: float, kind: str) -> Floats:
    """Return the capacity of equation (20), shape (n,).

    It is ∫ log₂(1 + SINR) df for "shannon", and ½ ∫ log₂(1 + e·SINR / 2π) df for "imdd".
    """
    outside, inside = _CAPACITY_FACTORS[kind]
    scale = outside * bandwidth_hz / np.log(2)
    if band is FLAT:
        return scale * np.log1p(inside * signal.snr)
    nats = np.empty(signal.snr.size)
    for samples, spectra in sinr_spectra(signal, band):
        nats[samples] = spectra.means(np.log1p(inside * spectra.sinr), band)
    return scale * nats


@compiled
def _weighted_sums(values: Floats, bounds: Ints, first_node: Ints, weight: Floats) -> Floats:
    sums = np.empty(first_node.size)
    for k in range(sums.size):
        total, shift = 0.0, first_node[k] - bounds[k]
        for at in range(bounds[k], bounds[k + 1]):
            total += values[np.uint32(at)] * weight[np.uint32(at + shift)]
        sums[k] = total
    return sums
