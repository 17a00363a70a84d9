"""A command imports no slow library that it does not need."""

import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.parametrize(
    ("module", "unneeded"),
    [
        ("cli", "numpy rich"),
        ("presentation.exact_tables", "pandas xarray netCDF4 matplotlib"),
        ("checking", "matplotlib"),
    ],
)
def test_slow_libraries_are_left_out(module, unneeded):
    program = f"import sys, vlcsim.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert not set(loaded.split()) & set(unneeded.split())
