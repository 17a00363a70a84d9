"""Does the cause of the outage in `ward` depend on that scenario's assumptions?"""

import vlcsim
from vlcsim.traces.layout import LinkState

CHANGES = [
    {},
    {"leds.flux_lm": 750},
    {"room.reflectance.walls": 0.4},
    {"body.reflectance": 0},
    {"receiver.fov_deg": 60},
    {"users": 8, "duration_s": 300},
    {"association.delay_s": 0.02},
]

if __name__ == "__main__":
    for change in CHANGES:
        trace = vlcsim.simulate(vlcsim.load_scenario("ward", change))
        outage = vlcsim.summarize(trace).outage_probability
        switching = float((trace["link_state"] == LinkState.switching).mean())
        print(f"{change}: outage {outage:.1%}, of which {switching / outage:.0%} in handovers")
