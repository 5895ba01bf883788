"""The shortest circuits for small blocks, as batches of moves.

`benchmarks/search_circuits.py` finds them and writes the file.
"""

import functools
import math
from pathlib import Path

import numpy as np

from shallowtomo._arrays import Bytes, frozen

TABLES_PATH = Path(__file__).with_name("_tables.npz")
MAX_BASIS_SIZE = 5  # Six qubits have 4.9 million bases, too many to ship.
MAX_FIRST_LAYER_SIZE = 4  # Likewise, for the subspaces of a first layer.
MAX_MUB_SIZE = 8  # Larger blocks take more CZs than any device can bear.


@functools.cache
def _table(name: str) -> Bytes:
    with np.load(TABLES_PATH, allow_pickle=False) as tables:
        return frozen(np.ascontiguousarray(tables[name]))


def basis_table(size: int, connectivity: str) -> Bytes:
    """One circuit for each stabilizer basis."""
    return _table(f"basis_{size}_{connectivity}")


def mub_table(size: int, connectivity: str) -> Bytes:
    """The circuits of the cheapest complete set of mutually unbiased bases that we know."""
    return _table(f"mub_{size}_{connectivity}")


def first_layer_table(left: int, right: int, connectivity: str) -> Bytes:
    """One circuit for each Clifford, up to Cliffords on its left and right parts after it."""
    return _table(f"first_{left}_{right}_{connectivity}")


@functools.cache
def pair_tables() -> Bytes:
    """[a, b] holds the equally likely circuits for a first-layer block of two qubits.

    a and b say whether its qubits are read out with no further CZ. Those readouts are part of the
    circuit, and less of the Clifford then matters: one Pauli of the 15, or with both a basis.
    """
    cases = [first_layer_table(1, 1, "line"), _table("half_read_1")]
    cases += [_table("half_read_0"), basis_table(2, "line")]
    count, rows = math.lcm(*map(len, cases)), max(case.shape[1] for case in cases)
    tables = np.zeros((4, count, rows, 4), dtype=np.uint8)
    for table, case in zip(tables, cases, strict=True):
        table[:, : case.shape[1]] = case.repeat(count // len(case), axis=0)
    return frozen(tables.reshape(2, 2, count, rows, 4))
