"""Safe use of the netCDF library: locks for threads, and tests for a changed or truncated file."""

import math
import os
import threading
from pathlib import Path
from typing import Any, Literal
from weakref import WeakSet

import netCDF4
from xarray.backends import CachingFileManager

from vlcsim.base import files, machine
from vlcsim.base.errors import VlcsimError
from vlcsim.traces.ascii_paths import usable_name
from vlcsim.traces.xarray_internals import hdf5_lock

# Two threads in netCDF4 crash the interpreter. xarray locks the reading and writing of values, but
# not of names and attributes, so this is held around xarray's opening and saving.
TURN = threading.RLock()
_HDF5_LOCK = hdf5_lock()
# Choices: the share of the free memory that a whole file may take, if it cannot be read otherwise,
# and if it is only kept for an earlier trace, which may never be used again.
_MEMORY_SHARE_TO_OPEN, _MEMORY_SHARE_TO_KEEP = 0.5, 0.1


class _Lock:
    """Takes `TURN` and then xarray's lock, always in this order. Hold it to call netCDF4."""

    def acquire(self, blocking: bool = True) -> bool:
        if not TURN.acquire(blocking):
            return False
        taken = False
        try:
            taken = _HDF5_LOCK.acquire(blocking)
        finally:
            if not taken:
                TURN.release()
        return taken

    def release(self) -> None:
        _HDF5_LOCK.release()
        TURN.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"  # A copy or a pickle of a trace takes the lock of its process.


LOCK = _Lock()


class _Original:
    """A file as it was when a trace was first opened from it."""

    def __init__(self, path: Path, status: os.stat_result) -> None:
        self.path, self.status = path, status
        self.content: bytes | None = None  # Only for a file that cannot be read from the disk.

    def is_unchanged(self) -> bool:
        return self.path.exists() and _stamp(self.path.stat()) == _stamp(self.status)

    def is_overwritten(self) -> bool:
        """Tell whether other data was written into this very file, as a copy does."""
        try:
            now = self.path.stat()
        except OSError:
            return False
        return os.path.samestat(now, self.status) and _stamp(now) != _stamp(self.status)

    def open(self, mode: Literal["r"]) -> netCDF4.Dataset:
        if self.content is None:
            if not self.is_unchanged():
                raise _changed(self.path)
            if name := usable_name(self.path):
                return netCDF4.Dataset(name, mode)
            self.content = self._read()
        return netCDF4.Dataset("memory", mode, memory=self.content)

    def _read(self) -> bytes:
        if self.status.st_size > _MEMORY_SHARE_TO_OPEN * machine.free_memory_bytes():
            raise VlcsimError(
                f"{self.path}: on this drive, a trace whose path is not ASCII is read into memory, "
                "and this one is too large. Move it to a path with only ASCII characters."
            )
        return self.path.read_bytes()


class SameFile(CachingFileManager[Any]):
    """Reads from the file that was first opened, or refuses.

    xarray opens a closed file again by its name, under which there may now be another run. An
    open file outlasts its removal and a new run's renaming, but not being copied over.
    """

    def __init__(self, path: Path, status: os.stat_result) -> None:
        self.original = _Original(path, status)
        super().__init__(self.original.open, mode="r", lock=LOCK)
        with TURN:
            _READERS.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return SameFile, (self.original.path, self.original.status)

    def acquire_context(self, needs_lock: bool = True) -> Any:
        if self.original.content is None and self.original.is_overwritten():
            raise _changed(self.original.path)
        return super().acquire_context(needs_lock)


_READERS: WeakSet[SameFile] = WeakSet()


def _release(path: Path) -> None:
    """Close a file so that Windows can replace it. Its traces go on from memory, if it is small."""
    with TURN:
        content = None
        for reader in list(_READERS):
            original = reader.original
            if original.path != path or original.content or not original.is_unchanged():
                continue
            if original.status.st_size <= _MEMORY_SHARE_TO_KEEP * machine.free_memory_bytes():
                content = content or path.read_bytes()
            original.content = content
            reader.close()


files.RELEASERS.append(_release)


def _stamp(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


def _changed(path: Path) -> VlcsimError:
    return VlcsimError(
        f"{path}: the file has been replaced or removed since this trace was opened. Open it "
        "again, or keep a trace in memory with .load()."
    )


_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def is_cut_short(path: Path) -> bool:
    """Tell whether a netCDF-3 file ends before its data, which the library would read as zeros.

    The library does not say where a variable lies, so this walks the header. Its grammar is in
    the NetCDF User's Guide, "File Format Specifications".
    """
    with path.open("rb") as file:
        version = file.read(4)[3]
        count_bytes, offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

        def number(size: int = count_bytes) -> int:
            return int.from_bytes(file.read(size))

        def skip_values(size: int = 1) -> None:
            file.seek(_padded(number() * size), os.SEEK_CUR)

        def entries() -> range:
            number(4)  # The list's tag.
            return range(number())

        def skip_attributes() -> None:
            for _ in entries():
                skip_values()
                skip_values(_TYPE_BYTES[number(4)])

        records, lengths = number(), []
        for _ in entries():
            skip_values()
            lengths.append(number())  # 0 for the dimension of records.
        skip_attributes()
        ends, record_bytes = [], 0
        for _ in entries():
            skip_values()
            shape = [lengths[number()] for _ in range(number())]
            skip_attributes()
            size = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
            number()  # The same size, but it overflows at 4 GB.
            ends.append((number(offset_bytes) + size, 0 in shape))
            if 0 in shape:  # The variable has the unlimited dimension.
                record_bytes += _padded(size)
        needed = (end + repeats * (records - 1) * record_bytes for end, repeats in ends)
        return max(needed, default=0) > file.seek(0, os.SEEK_END)


def _padded(size: int) -> int:
    return size + -size % 4
