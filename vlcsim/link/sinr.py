"""The SINR after the photodiodes are combined: equations (10) to (12) of the system model."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import constants

from vlcsim.base.arrays import Floats, Ints, SampleRanges, Values, everywhere
from vlcsim.base.compiled import compiled
from vlcsim.channel.channel import ChannelGains
from vlcsim.link.budget import LinkBudget
from vlcsim.link.spectrum import NONE, Signal

_TINY = 1e-300  # Added to a divisor that is 0 only where the dividend is.

Position: TypeAlias = tuple[Values, Values, Values]  # The receiver's x, y and z in the room, in m.


class SinrTerms(NamedTuple):
    """The sums of gains from which the SINR of n samples follows, for any link budget."""

    gain: Floats  # The serving LED's combined gain, equation (8); 0 without a link. Shape (n,).
    # These two are as in a `Signal`. With interference they depend on the budget, and are empty.
    direct: Floats = NONE
    delay_s: Floats = NONE
    # With interference: the serving LED's gain, its line-of-sight part, and Σh of all LEDs.
    # Shape (3, photodiodes, n).
    sums: Floats | None = None
    # With interference: Σ h_p·h_q over the interferers, for each of `_pairs` of photodiodes.
    # Shape (1, pairs, n). Where multipath matters there are three parts, as in a `Signal`.
    products: Floats | None = None

    def signal(self, budget: LinkBudget) -> Signal:
        """Return the SINR of equation (12) for this link budget, with its spectrum's shape."""
        if self.sums is None or self.products is None:
            return Signal(budget.snr(self.gain), self.direct, self.delay_s)
        (own, direct, light), interference = self.sums, budget.signal * self.products
        noise = 1 + budget.shot * light
        if len(own) > 1:
            first, second = _pairs(len(own), mrc=interference.shape[1] > len(own))
            disturbance = noise + interference[:, : len(own)].sum(axis=0)
            weight = _weights(own, disturbance, mrc=first.size > len(own))
            pair_weight = weight[first] * weight[second] * np.where(first == second, 1, 2)[:, None]
            own, direct = (weight * own).sum(axis=0), (weight * direct).sum(axis=0)
            noise = (weight * weight * noise).sum(axis=0) + _TINY
            interference = np.einsum("ipn,pn->in", interference, pair_weight)
        else:
            own, direct, noise, interference = own[0], direct[0], noise[0], interference[:, 0]
        total = noise + interference.sum(axis=0)
        return Signal(
            budget.signal * own * own / total * (self.gain > 0),
            (direct / (own + _TINY))[None] if len(interference) > 1 else NONE,
            NONE,
            interference / total,
        )

    @classmethod
    def joined(cls, parts: Sequence["SinrTerms"]) -> "SinrTerms":
        """Return the samples of all parts, one part after the other."""

        def join(arrays: Sequence[Floats]) -> Floats | None:
            if arrays[0] is None:
                return None
            # Parts differ in how many LEDs of a broadcast are in view.
            if arrays[0].ndim == 2 and (most := max(map(len, arrays))):
                arrays = [np.pad(array, ((0, most - len(array)), (0, 0))) for array in arrays]
            return np.concatenate(arrays, axis=-1)

        return cls._make(map(join, zip(*parts, strict=True)))


@cache
def _pairs(photodiodes: int, *, mrc: bool) -> Ints:
    """Return each photodiode with itself, and for MRC all other pairs too. Shape (2, pairs)."""
    same = np.tile(np.arange(photodiodes), (2, 1))
    return np.hstack([same, np.triu_indices(photodiodes, 1)]) if mrc else same


