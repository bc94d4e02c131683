"""Write files so that a crash, a second run or a full disk loses nothing."""

import contextlib
import csv
import errno
import io
import itertools
import json
import logging
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock

from experiments.scenario.text import on_disk
from smpc import InputError, SmpcError

PARTIAL = ".partial"
_LOCK = ".lock"
# What a folder may hold and still count as empty.
_CLUTTER = (_LOCK, ".DS_Store", ".gitkeep", "Thumbs.db")
# How a file system says that it has no locks: Lustre, NFS without its daemon, and SMB or FUSE.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error for the user."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full" if full else error.strerror or str(error)
        raise SmpcError(f"cannot write {path}: {cause}") from error


def write_bytes(path: Path, data: bytes) -> None:
    """Replace `path` at one stroke. It never holds a part of `data`."""
    partial = path.with_name(path.name + PARTIAL)
    with writing(path):
        try:
            path.parent.mkdir(exist_ok=True)
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    write_bytes(path, json_bytes(value))


def json_bytes(value: Any) -> bytes:
    # Piece by piece, since a long run's pieces would take ten times the memory of their text.
    buffer = io.BytesIO()
    buffer.writelines(
        map(str.encode, json.JSONEncoder(indent=1, allow_nan=False).iterencode(value))
    )
    return buffer.getvalue() + b"\n"


def read_json(path: Path) -> dict[str, Any]:
    """A JSON object that `write_json` wrote."""
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(str(path), f"is damaged or unreadable ({error})") from None
    if not isinstance(value, dict):
        raise InputError(str(path), "is damaged (it holds no JSON object)")
    return value


def write_csv(path: Path, rows: Iterable[dict[str, Any]], columns: Sequence[str]) -> None:
    write_bytes(path, csv_bytes(columns, ([row.get(c) for c in columns] for row in rows)))


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """A table whose text a spreadsheet will not take for formulas."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in itertools.chain([header], rows))
    # Excel needs the mark to read UTF-8. Other readers are spared it where it makes no difference.
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace")


def _cell(value: Any) -> Any:
    if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value):
        return "'" + value
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def claim(out: Any, marker: str) -> Iterator[Path]:
    """Lock the folder `out`, which must be new or empty, or hold the file `marker`."""
    if not isinstance(out, str | os.PathLike) or out == "":
        raise InputError("out", f"must be the path of a folder, got {out!r}")
    folder = Path(out).expanduser().absolute()
    with _usable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        names = [p.name for p in folder.iterdir() if p.name not in (*_CLUTTER, marker + PARTIAL)]
        if names and marker not in names:
            raise InputError(
                "out", f"{out} holds other files, and no {marker}; choose a new folder"
            )
        # The system drops this lock when its process dies, so a killed run leaves none behind.
        lock = filelock.FileLock(folder / _LOCK, blocking=False)
        try:
            if _can_lock(folder / _LOCK):
                lock.acquire()
            else:
                logging.getLogger("smpc").warning(
                    "The file system of %s has no locks, so see that no other run writes there.",
                    out,
                )
        except filelock.Timeout:
            raise InputError("out", f"another run is writing to {out}") from None
    try:
        yield folder
    finally:
        lock.release()


def _can_lock(path: Path) -> bool:
    """Ask the system, since filelock does not tell.

    Depending on its version and the error, it takes missing locks for a lock that is held, raises,
    or turns to a marker file that would outlive a killed run.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


@contextlib.contextmanager
def _usable(folder: Path) -> Iterator[None]:
    with writing(folder):
        try:
            yield
        except (FileExistsError, NotADirectoryError):
            raise InputError("out", f"{folder} is a file, or lies inside one") from None


def file_name(text: str) -> str:
    """`text` as a name that is safe on any file system."""
    return on_disk(re.sub(r"[^\w.+-]+", "-", text)[:50].strip(".-") or "study")


@contextlib.contextmanager
def new_folder(parent: str, name: str) -> Iterator[Path]:
    """Make the first of `name`, `name-2`, ... that is not taken. If left empty it is removed."""
    with _usable(Path(parent)):
        Path(parent).mkdir(exist_ok=True)
        for count in itertools.count(1):
            folder = Path(parent, file_name(name) + (f"-{count}" if count > 1 else ""))
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                break
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            if os.listdir(folder) == [_LOCK]:
                (folder / _LOCK).unlink()
            folder.rmdir()
            Path(parent).rmdir()
