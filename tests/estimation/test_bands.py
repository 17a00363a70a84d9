"""The confidence band of a cdf."""

from operator import itemgetter

import numpy as np
import pytest
from scipy.stats import norm
from support import assert_95_percent_coverage, corridor, normal

import vlcsim
from vlcsim.estimation.curves import cdf_band, snr_band
from vlcsim.estimation.quantiles import Series

SNR = Series(["snr"], itemgetter("snr"))


def test_the_band_covers_the_true_cdf_of_correlated_samples():
    # The user stands 2 m below the only LED, so the SNR is its peak times cos² of the tilt.
    orientation = {"tilt_deg": normal(0, 15), "coherence_time_s": 0.3}
    keys = {"leds__count": 1, "mobility": {"x_m": 0}, "orientation": orientation}
    scenario, peak = corridor(duration_s=20, **keys), 10**12.5 * (1e-4 / (4 * np.pi)) ** 2
    tilt_deg = np.array([28, 20, 10, 3])
    snr, true = peak * np.cos(np.radians(tilt_deg)) ** 2, 2 * norm.sf(tilt_deg / 15)
    bands = []

    def covers(seed):
        bands.append(band := cdf_band(vlcsim.simulate(scenario, seed=seed), SNR, snr))
        return (band.low <= true) & (true <= band.high)

    assert_95_percent_coverage(covers)
    # It is not needlessly wide, and an interval for independent samples would be too narrow.
    _, cdf, low, high = np.stack(bands, axis=1)
    assert np.all((high - low).mean(axis=0) < 1.5 * 2 * 1.96 * cdf.std(axis=0))
    assert np.mean(np.abs(cdf - true) < 1.96 * np.sqrt(true * (1 - true) / 2000)) < 0.8


def test_the_cdf_of_the_snr_counts_the_time_without_signal():
    trace = vlcsim.simulate(corridor(users=2))
    band = snr_band(trace)
    assert band.cdf == pytest.approx([float((trace.snr <= snr).mean()) for snr in band.x])
    assert band.cdf[0] == pytest.approx(float((trace.snr == 0).mean()))
    assert band.cdf[0] > 0
    assert band.cdf[-2] == pytest.approx(1)
