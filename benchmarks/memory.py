"""The peak memory of each command on a trace of 2e7 samples, against one of 2e6."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from timing import SCENARIOS


def peak_mb(*arguments: object) -> float:
    command, peak = [sys.executable, "-m", "vlcsim", *map(str, arguments)], 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.002)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak / 1e6


def peaks_mb(samples: float) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder) / "trace.nc"
        length = ("--set", f"duration_s={samples / 100}", "--set", 'link.transmission="binomial"')
        return {
            "run": peak_mb("run", SCENARIOS / "corridor.toml", "-o", trace, *length),
            "summary": peak_mb("summary", trace),
            "check": peak_mb("check", trace),
            "report": peak_mb("report", trace, "-o", trace.with_suffix(".html")),
        }


if __name__ == "__main__":
    short, long = peaks_mb(2e6), peaks_mb(2e7)
    for name, peak in short.items():
        print(
            f"{name}: {peak:.0f} MB, and {long[name] / peak:.2f} times that at ten times the length"
        )