def _weights(gain: Floats, disturbance: Values, *, mrc: bool) -> Floats:
    """Return the combining weights of equation (11), scaled so that their squares sum to 1.

    The first axis has the photodiodes. `disturbance` is each photodiode's noise plus interference.
    """
    if mrc:
        weight = gain / disturbance
        weight /= weight.max(axis=0) + _TINY  # Otherwise its square could underflow.
        return weight / (np.sqrt((weight * weight).sum(axis=0)) + _TINY)
    return 1.0 * np.equal.outer(np.arange(len(gain)), (gain * gain / disturbance).argmax(axis=0))


class Combiner(NamedTuple):
    """Combines the photodiodes' signals by selection, or by maximal-ratio combining (MRC)."""

    mrc: bool
    channels: Ints | None  # Each LED's channel in the frequency reuse; None without interference.
    multipath: bool  # Whether a result depends on the frequency response of reflected light.
    # In a broadcast whose delays matter: the LEDs' positions in the room, shape (LEDs, 3).
    broadcast_from_m: Floats | None

    @property
    def needs_every_gain(self) -> bool:
        """Whether the serving LED's combined gain alone is too little to give the signal."""
        return self.channels is not None or self.multipath or self.broadcast_from_m is not None

    def terms(
        self, gain: Floats, serving: Ints, gains: ChannelGains, position_m: Position
    ) -> SinrTerms:
        """Return the terms of the SINR, for the gain in use and the serving LED, shapes (n,)."""
        if not self.needs_every_gain:
            return SinrTerms(gain)
        total = np.require(gains.by_photodiode, float, ["C", "W"])
        direct = total
        if self.multipath:
            direct = np.require(gains.direct_by_photodiode, float, ["C", "W"])
        if self.broadcast_from_m is not None:
            return SinrTerms(gain, *self._broadcast_paths(total, direct, position_m))
        if self.channels is None:
            own, own_direct = (h[:, serving, np.arange(gain.size)] for h in (total, direct))
            weight = _weights(own, 1.0, mrc=self.mrc)
            share = (weight * own_direct).sum(axis=0) / ((weight * own).sum(axis=0) + _TINY)
            return SinrTerms(gain, share[None])
        runs = everywhere(*total.shape[1:]) if gains.ranges is None else gains.ranges
        pairs, serving = _pairs(len(total), mrc=self.mrc), serving.astype(np.int64)
        sums = np.zeros((3, len(total), gain.size))
        products = np.zeros((3 if self.multipath else 1, pairs.shape[1], gain.size))
        serving_channel = self.channels.take(serving)
        _sum_interference(
            total, direct, runs, serving, self.channels, serving_channel, pairs, sums, products
        )
        return SinrTerms(gain, sums=sums, products=products)

    def _broadcast_paths(
        self, total: Floats, direct: Floats, position_m: Position
    ) -> tuple[Floats, Floats]:
        """Return `direct` and `delay_s` of a `Signal`, for the LEDs that are in view."""
        assert self.broadcast_from_m is not None
        summed = total.sum(axis=1)
        weight = _weights(summed, 1.0, mrc=self.mrc)
        share = np.einsum("pn,pjn->jn", weight, direct) / ((weight * summed).sum(axis=0) + _TINY)
        x_m, y_m, z_m = position_m
        led_x_m, led_y_m, led_z_m = self.broadcast_from_m.T[..., None]
        path_m = np.sqrt((led_x_m - x_m) ** 2 + (led_y_m - y_m) ** 2 + (led_z_m - z_m) ** 2)
        delay_s = (path_m - path_m.min(axis=0)) / constants.c * (share > 0)
        most = np.count_nonzero(share, axis=0).max(initial=1)
        in_view = np.argsort(share == 0, axis=0, kind="stable")[:most]
        return np.take_along_axis(share, in_view, 0), np.take_along_axis(delay_s, in_view, 0)

    def snr_by_led(self, budget: LinkBudget, gain: Floats, by_photodiode: Floats) -> Floats:
        """Return the SINR of equation (12) that each LED would give if it served.

        The result and `gain` have the shape (LEDs, n), and `by_photodiode` (photodiodes, LEDs, n).
        """
        if self.channels is None:
            return budget.snr(gain)
        snr, noise = np.empty(gain.shape), 1 + budget.shot * by_photodiode.sum(1, keepdims=True)
        for channel in np.unique(self.channels):
            h = by_photodiode[:, self.channels == channel]
            others = np.maximum((h * h).sum(axis=1, keepdims=True) - h * h, 0)
            disturbance = noise + budget.signal * others
            if self.mrc and len(h) > 1:
                weight = _weights(h, disturbance, mrc=True)
                own = (weight * h).sum(axis=0) ** 2
                products = np.einsum("pjn,qjn->pqn", h, h)
                others = np.maximum(np.einsum("psn,pqn,qsn->sn", weight, products, weight) - own, 0)
                ratio = own / ((weight * weight * noise).sum(0) + budget.signal * others + _TINY)
            else:
                ratio = (h * h / disturbance).max(axis=0)
            snr[self.channels == channel] = budget.signal * ratio
        return snr


