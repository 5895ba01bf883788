"""The journal's folder: an append-only log of JSON lines, which one process at a time may hold.

docs/formats.md specifies the format.
"""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

from shallowtomo._checks import show
from shallowtomo._errors import InputError, TomographyError

FORMAT = "shallowtomo-journal"
VERSION = 2  # Written only for twirls and templates, which a reader of version 1 would misread.
LOG = "journal.jsonl"
PLAN = "plan.tomo"
DATA = "data.tomo"

_LOCK = "journal.lock"
_BOM = b"\xef\xbb\xbf"


class Journal:
    """`records` holds what earlier processes wrote, each with its line number."""

    def __init__(self, folder: Path, file: BinaryIO) -> None:
        self.folder = folder
        self.path = folder / LOG
        self._file = file
        self.records = self._read()

    def append(self, record: Mapping[str, Any], *, durable: bool) -> None:
        """Once this returns, a kill cannot lose the record; if `durable`, nor can a power cut."""
        try:
            self._file.write(json.dumps(record, separators=(",", ":")).encode() + b"\n")
            self._file.flush()
            if durable:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise TomographyError(
                f"{self.path} could not be written ({error.strerror}), so the run stopped. "
                f"It was recording {show(record)}. Mend the cause and repeat the call."
            ) from error

    def _read(self) -> list[tuple[int, dict[str, Any]]]:
        self._file.seek(0)
        records: list[tuple[int, dict[str, Any]]] = []
        for number, line in enumerate(self._file, start=1):
            whole = line.endswith(b"\n")
            record = _parsed(line.removeprefix(_BOM))
            if record is not None:
                if not records:
                    self._require_format(record)
                records.append((number, record))
                if not whole:
                    self._file.write(b"\n")
            elif not whole and (records or _starts_a_header(line)):
                # A kill tore the last line. Nothing that depends on it can have happened.
                self._file.truncate(self._file.tell() - len(line))
            elif line.strip():
                raise self.damage(number, "It is not a line of JSON in UTF-8.")
        self._file.seek(0, os.SEEK_END)
        return records

    def _require_format(self, header: Mapping[str, Any]) -> None:
        if header.get("format") != FORMAT or not isinstance(header.get("version"), int):
            raise InputError(f"{self.path} is not a journal. Give journal= another folder.")
        if header["version"] > VERSION:
            raise InputError(
                f"{self.path} has format version {header['version']}, and this shallowtomo reads "
                f"up to version {VERSION}. Upgrade shallowtomo."
            )

    def damage(self, line: int, cause: str) -> InputError:
        return InputError(
            f"{self.path} is damaged at line {line}. {cause} Nothing was submitted. Restore the "
            "file from a copy, or mend that line: the others hold the ids of paid jobs."
        )


def _parsed(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line.decode())
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _starts_a_header(line: bytes) -> bool:
    start = f'{{"format":"{FORMAT}"'.encode()
    return start.startswith(line[: len(start)])


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def peek(folder: Path) -> dict[str, Any]:
    """The first line of a journal, unchecked and with no lock. Empty if there is none."""
    try:
        with (folder / LOG).open("rb") as file:
            return _parsed(file.readline().removeprefix(_BOM)) or {}
    except OSError:
        return {}


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """Create or open a journal. The system drops its lock however the process ends."""
    import filelock

    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _require_ours(folder, [PLAN, DATA])
            held.enter_context(lock)
            file = (folder / LOG).open("a+b")
            held.callback(_close, file)
            journal = Journal(folder, file)
        except filelock.Timeout:
            raise TomographyError(
                f"The journal {folder} is in use by another run. Wait for that one or stop it: "
                "two would submit the same jobs."
            ) from None
        except OSError as error:
            raise InputError(
                f"journal must be a folder that can be written, got {folder} ({error.strerror})."
            ) from error
        yield journal


def _close(file: BinaryIO) -> None:
    """Every line is flushed as it is written, so only a write that has already failed can fail."""
    with suppress(OSError):
        file.close()


def _require_ours(folder: Path, names: Sequence[str]) -> None:
    for name in names:
        if (folder / name).exists() and not (folder / LOG).exists():
            raise InputError(
                f"{folder} holds a {name} but no {LOG}, and a new journal would overwrite it. "
                "Give journal= another folder."
            )
