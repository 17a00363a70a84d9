"""Other names for a file, because on Windows the netCDF library fails on a path that is not ASCII.

See https://github.com/Unidata/netcdf4-python/issues/1482. A relative path would work, but the
working folder is shared by all threads, so it must not be changed.
"""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError

_LONGEST_PATH = 32_768  # The limit of Windows, in characters.


def usable_name(path: Path) -> Path | None:
    """Return a name by which the library can open or create this file, or None if there is none.

    Windows keeps a short ASCII name for each file and folder, but usually on its system drive only.
    """
    path = path.absolute()
    if not files.IS_WINDOWS or str(path).isascii():
        return path
    short = _short_name(path) if path.exists() else _short_name(path.parent) / path.name
    return short if str(short).isascii() else None


@contextmanager
def name_for_writing(path: Path) -> Iterator[Path]:
    """Yield a name under which the library can create or change `path`. Close the file in time.

    If `path` has no usable name, this is a temporary file, which is copied to `path` at the end.
    """
    if name := usable_name(path):
        yield name
        return
    with tempfile.TemporaryDirectory(dir=_temporary_root(), ignore_cleanup_errors=True) as folder:
        copy = Path(folder) / "copy.nc"
        if path.exists():
            shutil.copyfile(path, copy)
        yield copy
        shutil.copyfile(copy, path)


def _temporary_root() -> Path:
    # The first usually lies under the user's name. Every user may write to the second.
    for folder in (tempfile.gettempdir(), os.environ.get("PROGRAMDATA")):
        if folder and (name := usable_name(Path(folder))):
            return name
    raise VlcsimError(
        "On Windows, netCDF needs a folder whose path has only ASCII characters. Choose such a "
        "folder for the output, or name one in the environment variable TEMP."
    )


def _short_name(path: Path) -> Path:
    """Return the 8.3 form of a path that exists, or the same path if it has none."""
    buffer = ctypes.create_unicode_buffer(_LONGEST_PATH)
    if sys.platform == "win32":
        ctypes.windll.kernel32.GetShortPathNameW(str(path), buffer, len(buffer))
    return Path(buffer.value or path)
