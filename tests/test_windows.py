"""What Windows does differently with paths, open files and pipes. It is imitated here."""

import errno
import io
import os
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import psutil
import pytest
import xarray as xr
from packaging.requirements import Requirement
from support import ROOT, cli, corridor

import vlcsim
from vlcsim.base import files, machine
from vlcsim.cli.display import print_blocks
from vlcsim.cli.exits import prepare_streams
from vlcsim.scenario import parse_setting
from vlcsim.studies.sweeps import results
from vlcsim.studies.sweeps.grid import parse_axis
from vlcsim.studies.workers import jobs
from vlcsim.traces import ascii_paths

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the imitation needs symbolic links")
SMALL_RECORDINGS = ROOT / "tests" / "recordings" / "small"


class AsciiOnly(netCDF4.Dataset):
    def __init__(self, path, *arguments, **options):
        if not str(path).isascii():
            raise PermissionError(errno.EACCES, "Permission denied")
        super().__init__(path, *arguments, **options)


@pytest.fixture(params=["short names", "no short names"])
def folder(request, tmp_path, monkeypatch):
    """Return a user's folder, which also holds the temporary files, and which netCDF refuses."""

    def short_name(path):
        link = Path(tempfile.mkdtemp(dir=tmp_path)) / "SHORT~1"
        link.symlink_to(path.resolve(strict=True))
        return link

    folder, shared = tmp_path / "José 张伟", tmp_path / "ProgramData"
    folder.mkdir()
    shared.mkdir()
    monkeypatch.setattr(files, "IS_WINDOWS", True)
    monkeypatch.setattr(netCDF4, "Dataset", AsciiOnly)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("PROGRAMDATA", str(shared))
    if request.param == "short names":
        monkeypatch.setattr(ascii_paths, "_short_name", short_name)
    yield folder
    assert not any(shared.iterdir())


@pytest.fixture
def open_files_are_locked(monkeypatch):
    replace = Path.replace

    def replace_unless_open(source, target):
        if {str(source), str(target)} & {file.path for file in psutil.Process().open_files()}:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_open)


def walk(seed, output=None):
    return vlcsim.simulate(corridor(duration_s=1, seed=seed), output)


def test_threads_write_and_read_traces_whose_paths_are_not_ascii(folder):
    paths = [folder / name for name in ("walk.nc", "résultat.nc", "结果.nc")]
    with ThreadPoolExecutor(3) as pool:
        traces = list(pool.map(walk, range(3), paths))
    assert set(folder.iterdir()) == set(paths)
    for seed, trace in enumerate(traces):
        trace.close()  # So that it is opened again.
        assert trace.equals(walk(seed))
        assert trace.encoding["source"] == str(paths[seed])


def test_a_worker_and_a_sweep_write_into_a_folder_that_is_not_ascii(folder):
    (folder / "copy.csv").write_bytes((SMALL_RECORDINGS / "euroc.csv").read_bytes())
    scenario = corridor(duration_s=1, orientation={"recording": SMALL_RECORDINGS / "euroc.csv"})
    copies = {scenario.orientation.recording.path: "copy.csv"}
    job = jobs.Job(scenario, lambda *run: vlcsim.simulate(*run).close(), copies, keep_as="kept.nc")
    outcome = jobs.perform(job, folder)
    assert outcome.error == ""
    with vlcsim.open_trace(outcome.trace) as trace:
        assert trace.attrs["scenario"] == scenario.to_toml()
    table = xr.Dataset({"ber": ("replication", [0.1, 0.2])})
    results.write(table, folder / "sweep.nc")
    assert xr.load_dataset((folder / "sweep.nc").read_bytes()).equals(table)


def test_an_hdf5_recording_is_read_under_any_name(folder):
    (folder / "人.h5").write_bytes((SMALL_RECORDINGS / "juelich.h5").read_bytes())
    assert vlcsim.fit(folder / "人.h5").people == vlcsim.fit(SMALL_RECORDINGS / "juelich.h5").people


@pytest.mark.parametrize("folder", ["no short names"], indirect=True)
def test_what_cannot_be_done_without_short_names_has_a_remedy(folder, monkeypatch):
    walk(1, folder / "walk.nc").close()
    monkeypatch.setattr(machine, "free_memory_bytes", lambda: 1000)
    with pytest.raises(vlcsim.VlcsimError, match="Move it to a path"):
        vlcsim.open_trace(folder / "walk.nc")
    monkeypatch.delenv("PROGRAMDATA")
    with pytest.raises(vlcsim.VlcsimError, match="variable TEMP"):
        walk(1, folder / "other.nc")
    assert [path.name for path in folder.iterdir()] == ["walk.nc"]


