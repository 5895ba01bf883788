"""Where a command may write. It is settled before any work, and measured data is never lost."""

from collections.abc import Iterable
from pathlib import Path

from shallowtomo._archive import is_archive, stored_kind
from shallowtomo._errors import InputError, warn
from shallowtomo._files import require_writable
from shallowtomo.data import Calibration, Dataset


def claim(
    outputs: Iterable[Path | None], inputs: Iterable[str | Path | None] = (), *, force: bool | None
) -> None:
    """Refuse outputs that could not, or must not, be written. A `force` of None is not on offer.

    An input may be written as SCRIPT.py:NAME.
    """
    names = [name for word in inputs if word for name in (word, str(word).rpartition(":")[0])]
    read = [Path(name) for name in names if name and _exists(name)]
    taken = set()
    for path in filter(None, outputs):
        real = require_writable(path)
        if real in taken:
            raise InputError(f"{path} is named for two outputs. Give each its own file.")
        taken.add(real)
        if not real.exists():
            continue
        if any(map(real.samefile, read)):
            raise InputError(f"{path} is an input of this command. Give the output another name.")
        if is_archive(real) and stored_kind(real) != "plan":
            raise InputError(
                f"{path} holds measured data, which is never replaced. Name a new file."
            )
        if not force:
            choice = "" if force is None else ", or add --force to replace it"
            raise InputError(f"{path} exists. Name a new file{choice}.")


def keep(measured: Dataset | Calibration, path: Path) -> Path:
    """Save at `path`, or beside it if another process has taken that name during the run."""
    free, number = path, 1
    while require_writable(free).exists():
        number += 1
        free = path.with_stem(f"{path.stem}-{number}")
    measured.save(free)
    if free != path:
        warn(f"{path} appeared during the run, so this one is saved as {free}.")
    return free


def _exists(word: str | Path) -> bool:
    try:
        return Path(word).exists()
    except OSError:  # A long list of amplitudes is too long a name.
        return False
