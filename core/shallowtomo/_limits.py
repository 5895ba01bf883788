"""Size limits, and refusing work that would not fit in memory."""

from pathlib import Path

from shallowtomo._errors import LimitError

MAX_QUBITS = 64
MAX_DENSE_QUBITS = 14

_ALWAYS_FITS = 64 << 20
_CGROUP = Path("/sys/fs/cgroup")


def available_memory() -> int:
    """Bytes that this process can still take, within its container's limit if it has one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    try:
        ceiling = int((_CGROUP / "memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, ceiling - int(psutil.Process().memory_info().rss))


def format_bytes(size: float) -> str:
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
            f"alone would need {format_bytes(16 * 4.0**num_qubits)}. {remedy}"
        )
