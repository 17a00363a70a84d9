"""Compiled code is kept for the next run, and a cache that fails costs only time."""

import os
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from support import ROOT

from vlcsim.base import numba_internals, progress
from vlcsim.base.compiled import add_eight, compiled

SOURCES = {
    "inner.py": "@compiled\ndef factor():\n    return 2\n",
    "outer.py": "from inner import factor\n@compiled\ndef scaled(x):\n    return factor() * x\n",
}
RUN = "from outer import scaled as f; print(f(21), len(f.stats.cache_hits))"
COMPILED, LOADED = "42 0", "42 1"


@pytest.fixture
def install(tmp_path):
    (folder := tmp_path / "install").mkdir()
    for name, text in SOURCES.items():
        (folder / name).write_text(f"from vlcsim.base.compiled import compiled\n{text}")
    return folder


def run(install):
    """Return the result in a new process, and whether the loop came from a cache."""
    env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    env |= {"HOME": str(install.parent / "home"), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-c", RUN]
    done = subprocess.run(command, cwd=install, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def forbid(folder):
    """Put a file where a folder is wanted. Unlike permissions, that stops root too."""
    folder.touch()


def test_a_loop_is_cached_until_a_function_that_it_calls_changes(install):
    assert [run(install), run(install)] == [COMPILED, LOADED]
    inner = install / "inner.py"
    inner.write_text(inner.read_text().replace("2", "10"))
    assert run(install) == "210 0"


def test_a_read_only_install_caches_in_the_home_or_not_at_all(install):
    forbid(install / "__pycache__")
    forbid(home := install.parent / "home")
    assert run(install) == COMPILED
    home.unlink()
    assert [run(install), run(install)] == [COMPILED, LOADED]
    assert list(home.rglob("*.nbi"))


def cut_short(data):
    return data[: len(data) // 2]


def renamed(data):
    return data.replace(b"numba.core", b"numba.gone")


def with_a_hole(data):
    start = data.index(b"ELF") if b"ELF" in data else len(data) // 2
    return data[:start] + bytes(200) + data[start + 200 :]


def test_a_damaged_cache_is_replaced(install):
    run(install)
    for files, damage in (("*.nbi", cut_short), ("*.nbi", renamed), ("*.nbc", with_a_hole)):
        for path in install.rglob(files):
            path.write_bytes(damage(path.read_bytes()))
        assert run(install) == COMPILED
    assert run(install) == LOADED


def test_a_loop_follows_a_constant_of_another_package(install):
    (install / "other").mkdir()
    (constants := install / "other" / "constants.py").write_text("FACTOR = 2\n")
    text = (install / "inner.py").read_text().replace("2", "constants.FACTOR")
    (install / "inner.py").write_text(f"from other import constants\n{text}")
    assert [run(install), run(install)] == [COMPILED, LOADED]
    constants.write_text("FACTOR = 10\n")
    assert run(install) == "210 0"


def test_loops_run_if_numbas_internals_change(monkeypatch, caplog):
    def missing():
        raise ImportError

    monkeypatch.setattr(numba_internals, "_cache_class", missing)
    monkeypatch.setattr(numba_internals, "_vector_intrinsic", missing)
    monkeypatch.setattr(
        numba_internals, "vector_addition", numba_internals.vector_addition.__wrapped__
    )
    assert numba_internals.vector_addition() is None
    target, source = np.zeros(9, np.float32), np.arange(10, dtype=np.float32)
    # No other loop passes these types of index, so `add_eight` is compiled anew.
    compiled(lambda a, b: add_eight(a, np.int8(1), b, np.int8(2)))(target, source)
    assert target.tolist() == [0, *range(2, 10)]
    assert "cannot store compiled code" in caplog.text


@pytest.mark.parametrize("is_known", [True, False])
def test_an_inlined_function_works_with_and_without_the_shortcuts(monkeypatch, is_known):
    known = is_known and numba_internals._HAS_KNOWN_COMPILER
    monkeypatch.setattr(numba_internals, "_HAS_KNOWN_COMPILER", known)

    @numba_internals.jit
    def part(mixed, index):  # The index must be a constant, since the parts' types differ.
        if mixed[0] < 0:
            raise ValueError("negative")
        return mixed[index]

    @numba_internals.jit
    def total(mixed):
        return part(mixed, 0) + part(mixed, 1)[0]

    labels = []
    with progress.shown_by(lambda label: labels.append(label) or nullcontext()):
        assert total((2, (0.5,))) == 2.5
        assert set(labels) == {progress.COMPILING}
        labels.clear()
        with pytest.raises(ValueError, match="negative"):
            total((-2, (0.5,)))
    assert not labels
