"""Opening and writing files, with errors that a user can act on."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeAlias

from shallowtomo._checks import show
from shallowtomo._errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]


def as_path(path: object) -> Path:
    if isinstance(path, str | os.PathLike):
        text = os.fsdecode(path)
        if text and "\0" not in text:
            return Path(text).expanduser() if text.startswith(("~/", "~\\")) else Path(text)
    raise InputError(f"path must be the name of a file, got {show(path)}.")


@contextmanager
def open_to_read(path: FilePath) -> Iterator[IO[bytes]]:
    """Open a regular file: a pipe or a device could block, or never end."""
    path = as_path(path)
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            what = "a folder" if path.is_dir() else "a pipe or a device"
            raise InputError(f"{path} is {what}. Give the path of a file.")
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    with file:
        yield file


def require_writable(path: FilePath) -> Path:
    """Refuse, before any work is done, a place where `atomic_write` would fail."""
    path = as_path(path)
    target = Path(os.path.realpath(path))
    try:
        folder = next(parent for parent in (target, *target.parents) if parent.exists())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    if folder == target:
        if not target.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file. Give a file's path.")
        folder = target.parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write {path}: {folder} is not a writable folder.")
    return target


@contextmanager
def atomic_write(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield a file that replaces `path` once complete and on disk. Missing folders are made."""
    target = require_writable(path)
    draft = target.with_name(f".{os.urandom(6).hex()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
    # Makes the rename itself survive a power cut. Not every system can open a folder.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 atomically, with the line ends as given."""
    with atomic_write(path) as file:
        file.write(text.encode("utf-8", errors="backslashreplace"))
