"""Real processes and a real cluster: the numbers are the same whatever happens to them."""

import os
import subprocess
import sys
import threading
import time
from contextlib import nullcontext

import distributed
import psutil
import pytest
import xarray as xr
from support import cli

import vlcsim
from vlcsim.base import parallel
from vlcsim.studies.sweeps import runs
from vlcsim.studies.workers import cluster, pool
from vlcsim.studies.workers.jobs import Job

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}


def children(process):
    return [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]


def assert_all_end(processes):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while any(map(running, processes)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_two_workers_give_the_same_numbers_though_one_is_killed(study):
    victims = []

    def kill_one(share):
        if share and not victims:
            workers = children(psutil.Process())
            assert len(workers) == 2
            victims.extend(workers)
            workers[0].kill()

    results = vlcsim.sweep(**study.arguments, workers=2, progress=kill_one)
    xr.testing.assert_identical(results, study.results)
    assert_all_end(victims)


def test_a_killed_sweep_resumes_to_the_same_numbers(study, tmp_path, jobs):
    # A script without a __main__ guard, which stands still after its third run.
    script = tmp_path / "script.py"
    script.write_text(
        "import contextlib, time, vlcsim.cli\n"
        "def wait(share):\n"
        "    if share == 3 / 8:\n"
        "        print('three', flush=True)\n"
        "        time.sleep(600)\n"
        "vlcsim.cli.studies.task = lambda label: contextlib.nullcontext(wait)\n"
        "vlcsim.cli.main()\n"
    )
    command = [sys.executable, script, *study.command, "-o", tmp_path / "out", "--workers", "1"]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "three\n"
            workers = children(process)
            with pytest.raises(vlcsim.VlcsimError, match="a sweep is running in this folder"):
                vlcsim.sweep(**study.arguments, output=tmp_path / "out")
        finally:
            process.kill()
    assert len(workers) == 1
    assert_all_end(workers)
    assert not (tmp_path / "out" / "sweep.nc").exists()

    vlcsim.sweep(**study.arguments, output=tmp_path / "out")
    assert len(jobs) == 5
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out" / "sweep.nc"), study.results)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["runs.sqlite", "sweep.nc"]


def test_ctrl_c_keeps_the_finished_runs(study, tmp_path, jobs, monkeypatch):
    def press(share):
        if share == 6 / 8:
            raise KeyboardInterrupt

    monkeypatch.setattr("vlcsim.cli.studies.task", lambda label: nullcontext(press))
    outcome = cli(*study.command, "-o", tmp_path, "--workers", 1)
    assert outcome.code == 130
    assert "the same command resumes" in outcome.err
    xr.testing.assert_identical(vlcsim.sweep(**study.arguments, output=tmp_path), study.results)
    assert len(jobs) == 8


def test_dask_needs_none_of_the_files_and_outlives_a_worker(study, make_study, tmp_path):
    own = make_study(tmp_path)
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as local:

        def disturb(share):
            if share == 0:
                (tmp_path / "law.py").unlink()
            if share == 1 / 8:
                (tmp_path / "phone.csv").unlink()
            if share == 3 / 8:  # Its nanny starts another, which must get the recording too.
                psutil.Process(next(iter(local.workers.values())).pid).kill()

        def start_a_worker(message, *_):
            assert "no worker yet" in message
            local.scale(1)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(cluster, "warn", start_a_worker)
            patch.setattr(cluster, "PIECE_BYTES", 30_000)
            results = vlcsim.sweep(
                **own.arguments,
                output=tmp_path / "out",
                scheduler=local.scheduler_address,
                keep_traces=True,
                progress=disturb,
            )
        assert not [name for name in local.scheduler.worker_plugins if "vlcsim" in name]
    xr.testing.assert_identical(results.drop_vars("trace_file"), study.results)
    for name, ber in zip(
        results["trace_file"].values.flat, results["ber"].values.flat, strict=True
    ):
        with xr.open_dataset(tmp_path / "out" / name) as trace:
            assert trace["bit_errors"].sum() / trace["bits"].sum() == pytest.approx(ber)


def test_threads_of_a_dask_worker_take_turns_with_netcdf(study, monkeypatch):
    alone, simulate = threading.Lock(), runs.simulate

    def exclusive(*arguments):
        assert alone.acquire(blocking=False)
        try:
            return simulate(*arguments)
        finally:
            alone.release()

    monkeypatch.setattr(runs, "simulate", exclusive)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=2, processes=False, **LOOPBACK
        ) as local,
        pytest.warns(vlcsim.VlcsimWarning, match="one run at a time"),
    ):
        results = vlcsim.sweep(**study.arguments, scheduler=local.scheduler_address)
    xr.testing.assert_identical(results, study.results)


def test_a_scheduler_that_is_lost_or_absent_gets_a_message(study, tmp_path, monkeypatch):
    arguments = study.arguments | {"output": tmp_path / "out"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK
    ) as local:
        arguments["scheduler"] = local.scheduler_address
        monkeypatch.setattr(cluster, "CONNECT_S", 1)
        with pytest.raises(vlcsim.VlcsimError, match=r"scheduler is lost.*resume"):
            vlcsim.sweep(**arguments, progress=lambda share: share and local.close())
    with pytest.raises(vlcsim.VlcsimError, match="no Dask scheduler answers"):
        vlcsim.sweep(**arguments | {"output": tmp_path / "other"})
    assert not (tmp_path / "other").exists()
    with pytest.raises(vlcsim.VlcsimError, match="no Dask scheduler answers"):
        vlcsim.sweep(**arguments | {"scheduler": "127.0.0.1:port"})
    assert all(client.status == "closed" for client in distributed.Client._instances)


def test_a_local_worker_limits_every_library_to_one_thread(tmp_path, monkeypatch):
    names = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
    for name in names:
        monkeypatch.setenv(name, "8")
    with pool.local_workers(1, tmp_path / "workers", {}) as workers:
        future = workers.submit(Job(vlcsim.load_scenario("corridor"), dict, {}))
        executor = workers._busy[future]
        assert [executor.submit(os.getenv, name).result() for name in names] == ["1"] * 3
    assert [os.environ[name] for name in names] == ["8"] * 3


def test_a_dask_worker_starts_no_threads_whatever_its_environment(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)

    def measure(scenario, path):
        threads = parallel.in_parallel(lambda _: threading.get_ident(), range(6))
        return {"other_threads": len(set(threads) - {threading.get_ident()})}

    assert measure(None, None)["other_threads"]
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK
        ) as local,
        cluster.connect(local.scheduler_address) as client,
        cluster.dask_workers(client, tmp_path, {}) as workers,
    ):
        future = workers.submit(Job(vlcsim.load_scenario("corridor"), measure, {}))
        assert workers.collect(future, None).values == {"other_threads": 0}
