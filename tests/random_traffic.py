"""Seeded random scenarios with traffic, and their packets in the plain SimPy model."""

import numpy as np
from random_documents import Dice, random_document, random_traffic
from support import ROOT

import vlcsim
from vlcsim.checking import FALSE_ALARM_RATE
from vlcsim.checking.reference import queues
from vlcsim.checking.replay import Replay
from vlcsim.checking.samples import Extent
from vlcsim.checking.traffic import TrafficTests, read_columns, reference_links
from vlcsim.system import system_of


def _crowded_walk(dice, number):
    """Return the office or the hybrid room, with people who meet and handovers that take time."""
    name, high_m = dice.pick("office", "hybrid"), dice.between(3, 10)
    changes = {"seed": number, "users": dice.whole(2, 8), "duration_s": 20}
    changes |= {"step_s": dice.pick(0.01, 0.037, 0.1), "link.share_airtime": dice.chance(0.8)}
    changes |= {"mobility.x_m.high": high_m, "association.delay_s": dice.between(0.02, 0.3)}
    if name == "hybrid":
        changes |= {"mobility.y_m.high": high_m, "wifi.delay_s": dice.pick(0, 0.1)}
        changes |= {"wifi.max_rate_bps": dice.pick(None, 54e6)}
    return vlcsim.load_scenario(ROOT / "scenarios" / f"{name}.toml", changes)


def random_scenario(number, folder):
    """Return a crowded walk for an even number, and any random scenario for an odd one."""
    dice = Dice([number, 1])
    if number % 2:
        document = random_document(number, folder)
        document["duration_s"] = min(document["duration_s"], 2000 * document["step_s"])
        document["link"]["transmission"] = "binomial"
        scenario = vlcsim.load_scenario(document)
    else:
        scenario = _crowded_walk(dice, number)
    peak_bps = system_of(scenario).link.peak_bit_rate_bps
    traffic = random_traffic(dice, peak_bps, scenario.users * scenario.duration_s)
    return vlcsim.load_scenario(scenario, {"traffic": traffic})


def replayed(scenario, trace, offered=None):
    """Return the plain model's replay of a whole trace, and the trace's own variables."""
    edges_s = np.arange(trace.sizes["time"] + 1) * scenario.step_s
    found, traffic = read_columns(trace, scenario.users), scenario.traffic
    offered = offered or [
        queues.arrivals(scenario, scenario.seed, user, 0, edges_s[-1])
        for user in range(scenario.users)
    ]
    links = reference_links(found, scenario, edges_s)
    return Replay(links, offered, traffic.deadline_s or np.inf, traffic.buffer_packets), found


def largest_difference_s(replay, departures):
    """Return the largest difference in any packet's times, after asserting the same outcomes."""
    left = [
        (user, packet.outcome == "delivered", packet.size_bytes, packet.arrival_s, packet.left_s)
        for user, own in enumerate(replay.packets)
        for packet in own
        if packet.outcome != "queued"
    ]
    user, is_delivered, size_bytes, arrival_s, left_s = np.reshape(left, (-1, 5)).T
    np.testing.assert_array_equal(departures["user"], user)
    np.testing.assert_array_equal(departures["is_delivered"], is_delivered)
    np.testing.assert_allclose(departures["size_bytes"], size_bytes, 1e-12)
    differences_s = [departures["arrival_s"] - arrival_s, departures["left_s"] - left_s]
    return np.abs(differences_s).max(initial=0)


def traffic_results(scenario, trace):
    """Return the findings and the skipped tests of `check` that concern packets."""
    tests = TrafficTests(trace, scenario, Extent.of(trace, scenario))
    # In a whole check, they share the false-alarm rate with at least ten other tests.
    results = tests.results(FALSE_ALARM_RATE / 10)
    return [getattr(result, "finding", result) for result in results]
