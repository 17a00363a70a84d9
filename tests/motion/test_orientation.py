import numpy as np
import pytest
from scipy import stats
from support import FALSE_ALARM_RATE, Z, corridor, normal, uniform

import vlcsim
from vlcsim.motion.wobble import GaussianProcess


def autocorrelation(wobble, lag_s, coherence_time_s):
    if wobble == "ar1":
        return 0.05 ** (lag_s / coherence_time_s)
    u = 4.74386 * lag_s / coherence_time_s
    return (1 + u) * np.exp(-u)


def assert_autocorrelation(z, rho, lags):
    """Compare mean products with `rho`, within the standard error of Isserlis's theorem."""
    k = np.arange(-20 * max(lags), 20 * max(lags) + 1)
    for lag in lags:
        variance = (rho(abs(k)) ** 2 + rho(abs(k + lag)) * rho(abs(k - lag))).sum() / z.size
        assert z[lag:] @ z[: z.size - lag] / (z.size - lag) == pytest.approx(
            rho(lag), abs=Z * variance**0.5
        )


def standing(samples, step_s, **orientation):
    return vlcsim.simulate(
        {
            "duration_s": samples * step_s,
            "step_s": step_s,
            "leds": {"count": 2, "spacing_m": 3, "height_m": 3},
            "receiver": {"height_m": 1, "fov_deg": 90},
            "mobility": {"x_m": 1.5},
            "orientation": orientation,
            "link": {"es_n0_db": 130},
        }
    ).isel(user=0)


@pytest.mark.parametrize("wobble", ["smooth", "ar1"])
@pytest.mark.parametrize("step_s", [0.001, 0.01, 0.1])
def test_each_angle_has_its_distribution_and_coherence_time_at_any_step(wobble, step_s):
    times_s = {"tilt": 0.1, "azimuth": 0.2, "roll": 0.4}
    distributions = {"tilt": stats.norm(-30, 8), "azimuth": stats.uniform(-20, 70)}
    distributions["roll"] = stats.laplace(2, 5 / 2**0.5)
    trace = standing(
        400_000,
        step_s,
        wobble=wobble,
        coherence_time_s=times_s,
        tilt_deg=normal(-30, 8),
        azimuth_deg=uniform(-20, 50),
        roll_deg={"distribution": "laplace", "mean": 2, "std": 5},
    )
    for angle, time_s in times_s.items():
        lag, angles = round(time_s / step_s), trace[angle].to_numpy()
        assert stats.kstest(angles[:: 4 * lag], distributions[angle].cdf).pvalue > FALSE_ALARM_RATE
        assert_autocorrelation(
            stats.norm.ppf(distributions[angle].cdf(angles)),
            lambda k, time_s=time_s: autocorrelation(wobble, k * step_s, time_s),
            [0, 1, lag // 3, lag],
        )


def test_drift_adds_a_slow_part_and_keeps_the_variance():
    drift = {"drift_share": 0.4, "drift_time_s": 3, "coherence_time_s": 0.2}
    z = standing(500_000, 0.05, tilt_deg=normal(0, 8), **drift).tilt.to_numpy() / 8

    def rho(k):
        return sum(w * autocorrelation("smooth", k * 0.05, t) for w, t in ((0.6, 0.2), (0.4, 3)))

    assert_autocorrelation(z, rho, [0, 1, 4, 20, 60])


def test_no_coherence_means_independent_samples():
    z = standing(100_000, 1e-4, tilt_deg=normal(0, 8), coherence_time_s=0).tilt.to_numpy() / 8
    assert_autocorrelation(z, lambda k: 1.0 * (k == 0), [0, 1, 2])


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("step_s", [1e-7, 1e-3, 0.3])
def test_process_starts_in_its_steady_state(smooth, step_s):
    rng, count = np.random.default_rng(1), 1500
    process = GaussianProcess(smooth=smooth, coherence_time_s=1, step_s=step_s)
    z = np.array([process.advance(rng, process.start(rng), 2) for _ in range(count)])
    # The first change has the right size only if the hidden slope is in its steady state too.
    change_variance = 2 - 2 * autocorrelation("smooth" if smooth else "ar1", step_s, 1)
    for values in (z[:, 0], z[:, 1], np.diff(z)[:, 0] / change_variance**0.5):
        assert np.mean(values**2) == pytest.approx(1, abs=Z * (2 / count) ** 0.5)


@pytest.mark.parametrize(("step_s", "samples"), [(0.01, 500_000), (0.001, 2_000_000)])
def test_handover_rate_converges_to_rices(step_s, samples):
    trace = standing(samples, step_s, tilt_deg=normal(0, 8))
    duration_s, found = samples * step_s, vlcsim.summarize(trace).handovers_per_s
    # Two normal values of correlation ρ differ in sign with probability acos(ρ)/π.
    expected = np.arccos(autocorrelation("smooth", step_s, 0.13)) / np.pi / step_s
    error = Z * (expected / duration_s) ** 0.5  # These counts are about as spread as Poisson's.
    assert found == pytest.approx(expected, abs=error)
    assert (found == pytest.approx(11.616, abs=error)) == (step_s == 0.001)


@pytest.mark.parametrize("frame", ["room", "heading", "led"])
def test_frames(frame):
    angles = {"frame": frame, "tilt_deg": -20, "azimuth_deg": 15, "roll_deg": 5}
    trace = vlcsim.simulate(corridor(orientation=angles, duration_s=40))
    assert set(np.unique(trace.heading)) == {0, 180}
    sight_deg = np.degrees(np.arctan2(0 - trace.x, 3 - 1))
    np.testing.assert_allclose(trace.tilt, -20 + sight_deg * (frame == "led"))
    np.testing.assert_allclose(trace.azimuth, 15 + trace.heading * (frame == "heading"))
    assert (trace["roll"] == 5).all()
