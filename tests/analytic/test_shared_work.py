"""The integration shares its points between values and cores, and the results stay the same."""

import numpy as np
import pytest
from scipy import optimize, special
from support import corridor, normal, uniform

import vlcsim
from vlcsim.analytic.importance import ImportanceSampler
from vlcsim.analytic.integrator import Integrator
from vlcsim.analytic.reception import Receiver
from vlcsim.base import parallel
from vlcsim.system import system_of

PEAK = 1e-4 / np.pi / 4  # The gain 2 m below an LED, facing it.
TILT_DEG, ROLL_DEG = 10, 8


def below_one_led(**keys):
    """The gain is PEAK·cos(tilt)·cos(roll). The azimuth only rules out quadrature."""
    angles = {"tilt_deg": TILT_DEG, "roll_deg": ROLL_DEG, "azimuth_deg": 20}
    return corridor(
        leds__count=1,
        mobility={"x_m": 0},
        orientation={name: normal(0, std) for name, std in angles.items()},
        **{"receiver__fov_deg": 90} | keys,
    )


def ber_on_a_grid(es_n0_db):
    z, step = np.linspace(-9, 9, 361, retstep=True)
    mass = np.exp(-z * z / 2) * step / np.sqrt(2 * np.pi)
    gain = PEAK * np.outer(np.cos(np.radians(TILT_DEG * z)), np.cos(np.radians(ROLL_DEG * z)))
    return mass @ special.ndtr(-gain * 10 ** (es_n0_db / 20)) @ mass


@pytest.fixture
def samples(monkeypatch):
    """The importance samples that are drawn."""
    drawn, sample = [], ImportanceSampler.sample

    def recorded(self, of):
        drawn.append(sample(self, of))
        return drawn[-1]

    monkeypatch.setattr(ImportanceSampler, "sample", recorded)
    return drawn


@pytest.mark.parametrize("cost", [1, 100])  # A high cost makes the samples smaller.
def test_the_required_power_for_a_rare_error_takes_few_samples(samples, monkeypatch, cost):
    monkeypatch.setattr(Receiver, "_cost", lambda self, leds: cost)
    exact = vlcsim.exact(below_one_led())
    assert exact.ber_floor < 1e-17
    samples.clear()
    found_db = exact.required_es_n0_db(1e-12)
    assert 1 <= len(samples) <= 2
    assert ber_on_a_grid(found_db) == pytest.approx(1e-12, rel=0.1, abs=0)


def test_a_ber_near_the_scenarios_own_reweights_its_sample(samples):
    own_db = optimize.brentq(lambda db: np.log(ber_on_a_grid(db) / 1e-11), 110, 130)
    exact = vlcsim.exact(below_one_led(link__es_n0_db=own_db))
    assert exact.ber() == pytest.approx(1e-11, rel=0.1, abs=0)
    samples.clear()
    for db in (own_db - 0.1, own_db + 0.1):
        assert exact.ber(db) == pytest.approx(ber_on_a_grid(db), rel=0.1, abs=0)
    assert not samples
    assert exact.ber(own_db + 2) == pytest.approx(ber_on_a_grid(own_db + 2), rel=0.1, abs=0)
    assert len(samples) == 1


def test_further_points_are_new_and_leave_the_shared_ones_alone(monkeypatch):
    monkeypatch.setattr("vlcsim.analytic.cubature._FIRST_POINTS", 2**10)
    integrator = Integrator(system_of(below_one_led(receiver__fov_deg=30)), tolerance=0.02)
    points, tilts_deg, receive = integrator.points, [], Receiver.__call__

    def recorded(self, pose, count):
        tilts_deg.append(pose.tilt_deg)
        return receive(self, pose, count)

    monkeypatch.setattr(Receiver, "__call__", recorded)
    Integrator(integrator.system, tolerance=0.02).points.mean(integrator.no_link.of)  # Its tilts.
    plain, refined = points.mean(integrator.no_link.of), points.refined_mean(integrator.no_link.of)
    assert refined.error < plain.error
    assert np.unique(tilts_deg).size == np.size(tilts_deg)
    assert points.mean(integrator.no_link.of) == plain
    assert points.refined_mean(integrator.no_link.of) == refined


def test_the_numbers_are_the_same_on_any_count_of_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr("vlcsim.analytic.cubature._FIRST_POINTS", 2**10)
    crowd = corridor(users=3, body={}, link__share_airtime=True, mobility__y_m=uniform(-1, 1))

    def values(cores):
        monkeypatch.setattr(parallel, "_cores", lambda: cores)
        shared = vlcsim.exact(crowd, tolerance=0.012)
        rare = vlcsim.exact(below_one_led(), tolerance=0.012)
        return shared.delivered_bps, shared.ber(), *shared.serving_share, rare.ber(122)

    assert values(1) == values(3)
