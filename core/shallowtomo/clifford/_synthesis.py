"""Short circuits for blocks of any size, as batches of moves."""

import numpy as np

from shallowtomo._arrays import Bytes
from shallowtomo.clifford._moves import count_moves


def basis_moves(bases: Bytes, connectivity: str, attempts: int) -> Bytes:
    """Circuits that measure the given bases, each k commuting rows of k letters.

    The depth in two-qubit gates is at most 2k + 2. More attempts give fewer gates.
    """
    from shallowtomo.clifford._synthesis_kernels import reach_bases

    count, k, _ = bases.shape
    most = k * k // 2 + 1
    out = np.zeros((count, k + most, 4), dtype=np.uint8)
    rows, trial = np.zeros((k, k), dtype=np.uint8), np.zeros((most, 4), dtype=np.uint8)
    scratch = np.zeros(k + 1, dtype=np.int64)
    line = connectivity == "line"
    reach_bases(np.ascontiguousarray(bases), attempts, line, rows, trial, scratch, out)
    return np.concatenate([out[:, k : k + count_moves(out).max()], out[:, :k]], axis=1)


def subsystem_moves(spans: Bytes, connectivity: str) -> Bytes:
    """Circuits that take each span of 2b Paulis onto the last b qubits.

    A span that no Clifford can take there, because it has a centre, is left out.
    """
    from shallowtomo.clifford._synthesis_kernels import gather_subsystems

    count, size, k = spans.shape
    out = np.zeros((count, 2 * size * k, 4), dtype=np.uint8)
    counts = np.zeros(count, dtype=np.int64)
    gather_subsystems(spans.copy(), connectivity == "line", out, counts)
    return out[counts >= 0]
