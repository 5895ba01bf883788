"""Print the gate counts and depths of the measurement circuits, and the speed of sampling.

    python benchmarks/circuits.py

Means over random blocks are exact where a table holds every case, and otherwise from 2000 draws.
"""

import argparse
import time

import numpy as np

import shallowtomo as st
from shallowtomo.clifford import _tables
from shallowtomo.clifford._moves import to_circuits
from shallowtomo.clifford._sampling import random_first_layer, random_last_layer

CONNECTIVITIES = ("line", "all")
DRAWS = 2000


def row(name, values, form=""):
    print(f"{name:<44}" + "".join(f"{value:>8{form}}" for value in values))


def last_layer(size, connectivity):
    if size <= _tables.MAX_BASIS_SIZE:
        return _tables.basis_table(size, connectivity)
    return random_last_layer(size, DRAWS, connectivity, np.random.default_rng(1))


def first_layer(size, connectivity):
    if size <= _tables.MAX_FIRST_LAYER_SIZE:
        return _tables.first_layer_table(size // 2, size // 2, connectivity)
    return random_first_layer(size // 2, size // 2, DRAWS, connectivity, np.random.default_rng(1))


def random_blocks(title, blocks, sizes):
    row(f"\n{title}, k =".ljust(45), sizes)
    for connectivity in CONNECTIVITIES:
        found = [to_circuits(size, [(0, blocks(size, connectivity))]).sizes for size in sizes]
        row(f"  mean CZs, {connectivity}", [f.two_qubit_gates.mean() for f in found], ".2f")
        row(f"  greatest CZ depth, {connectivity}", [f.two_qubit_depth.max() for f in found])


def unbiased_sets(sizes):
    row("\nA complete set of unbiased bases, k =".ljust(45), sizes)
    for connectivity in CONNECTIVITIES:
        plans = [st.mub_plan(size, size, connectivity=connectivity) for size in sizes]
        row(f"  total CZs, {connectivity}", [plan.two_qubit_gates.sum() for plan in plans])
        row(f"  greatest CZ depth, {connectivity}", [plan.two_qubit_depth.max() for plan in plans])


def brickworks(sizes):
    row("\nA whole brickwork on 8 qubits, line, k =".ljust(45), sizes)
    for boundary in ("open", "periodic"):
        plans = [st.brickwork_plan(8, size, 10 * DRAWS, 1, boundary, seed=1) for size in sizes]
        row(f"  mean CZs, {boundary}", [plan.two_qubit_gates.mean() for plan in plans], ".2f")
        row(f"  greatest CZ depth, {boundary}", [plan.two_qubit_depth.max() for plan in plans])


def sampling_speed(settings, qiskit_calls):
    from qiskit.quantum_info import random_clifford

    rng = np.random.default_rng(1)
    start = time.process_time()
    for _ in range(qiskit_calls):
        random_clifford(2, seed=rng)
    per_block = (time.process_time() - start) / qiskit_calls
    print(f"\n{settings:,} settings on 8 qubits, k = 2, with their circuits and measured Paulis")
    for make, blocks in ((st.block_plan, 4), (st.brickwork_plan, 7)):
        start = time.process_time()
        assert make(8, 2, settings, seed=1)[0].paulis
        ours, theirs = time.process_time() - start, per_block * blocks * settings
        print(
            f"  {make.__name__:<15}{ours:5.2f} s, against {theirs:.0f} s for {blocks} calls of "
            f"Qiskit's random_clifford a setting: {theirs / ours:.0f}× faster"
        )
    print(f"  Qiskit's time is scaled from {qiskit_calls:,} calls.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--qiskit-calls", type=int, default=20_000)
    options = parser.parse_args()
    random_blocks("A random basis (last layer)", last_layer, [2, 3, 4, 5, 6, 8, 12, 16])
    unbiased_sets([2, 3, 4, 5, 6, 7, 8, 10])
    random_blocks("A random Clifford (first layer)", first_layer, [2, 4, 6, 8, 12, 16])
    brickworks([2, 4])
    sampling_speed(100_000, options.qiskit_calls)


if __name__ == "__main__":
    main()