def test_a_cell_runs_again_and_earlier_traces_keep_their_values(folder, open_files_are_locked):
    path = folder / "walk.nc"
    first, part = walk(1, path), vlcsim.open_trace(path).isel(time=slice(50))
    second = walk(2, path)
    assert cli("run", "corridor", "-o", path, "--set", "duration_s=2").code == 0
    first.close()
    assert first.equals(walk(1))
    assert part.equals(walk(1).isel(time=slice(50)))
    assert second.equals(walk(2))
    assert vlcsim.summarize(path).duration_s == 2
    assert list(folder.iterdir()) == [path]


def test_an_earlier_trace_that_is_too_large_to_keep_says_why(
    tmp_path, open_files_are_locked, monkeypatch
):
    first = walk(1, tmp_path / "walk.nc")
    with monkeypatch.context() as patch:
        patch.setattr(machine, "free_memory_bytes", lambda: 1000)
        second = walk(2, tmp_path / "walk.nc")
    assert second.equals(walk(2))
    with pytest.raises(vlcsim.VlcsimError, match="has been replaced"):
        vlcsim.summarize(first)


def test_a_file_that_plain_xarray_holds_costs_neither_run(tmp_path, open_files_are_locked):
    walk(1, tmp_path / "walk.nc").close()
    with xr.open_dataset(tmp_path / "walk.nc") as held:
        with pytest.raises(vlcsim.VlcsimError, match="xarray Dataset that has it open"):
            walk(2, tmp_path / "walk.nc")
        assert held.tilt.equals(walk(1).tilt)
    assert vlcsim.open_trace(*tmp_path.glob(".*.part")).equals(walk(2))


CLOSED_PIPE = """
import errno, os
from vlcsim.__main__ import main
from vlcsim.base import files

def write(*_):
    raise OSError(errno.EINVAL, "Invalid argument")

files.IS_WINDOWS, os.write = True, write
main()
"""


def test_a_closed_pipe_ends_a_command_quietly():
    command = [sys.executable, "-c", CLOSED_PIPE, "example", "room"]
    done = subprocess.run(command, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (141, b"", b"")


def test_a_command_writes_utf_8_into_a_pipe_whose_encoding_is_windows_1252(monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    prepare_streams()
    print_blocks((["Test"], [["P(张 ≤ 1)"]]))
    assert "P(张 ≤ 1)" in sys.stdout.buffer.getvalue().decode()


@pytest.mark.parametrize(
    ("platform", "processor", "is_capped"),
    [("darwin", "x86_64", True), ("darwin", "arm64", False), ("linux", "x86_64", False)],
)
def test_only_an_intel_mac_is_held_to_the_last_numba_with_a_wheel(platform, processor, is_capped):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    computer = {"sys_platform": platform, "platform_machine": processor}
    ranges = [
        needed.specifier
        for needed in map(Requirement, listed)
        if needed.name == "numba" and (needed.marker is None or needed.marker.evaluate(computer))
    ]
    assert all("0.62.1" in allowed for allowed in ranges)
    assert all("0.63.0" in allowed for allowed in ranges) != is_capped


@pytest.mark.parametrize(
    ("key", "path"),
    [
        ("orientation.recording", "2026-01-05_12-30-00.zip"),
        ("orientation.recording", "2026-01-05"),
        ("orientation.recording.path", r"\\server\share\1.walk"),
        ("mobility.recording", r"C:\Users\O'Brien\walk [2].csv"),
        ("leds.file", "3000K #2.ies"),
        ("room.plan", ".plans/2"),
        ("mobility.options.table", "1.5m.csv"),
        ("mobility.options.folder", r"\\server\share"),
    ],
)
def test_a_path_in_a_setting_needs_no_quotes(key, path):
    assert parse_setting(f"{key}={path}") == (key, path)
    assert list(parse_axis(f"{key}={path},other.csv")[1]) == [path, "other.csv"]


@pytest.mark.parametrize("number", ["5.", ".5", "5.e3", "5.E10"])
def test_a_slip_in_a_number_is_not_taken_for_a_path(number):
    with pytest.raises(vlcsim.VlcsimError, match="both sides"):
        parse_setting(f"duration_s={number}")
