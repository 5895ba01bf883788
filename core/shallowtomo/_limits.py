"""Size limits, and refusing work that would not fit in memory."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError, LimitError

MAX_QUBITS = 1024  # Above any device of today; tables over pairs of qubits stay small.
WORD_QUBITS = 64  # Up to here an outcome or a Pauli fits in a machine word.
MAX_DENSE_QUBITS = 14  # A density matrix then takes 4 GB, and a Pauli index 28 bits.

MAX_SHOT_BYTES = 4_000_000_000  # A file of single shots: about 35 million of 50 qubits.
_ALWAYS_FITS = 64 << 20  # Asking the system would take longer than such work.
_CGROUP = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


class TooManyQubitsError(InputError, LimitError):
    """Past `MAX_QUBITS`. A program may catch it as either kind."""


def qubit_count(name: str, value: object) -> int:
    """`value` as a number of measured qubits."""
    try:
        return whole_number(name, value, high=MAX_QUBITS)
    except InputError:
        if not _is_past_limit(value):
            raise
    raise TooManyQubitsError(
        f"{name} must be a whole number from 1 to {MAX_QUBITS}, got {show(value)}."
    )


def _is_past_limit(value: object) -> bool:
    with suppress(InputError):
        return whole_number("", value) > MAX_QUBITS
    return False


def available_memory() -> int:
    """Bytes that this process can still take, within its control groups' limits and `ulimit`."""
    import psutil

    used = psutil.Process().memory_info()
    rooms = [psutil.virtual_memory().available, *(each - used.rss for each in _cgroup_limits())]
    if sys.platform == "linux":  # Other systems do not hold a process to these.
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(limit - taken)
    return max(int(min(rooms)), 0)


def _cgroup_limits() -> Iterator[int]:
    """Of versions 2 and 1. A batch system limits a group above the process's own."""
    groups = {Path()}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups |= {own, *own.parents}
    for group in groups:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # No limit is written as "max".
                yield int((_CGROUP / file).read_text())


def format_count(count: int) -> str:
    """Such as 3^1024, which no float holds."""
    return f"{count:,}" if count < 10**21 else f"about 10^{round(math.log10(count))}"


def format_bytes(size: float) -> str:
    if size > 1e300:
        return f"10^{round(math.log10(size))} bytes" if size < math.inf else "over 10^300 bytes"
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} EB"


def require_memory(size: float, work: str, remedy: str) -> None:
    """Refuse `work`, a noun phrase, unless `size` more bytes are free. `remedy` is a sentence.

    >>> from shallowtomo.hooks import require_memory
    >>> require_memory(16 * 4**30, "A density matrix of 30 qubits", "Use fewer qubits.")
    Traceback (most recent call last):
    shallowtomo._errors.LimitError: A density matrix of 30 qubits needs about 18.4 EB of memory, ...
    """
    if size > _ALWAYS_FITS and size > (free := available_memory()):
        raise LimitError(
            f"{work} needs about {format_bytes(size)} of memory, and {format_bytes(free)} is free. "
            f"{remedy}"
        )


def require_dense(num_qubits: int, work: str, remedy: str) -> None:
    """Refuse `work`, which holds all 4^n Pauli coefficients, past the dense limit."""
    if num_qubits > MAX_DENSE_QUBITS:
        raise LimitError(
            f"{work} is limited to {MAX_DENSE_QUBITS} qubits, got {num_qubits}: the density matrix "
            f"alone would need {format_bytes(16 * 4**num_qubits)}. {remedy}"
        )
