"""Short circuits for blocks of any size, as batches of moves."""

import numpy as np

from shallowtomo._arrays import Bytes
from shallowtomo.clifford._circuits import Circuits
from shallowtomo.clifford._moves import count_moves, to_circuits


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


def shortened(circuits: Circuits, free_depth: int) -> Circuits:
    """Measure each circuit's basis afresh on the whole line, wherever that takes fewer CZs.

    A circuit may grow deeper by it, but only up to `free_depth` layers of CZs.
    """
    n, (x, z, _) = circuits.num_qubits, circuits.generators
    x_bits, z_bits = (
        np.unpackbits(part.astype(">u8")[..., None].view(np.uint8), axis=2)[..., -n:]
        for part in (x, z)
    )
    bases = np.asarray(x_bits + 2 * z_bits, dtype=np.uint8)
    fresh = to_circuits(n, [(0, basis_moves(bases, "line", attempts=1))])
    old, new = circuits.sizes, fresh.sizes
    better = new.two_qubit_gates < old.two_qubit_gates
    better &= new.two_qubit_depth <= np.maximum(old.two_qubit_depth, free_depth)
    both = Circuits.concatenate([circuits, fresh])
    return both.take(np.arange(len(circuits)) + len(circuits) * better)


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
