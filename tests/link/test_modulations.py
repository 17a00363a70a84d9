"""Each modulation's three modes against closed forms and a modem written apart from the code."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import Z

import vlcsim
from vlcsim.link.modem import Modem, modulation_named
from vlcsim.link.spectrum import Response, Signal

GAIN = 1e-4 / (4 * np.pi)  # 1 cm², 2 m below a Lambertian LED of order 1.


def beneath(snr_db, **link):
    """Return a scenario of one step of a second, at this SNR."""
    return {
        "seed": 5,
        "duration_s": 1,
        "step_s": 1,
        "leds": {"count": 1, "height_m": 3},
        "receiver": {"height_m": 1, "fov_deg": 60},
        "mobility": {"x_m": 0},
        "link": {"es_n0_db": snr_db - 20 * np.log10(GAIN), **link},
    }


def counted_ber(document):
    trace = vlcsim.simulate(document)
    return trace["bit_errors"].sum().item() / trace["bits"].sum().item()


def pam_ber(snr, order):
    """Sum over every level that is sent and every one that is decided."""
    levels = np.linspace(0, 2 * np.sqrt(snr), order)
    edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
    chances = np.diff(stats.norm.cdf(edges - levels[:, None]))
    gray = [k ^ k >> 1 for k in range(order)]
    wrong = [[(sent ^ got).bit_count() for got in gray] for sent in gray]
    return (chances * wrong).sum() / order / np.log2(order)


def ppm_ber(snr, order):
    def right(x):
        return stats.norm.pdf(x) * stats.norm.cdf(x + order * np.sqrt(snr)) ** (order - 1)

    return (1 - integrate.quad(right, -10, 10)[0]) * order / 2 / (order - 1)


def ofdm_ber(snr, order, bias=3, led_hz=np.inf, symbols=400):
    """Send 1,024 samples a second through clipping, a low-pass LED and noise."""
    rng, side = np.random.default_rng(8), int(np.sqrt(order))
    sent = rng.integers(side, size=(2, symbols, 511))
    points = (2 * sent[0] - side + 1) + 1j * (2 * sent[1] - side + 1)
    signal = np.fft.irfft(np.pad(points, ((0, 0), (1, 1))))
    led = 1 / (1 + 1j * np.arange(513) / led_hz)
    light = np.clip(1 + signal / signal.std() / bias, 0, 2) * np.sqrt(snr)
    got = (np.fft.rfft(light) + np.fft.rfft(rng.normal(size=light.shape)) / led)[:, 1:-1]
    got /= np.vdot(points, got).real / np.vdot(points, points).real
    decided = np.clip(np.round((np.array([got.real, got.imag]) + side - 1) / 2), 0, side - 1)
    decided = decided.astype(int)
    wrong = np.bitwise_count((sent ^ sent >> 1) ^ (decided ^ decided >> 1))
    return wrong.mean() / np.log2(side)


@pytest.mark.parametrize("order", [2, 4, 8, 16])
@pytest.mark.parametrize("modulation", ["pam", "ppm"])
@pytest.mark.parametrize("margin", [0.4, 2.5])
def test_waveform_binomial_and_exact_meet_the_closed_form(modulation, order, margin):
    snr = (margin * (order - 1 if modulation == "pam" else 1.5 / order)) ** 2
    expected, bits = {"pam": pam_ber, "ppm": ppm_ber}[modulation](snr, order), 300_000
    link = {"modulation": modulation, "order": order, "bit_rate_bps": bits}
    for transmission in ("waveform", "binomial"):
        document = beneath(10 * np.log10(snr), transmission=transmission, **link)
        error = Z * np.sqrt(np.log2(order) * expected / bits)  # A symbol's bits err together.
        assert counted_ber(document) == pytest.approx(expected, abs=error)
    exact = vlcsim.exact(document)
    assert exact.ber() == pytest.approx(expected, rel=2e-4)
    needed_db = exact.required_es_n0_db(expected)
    assert needed_db == pytest.approx(document["link"]["es_n0_db"], abs=0.03)


@pytest.mark.parametrize("transmission", ["waveform", "binomial"])
def test_pam_of_order_2_is_ook(transmission):
    ook, pam = (
        vlcsim.simulate(beneath(6, transmission=transmission, **link))
        for link in ({}, {"modulation": "pam", "order": 2})
    )
    assert pam["bit_errors"].item() == ook["bit_errors"].item() > 0


@pytest.mark.parametrize(
    ("order", "snr_db", "led_hz"),
    [(4, 13, None), (4, 19.3, None), (16, 20, None), (16, 26.1, None), (16, 29, 200)],
)
def test_ofdm_is_within_a_tenth_of_a_plain_modem_down_to_1e_3(order, snr_db, led_hz):
    expected = ofdm_ber(10 ** (snr_db / 10), order, led_hz=led_hz or np.inf, symbols=8000 // order)
    assert 8e-4 < expected < 0.1
    link = {"modulation": "dco_ofdm", "order": order, "symbol_rate_hz": 1024e4}
    documents = [beneath(snr_db, transmission=mode, **link) for mode in ("waveform", "binomial")]
    for document in documents:
        document["leds"] |= {"bandwidth_hz": led_hz * 1e4} if led_hz else {}
    waveform, binomial = map(counted_ber, documents)
    assert waveform == pytest.approx(expected, rel=Z / np.sqrt(expected * 2e6) + 0.01)
    assert binomial == pytest.approx(waveform, rel=0.1)
    assert vlcsim.exact(documents[0]).ber() == pytest.approx(waveform, rel=0.1)


@pytest.mark.parametrize("snr_db", [5, 9, 17, 19, 30, 45])
def test_the_adaptive_order_is_the_fastest_that_meets_the_target(snr_db):
    met = [2**k for k in range(1, 11) if pam_ber(10 ** (snr_db / 10), 2**k) <= 3.8e-3]
    document = beneath(snr_db, modulation="pam", order="adaptive", symbol_rate_hz=1000)
    trace, rate_bps = vlcsim.simulate(document), 1000 * np.log2(max(met, default=1))
    assert (trace["order"].item(), trace["bits"].item()) == (max(met, default=0), rate_bps)
    assert vlcsim.exact(document).delivered_bps == pytest.approx(rate_bps)


@pytest.mark.parametrize(("modulation", "bits"), [("pam", 4096), ("ppm", 256), ("dco_ofdm", 2044)])
def test_a_symbol_rate_gives_the_bit_rate(modulation, bits):
    document = beneath(40, modulation=modulation, order=16, symbol_rate_hz=1024)
    assert vlcsim.simulate(document)["bits"].item() == bits


@pytest.mark.parametrize("led_hz", [None, 10e6])
@pytest.mark.parametrize(("kind", "half", "gap"), [("shannon", 1, 1), ("imdd", 0.5, 0.43263)])
def test_capacity_at_a_fixed_pose_meets_its_closed_form(led_hz, kind, half, gap):
    document, band_hz, snr = beneath(20, bandwidth_hz=50e6, capacity=kind), 50e6, 100 * gap
    expected = half * band_hz * np.log2(1 + snr)
    if led_hz:
        document["leds"]["bandwidth_hz"] = led_hz

        def nats(corner_hz):  # ∫ ln(f² + corner²) df over the band, less what cancels.
            rest = 2 * corner_hz * np.arctan(band_hz / corner_hz)
            return band_hz * np.log(band_hz**2 + corner_hz**2) + rest

        expected = half * (nats(led_hz * np.sqrt(1 + snr)) - nats(led_hz)) / np.log(2)
    found = (
        vlcsim.probe(document, 0)["capacity"].item(),
        vlcsim.summarize(vlcsim.simulate(document)).capacity_bps,
        vlcsim.exact(document).capacity_bps,
    )
    assert found == pytest.approx([expected] * 3, rel=1e-4)


def test_multipath_lowers_the_capacity_as_the_impulse_response_does():
    document = beneath(20, bandwidth_hz=100e6)
    document["room"] = {"x_m": [-2.5, 2.5], "y_m": [-2.5, 2.5], "height_m": 3, "reflectance": 0.8}
    hz, point = np.linspace(0, 100e6, 101), vlcsim.probe(document, 1, 0.5)
    response = vlcsim.impulse_response(document, x_m=1, y_m=0.5, frequency_hz=hz)[
        "response"
    ].values.ravel()
    expected = np.trapezoid(np.log2(1 + point["snr"].item() * (response / response[0]) ** 2), hz)
    assert point["capacity"].item() == pytest.approx(expected, rel=0.02)
    assert expected < 0.9 * 100e6 * np.log2(1 + point["snr"].item())


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({"order": 4}, "link.order: ook has no order 4"),
        ({"order": "adaptive", "symbol_rate_hz": 1}, "link.order: ook has no order adaptive"),
        ({"modulation": "pam", "order": 3}, "link.order: pam has no order 3"),
        ({"modulation": "ppm", "order": 2048}, "link.order: ppm has no order 2048"),
        ({"modulation": "dco_ofdm", "order": 8}, "Give 4, 16, 64"),
        ({"modulation": "pam", "order": "adaptive"}, "Give link.symbol_rate_hz"),
        ({"bit_rate_bps": 5, "symbol_rate_hz": 5}, "link.symbol_rate_hz: .* Keep one"),
        ({"capacity": "imdd"}, "Give link.bandwidth_hz"),
    ],
)
def test_keys_that_cannot_hold_are_refused_by_name(link, message):
    with pytest.raises(vlcsim.VlcsimError, match=message):
        vlcsim.load_scenario(beneath(10, **link))


def test_a_ber_threshold_follows_the_modulation():
    trace = vlcsim.simulate(beneath(15, modulation="pam", order=4))
    ber = pam_ber(10**1.5, 4)
    outages = [
        vlcsim.summarize(trace, ber_threshold=ber * k).outage_probability for k in (0.99, 1.01)
    ]
    assert outages == [1, 0]
    assert [vlcsim.summarize(trace, fec_ber=ber * k).delivered_bps for k in (0.99, 1.01)] == [
        0,
        1e5,
    ]


@pytest.mark.parametrize("bias_ratio", [1.0, 2.0, 3.0])
@pytest.mark.parametrize("target_ber", [1e-9, 3.8e-3, 0.1])
def test_the_adaptive_order_is_the_fastest_fixed_one_that_meets_the_target(bias_ratio, target_ber):
    """The search skips orders by a bound. Here every order's BER is computed."""
    rng, ofdm, count = np.random.default_rng(0), modulation_named("dco_ofdm", bias_ratio), 6000
    snr = np.append(0, 10 ** rng.uniform(-1, 7, count - 1))
    signal = Signal(snr, interference=rng.random((1, count)))
    expected_order, expected_ber = np.zeros(count), np.zeros(count)
    for order in ofdm.orders:
        ber = Modem(ofdm, order, 40e6, target_ber, Response(3e6)).choose(signal).ber
        expected_order[ber <= target_ber] = order
        expected_ber[ber <= target_ber] = ber[ber <= target_ber]
    found = Modem(ofdm, None, 40e6, target_ber, Response(3e6)).choose(signal)
    np.testing.assert_array_equal(found.order, expected_order)
    np.testing.assert_allclose(found.ber, expected_ber, rtol=1e-12)
