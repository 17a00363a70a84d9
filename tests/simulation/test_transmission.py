import numpy as np
import pytest
from scipy import stats
from support import FALSE_ALARM_RATE, Z, corridor

import vlcsim
from vlcsim.base.streams import Streams
from vlcsim.link.modulations import normal_pairs
from vlcsim.simulation.transmission import BinomialErrors, WaveformErrors


@pytest.mark.parametrize("mode", [BinomialErrors, WaveformErrors])
@pytest.mark.parametrize("bits", [1, 7, 300])
def test_errors_of_each_step_are_binomial_with_q_of_root_snr(mode, bits):
    snrs, steps = np.array([0, 0.5, 4, 9, 14]), 20_000
    counts = mode(Streams(1, 0)).count(np.full(steps * snrs.size, bits), np.tile(snrs, steps))
    for snr, errors in zip(snrs, counts.reshape(steps, -1).T, strict=True):
        distribution = stats.binom(bits, stats.norm.sf(snr**0.5))
        total = stats.binomtest(int(errors.sum()), steps * bits, distribution.mean() / bits)
        assert total.pvalue > FALSE_ALARM_RATE
        distance = abs(
            np.bincount(errors, minlength=bits + 1).cumsum() / steps
            - distribution.cdf(range(bits + 1))
        )
        assert distance.max() < np.sqrt(np.log(2 / FALSE_ALARM_RATE) / (2 * steps))


def test_binomial_mode_holds_for_rare_errors_at_high_rates():
    bits, snr, steps = 10**10, 42.0, 50_000
    errors = BinomialErrors(Streams(1, 0)).count(np.full(steps, bits), np.full(steps, snr))
    mean = bits * stats.norm.sf(snr**0.5)
    assert errors.mean() == pytest.approx(mean, abs=Z * (mean / steps) ** 0.5)


def test_the_bound_on_the_ber_rules_out_no_step_that_has_an_error():
    rng, steps = np.random.default_rng(1), 200_000
    snr, bits = 10 ** rng.uniform(-3, 2, steps), np.int64(10 ** rng.uniform(0, 12, steps))
    errors = BinomialErrors(Streams(1, 0)).count(bits, snr)
    some_error = -np.expm1(bits * np.log1p(-stats.norm.sf(snr**0.5)))
    u = Streams(1, 0)["first error"].random(steps)
    np.testing.assert_array_equal(errors > 0, u < some_error)


def test_noise_is_normal_into_both_tails():
    noise = normal_pairs(np.random.SFC64(1).random_raw(5_000_000))
    for level in (-4.5, -3, -1, 0, 0.3, 2, 3.5, 4.5):
        below = stats.binomtest(int(np.sum(noise < level)), noise.size, stats.norm.cdf(level))
        assert below.pvalue > FALSE_ALARM_RATE


@pytest.mark.parametrize("transmission", ["binomial", "waveform"])
def test_trace_has_the_errors_that_its_gains_imply(transmission):
    trace = vlcsim.simulate(corridor(link__transmission=transmission, link__es_n0_db=112))
    np.testing.assert_allclose(trace.snr, 10**11.2 * trace.h_eff**2)
    expected = 1000 * stats.norm.sf(trace.snr**0.5)
    for part in (trace.snr.to_numpy() == 0, trace.snr.to_numpy() > 0):
        mean = expected[part].sum()
        assert trace.bit_errors.to_numpy()[part].sum() == pytest.approx(mean, abs=Z * mean**0.5)


@pytest.mark.parametrize("bit_rate_bps", [1, 29, 130, 11_670])
def test_fractions_of_a_bit_carry_over(bit_rate_bps):
    sent = vlcsim.simulate(corridor(link__bit_rate_bps=bit_rate_bps)).bits[0].cumsum()
    assert sent.to_numpy().tolist() == [bit_rate_bps * k // 100 for k in range(1, 2001)]
