"""The table of metrics, and that a new metric needs only a row and an estimator."""

import json
import subprocess
import sys

import pytest
from support import CORRIDOR, corridor

import vlcsim
from vlcsim.estimation.estimators import ESTIMATORS
from vlcsim.metrics import METRICS

# In a process of its own, because the row must be in the table before `Summary` is defined.
NEW_METRIC = """
from vlcsim.metrics import METRICS, Kind, Metric

METRICS["slope"] = Metric("slope", "Mean size of tilt (°)", "degree", Kind.MEAN, "", highest=180)

from vlcsim.estimation.estimators.registry import estimator


@estimator
def slope(analysis):
    series = analysis.add_series("slope", lambda part: abs(part.block.columns["tilt"]), "tilt")
    return lambda averages: averages.mean(series, event_size=averages.fade_samples, ceiling=180)


import json, sys
from concurrent.futures import ThreadPoolExecutor

import vlcsim
from vlcsim.studies.workers import pool

pool.ProcessPoolExecutor = lambda *_: ThreadPoolExecutor(1)  # A new process would lack the row.
scenario = vlcsim.load_scenario(sys.argv[1], {"duration_s": 5, "users": 2})
trace = vlcsim.simulate(scenario)
summary, sweep = vlcsim.summarize(trace), vlcsim.sweep(scenario, {"users": [2]}, workers=1)
found = {
    "by hand": abs(trace["tilt"].astype(float)).mean("time").values.tolist(),
    "summary": [summary.slope, *summary.slope_ci],
    "users": [user.slope for user in summary.per_user],
    "table": repr(summary),
    "sweep": [sweep["slope"].item(), *sweep["slope_ci"].values.ravel()],
    "attributes": sweep["slope"].attrs,
    "has exact": "exact_slope" in sweep,
}
print(json.dumps(found))
"""


def test_a_new_metric_is_one_row_and_its_estimator(tmp_path):
    (tmp_path / "new.py").write_text(NEW_METRIC, encoding="utf-8")
    command = [sys.executable, tmp_path / "new.py", CORRIDOR]
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    value, low, high = found["summary"]
    assert found["users"] == pytest.approx(found["by hand"])
    assert low < value == pytest.approx(sum(found["by hand"]) / 2)
    assert value < high
    row = next(line for line in found["table"].splitlines() if "Mean size of tilt (°)" in line)
    assert f"{value:.4g}" in row
    assert found["sweep"] == pytest.approx(found["summary"])
    assert found["attributes"] == {"long_name": "Mean size of tilt (°)", "units": "degree"}
    assert not found["has exact"]


def test_every_row_has_an_estimator_and_every_estimator_a_row():
    assert ESTIMATORS.keys() == METRICS.keys()


def test_a_row_has_an_exact_value_just_where_the_exact_statistics_give_one():
    statistics = type(vlcsim.exact(corridor()))
    for name, metric in METRICS.items():
        assert metric.has_exact == hasattr(statistics, name), name