@compiled
def _sum_interference(
    total: Floats,
    direct: Floats,
    runs: SampleRanges,
    serving: Ints,
    channel: Ints,
    serving_channel: Ints,
    pairs: Ints,
    sums: Floats,
    products: Floats,
) -> None:
    """Fill `sums` and `products` of `SinrTerms`.

    `total` and `direct` are the gains, shape (photodiodes, LEDs, n), which are 0 outside `runs`.
    `channel` is that of each LED, and `serving_channel` that of each sample's serving LED.
    """
    for run in range(len(runs)):
        led, first, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        sent_on = channel[led]
        for p in range(len(total)):
            for k in range(first, stop):
                sums[0, p, k] += total[p, led, k] if serving[k] == led else 0.0
                sums[2, p, k] += total[p, led, k]
            if len(products) > 1:
                for k in range(first, stop):
                    sums[1, p, k] += direct[p, led, k] if serving[k] == led else 0.0
        for pair in range(pairs.shape[1]):
            p, q = pairs[0, pair], pairs[1, pair]
            for k in range(first, stop):
                interferes = (serving_channel[k] == sent_on) & (serving[k] != led)
                products[0, pair, k] += direct[p, led, k] * direct[q, led, k] if interferes else 0.0
            if len(products) > 1:
                for k in range(first, stop):
                    interferes = (serving_channel[k] == sent_on) & (serving[k] != led)
                    d_p, d_q = direct[p, led, k], direct[q, led, k]
                    r_p, r_q = total[p, led, k] - d_p, total[q, led, k] - d_q
                    products[1, pair, k] += d_p * r_q + r_p * d_q if interferes else 0.0
                    products[2, pair, k] += r_p * r_q if interferes else 0.0


def grid_channels(counts: tuple[int, int], spacing_m: tuple[float, float], channels: int) -> Ints:
    """Return a frequency reuse plan for a grid: LED (i, j) gets (a·i + j) mod `channels`.

    Neighbours along an axis always differ. The stride a is chosen so that the nearest two LEDs on
    one channel are as far apart as they can be.

    >>> grid_channels((3, 3), (2.0, 2.0), 2).tolist(), grid_channels((2, 4), (2.0, 2.0), 4).tolist()
    ([0, 1, 0, 1, 0, 1, 0, 1, 0], [0, 1, 2, 3, 2, 3, 0, 1])
    """
    (rows, columns), (dx_m, dy_m) = counts, spacing_m
    strides, i = np.arange(1, max(min(channels, columns + 1), 2))[:, None], np.arange(1, rows)
    j = -strides * i % channels
    j = np.minimum(j, channels - j)
    apart_m = np.where(j < columns, np.hypot(i * dx_m, j * dy_m), np.inf).min(
        axis=1, initial=np.inf
    )
    stride = strides[apart_m.argmax(), 0]
    return ((stride * np.arange(rows)[:, None] + np.arange(columns)) % channels).ravel()
