"""Run every benchmark, or those that are named, each in a process of its own.

They get one thread. Only `waits` lifts that limit.
"""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

NAMES = (
    "speed",
    "waits",
    "walls",
    "plan_sight",
    "plans",
    "reflection_cores",
    "routes",
    "joint",
    "hardware",
    "bodies",
    "postures",
    "shortcuts",
    "peers",
    "memory",
    "slow_distribution",
    "steering",
    "decisions",
    "throughput",
    "traffic",
    "sweeps",
    "design",
    "recordings",
    "recording_limits",
    "calibration",
    "measurements",
    "packet_intervals",
    "multipath",
    "ward",
    "random_scenarios",
    "random_queues",
)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"No benchmark is called {unknown.pop()}. Choose from {', '.join(NAMES)}.")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "simpy"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}")
    for name in sys.argv[1:] or NAMES:
        print(f"\n{name}", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        subprocess.run([sys.executable, script], env=os.environ | ONE_THREAD, check=True)
