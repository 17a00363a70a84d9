"""Time the peers. `peers.py` runs this in their own venv, and reads the JSON that it prints."""

import json
import sys
import time
from importlib.metadata import version

import komm
import numpy as np
from vlppy.model import LED, PD


def gains(x_m: np.ndarray, normal: np.ndarray, block: int) -> float:
    leds = [LED(theta=60, pos=(3 * k, 0, 3), signal=1) for k in range(8)]
    places_m, total = np.column_stack([x_m, 0 * x_m, 0 * x_m + 1]), 0.0
    for start in range(0, x_m.size, block):
        # An index of sin(FOV) makes the concentrator's gain 1.
        diode = PD(0.5, 30, 1e-4, pos=places_m[start:][:block], Nv=normal[start:][:block])
        total += sum(diode.recv_los_led_signal(led).sum() for led in leds)
    return total


def bit_error_rate(bits: int, snr: float, block: int) -> float:
    rng = np.random.Generator(np.random.SFC64(1))
    pam, channel, errors = komm.PAMConstellation(2), komm.GaussianChannel(1 / snr, rng), 0
    for _ in range(bits // block):
        sent = rng.integers(0, 2, block)
        decided = pam.closest_indices(channel.transmit(pam.indices_to_symbols(sent)))
        errors += np.count_nonzero(decided != sent)
    return errors / bits


def fastest(function, *arguments) -> dict[str, float]:
    """Return the best time over block sizes, and the result."""
    runs = []
    for block in (2**11, 2**13, 2**15, 2**17) * 2:
        start = time.perf_counter()
        value = function(*arguments, block)
        runs.append({"time_s": time.perf_counter() - start, "value": value})
    return min(runs, key=lambda run: run["time_s"])


if __name__ == "__main__":
    work = np.load(sys.argv[1])
    results = {
        "vlppy": fastest(gains, work["x_m"], work["normal"]),
        "komm": fastest(bit_error_rate, int(work["bits"]), float(work["snr"])),
    }
    print(json.dumps({name: run | {"version": version(name)} for name, run in results.items()}))
