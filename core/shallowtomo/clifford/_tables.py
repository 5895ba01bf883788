"""The shortest circuits for small blocks, as batches of moves.

`benchmarks/search_circuits.py` finds them and writes the file.
"""

import functools
from pathlib import Path

import numpy as np

from shallowtomo._arrays import Bytes, frozen

TABLES_PATH = Path(__file__).with_name("_tables.npz")
MAX_BASIS_SIZE = 5
MAX_FIRST_LAYER_SIZE = 4
MAX_MUB_SIZE = 8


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
