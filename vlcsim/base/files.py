"""Reading users' files with clear errors, and writing results so that none is half written."""

import codecs
import hashlib
import os
import re
import secrets
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

from vlcsim.base import interrupts
from vlcsim.base.errors import VlcsimError, warn

PathLike: TypeAlias = str | os.PathLike[str]
IS_WINDOWS = os.name == "nt"

# Finished scratch files, and the names that they are to take.
_HELD: ContextVar[dict[Path, Path] | None] = ContextVar("held", default=None)
# What `save_answer` has been asked to do under `answer_first`.
_POSTPONED: ContextVar[list[Callable[[], object]] | None] = ContextVar("postponed", default=None)

# Windows cannot replace an open file. Each of these closes a file wherever its module has it open.
RELEASERS: list[Callable[[Path], None]] = []

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, *, what: str, limit_mb: float, count: int | None = None) -> bytes:
    """Return a file's content, or its first `count` bytes. `what` names its kind in errors."""
    limit = int(limit_mb * 2**20)
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size, so the read is bounded too.
            content = b"" if size > limit else file.read(count or size or limit + 1)
    except FileNotFoundError:
        raise VlcsimError(f"{path}: there is no such {what} file. Check the path.") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if os.path.isdir(path) else _reason(error)  # noqa: PTH112
        raise VlcsimError(f"{path}: cannot read it: {cause}. Name a {what} file.") from None
    if max(size, len(content)) > limit:
        name = f"{limit_mb / 1024:g} GB" if limit_mb >= 1024 else f"{limit_mb:g} MB"
        raise VlcsimError(f"{path}: past the limit of {name} for a {what} file. Shorten it.")
    return content


def stamp(path: PathLike) -> tuple[int, ...]:
    """Return what changes with any edit of a file, even one that keeps its size and date."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return ()  # Its reader says what is wrong.
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def require_unchanged(stamps: Mapping[str, tuple[int, ...]]) -> None:
    """Raise if a file has changed since its `stamp`, so that two readings of it may differ."""
    for path in (path for path, then in stamps.items() if stamp(path) != then):
        raise VlcsimError(
            f"{path}: the file changed while it was being read. Wait until it is complete, and "
            "try again."
        )


def sha256(path: PathLike) -> str:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise VlcsimError(f"{path}: cannot read it: {_reason(error)}. Put it back.") from None


def decode(content: bytes, *, source: PathLike, expect_8_bit: bool = False) -> str:
    """Return text with Unix line ends, from any encoding that editors and spreadsheets save."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    head = content[:200]
    if encoding == "utf-8" and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text and not expect_8_bit:
            warn(
                f"{source} is not UTF-8, so it was read as Windows-1252. "
                "If letters come out wrong, save it as UTF-8."
            )
    if "\0" in text:
        raise VlcsimError(f"{source}: this is not a text file. Save it as plain text (UTF-8).")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff")


def require_path(value: object, argument: str) -> None:
    """Raise if an argument that is given is not a path."""
    if value is not None and not isinstance(value, str | os.PathLike):
        raise VlcsimError(f"{argument} is {value!r:.40}. Give a path, as text or as a Path.")


