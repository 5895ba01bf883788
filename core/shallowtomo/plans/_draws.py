"""Short circuits for independent, uniform draws from a random ensemble."""

import numpy as np

from shallowtomo._arrays import Bytes
from shallowtomo._limits import WORD_QUBITS
from shallowtomo.clifford import (
    Circuits,
    count_moves,
    random_first_layer,
    random_last_layer,
    random_pair,
    shortened,
    to_circuits,
)
from shallowtomo.plans._ensemble import Ensemble


def draw(ensemble: Ensemble, count: int, rng: np.random.Generator) -> Circuits:
    n, size, connectivity = ensemble.num_qubits, ensemble.block_size, ensemble.connectivity
    last = [
        (b[0], random_last_layer(len(b), count, connectivity, rng)) for b in ensemble.layers[-1]
    ]
    if size == 2:
        return to_circuits(n, _first_pairs(ensemble, [moves for _, moves in last], rng) + last)
    first = [
        (start, random_first_layer(left, right, count, connectivity, rng))
        for start, left, right in ensemble.straddling
    ]
    circuits = to_circuits(n, first + last)
    return shortened(circuits, free_depth=2 * size) if first and n <= WORD_QUBITS else circuits


def _first_pairs(
    ensemble: Ensemble, last: list[Bytes], rng: np.random.Generator
) -> list[tuple[int, Bytes]]:
    """The first layer for blocks of two. It takes over, and blanks, some readouts in `last`.

    In a product basis each qubit's axis is uniform and independent, so it can be drawn afresh.
    """
    has_no_cz, readouts = {}, {}
    for block, moves in zip(ensemble.layers[-1], last, strict=True):
        for row, qubit in enumerate(block, start=-len(block)):
            has_no_cz[qubit], readouts[qubit] = count_moves(moves) == 0, moves[:, row, 2]
    first = []
    for left, _, _ in ensemble.straddling:
        right = left + 1
        first.append((left, random_pair(has_no_cz[left], has_no_cz[right], rng)))
        for qubit in (left, right):
            readouts[qubit] *= ~has_no_cz[qubit]
    return first