def refuse_overwriting(output: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise if `output` is one of `inputs`, under whatever name."""
    for source in inputs:
        try:
            same = Path(output).samefile(source)
        except (OSError, ValueError):
            continue
        if same:
            raise VlcsimError(f"{output}: the output is also an input. Choose another name.")


def require_netcdf_name(path: PathLike) -> None:
    """Raise for a path that the netCDF library cannot encode, or would take for another one."""
    text = os.path.realpath(path) if "\0" not in str(path) else ""
    if re.search(r"[\ud800-\udfff]", text) or (os.sep != "\\" and "\\" in text):
        raise VlcsimError(
            f"{path}: netCDF cannot use a path with a backslash, or with letters that are not in "
            "this system's encoding. Choose another name or folder."
        )


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` if the block succeeds.

    Unlike `drafting`, this reports any OSError in the block as a failure to write `path`.
    """
    with drafting(path) as scratch:
        try:
            yield scratch
        except OSError as error:
            raise cannot_write(path, error) from None


@contextmanager
def drafting(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file beside `path`, which takes that name only if the block succeeds."""
    scratch = None
    try:
        try:
            target = _writable(path)
            stem = re.sub(r"[^ -~]", "_", target.name[:40])  # On Windows, netCDF needs ASCII.
            scratch = target.with_name(f".{stem}.{secrets.token_hex(8)}.part")
            scratch.touch(exist_ok=False)
        except (OSError, ValueError) as error:
            raise cannot_write(path, error) from None
        yield scratch
        if (held := _HELD.get()) is not None:
            held[scratch] = target
            return
    except BaseException:
        if scratch is not None:
            with suppress(OSError):
                scratch.unlink()
        raise
    _put_in_place(scratch, target)


@contextmanager
def all_or_none() -> Iterator[None]:
    """Give the files that the block writes their names only after the whole block succeeds."""
    held: dict[Path, Path] = {}
    token = _HELD.set(held)
    try:
        yield
        interrupts.stop_listening()
        interrupts.raise_if_received()
        while held:
            _put_in_place(*held.popitem())
    finally:
        _HELD.reset(token)
        for scratch in held:
            scratch.unlink(missing_ok=True)


def save_answer(save: Callable[[], object]) -> None:
    """Call `save`, which writes the files of a long computation, without risking its result.

    A command saves at the end of `answer_first`. A function saves now, and a failure is only a
    warning, because an error would keep it from returning the result.
    """
    if (postponed := _POSTPONED.get()) is not None:
        postponed.append(save)
        return
    try:
        save()
    except VlcsimError as error:
        warn(f"{error} The result is complete, and is returned although it was not saved.")


@contextmanager
def answer_first() -> Iterator[None]:
    """Postpone `save_answer` to the end of a block that computes an answer and prints it.

    So a full disk does not cost the answer, and a closed pipe does not cost the files.
    """
    postponed: list[Callable[[], object]] = []
    token = _POSTPONED.set(postponed)
    try:
        yield
    finally:
        _POSTPONED.reset(token)
        with suppress(OSError):  # The next flush reports it.
            sys.stdout.flush()
        for save in postponed:
            save()


def _writable(path: PathLike) -> Path:
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise VlcsimError(f"{path}: the folder {target.parent} does not exist. Create it.")
    if target.exists() and not target.is_file():
        raise VlcsimError(f"{path}: this is a folder or a device. Give the name of a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise VlcsimError(f"{path}: the file is read-only. Choose another name.")
    return target


def _put_in_place(scratch: Path, target: Path) -> None:
    try:
        with suppress(OSError):  # A private file stays private.
            shutil.copymode(target, scratch)
        try:
            scratch.replace(target)
        except PermissionError:
            for release in RELEASERS:
                release(target)
            scratch.replace(target)
    except OSError as error:
        if not scratch.exists():  # It was removed meanwhile, perhaps with its folder.
            raise cannot_write(target, error) from None
        raise VlcsimError(
            f"{target}: cannot replace it: {_reason(error)}. Close the program or the xarray "
            f"Dataset that has it open; the new result is complete, and kept as {scratch}."
        ) from None


def newest(path: PathLike) -> Path:
    """Return the file that holds the result for `path`: under `all_or_none`, a scratch file."""
    target = Path(path).resolve()
    return next((scratch for scratch, t in (_HELD.get() or {}).items() if t == target), target)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def require_writable(path: PathLike) -> None:
    """Raise now what writing `path` would raise later, and leave nothing behind."""
    with suppress(EOFError), replacing(path):
        raise EOFError


def cannot_write(path: PathLike, error: Exception) -> VlcsimError:
    return VlcsimError(
        f"{path}: cannot write it: {_reason(error)}. "
        "Choose a folder that you may write to, on a disk with free space."
    )


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
