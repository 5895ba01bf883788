"""The circuits of a calibration. They follow from their arguments alone, so a journal can resume.

Bitstrings show the readout. A pair's CZ shows in sequences of CZs between random one-qubit
Cliffords: mirrored ones, whose answer is known, and for the whole channel unmirrored ones too.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from shallowtomo._arrays import Bytes
from shallowtomo.clifford import CZ, IDENTITY, INVERSE, THEN, Circuits, X
from shallowtomo.data import Pair
from shallowtomo.plans import Ensemble, Plan, share_shots
from shallowtomo.plans.adviser import FEWEST_SEQUENCES, MIRRORS, PERIOD, sequences_for

SHORT, LONG = 2, 12  # Ten more CZs leave a clear signal up to an error of 20%.
_Y, _Z = 2, 3
# Long sequences amplify an error, and short ones tell it from that of the readout.
_LENGTHS = (1, 3, 6, 10)
# The readout has two thirds of the shots. From a tenth of this many on, it knows enough to yield
# up to half of them to the channels.
_READOUT_SATED = 1_000_000


class Experiment:
    """For `num_qubits` and the CZs on `pairs`, within `shots`.

    `patterns` lists the settings that are bitstrings. `sequences[pair]` gives, for each setting
    that tests the pair, the codes of its one-qubit layers, with a CZ between each two.
    """

    def __init__(self, num_qubits: int, pairs: frozenset[Pair], shots: int, *, rich: bool) -> None:
        self.rich, rounds = rich, disjoint_rounds(pairs)
        self.sequences: dict[Pair, dict[int, Bytes]] = {pair: {} for pair in sorted(pairs)}
        patterns: list[tuple[int, ...]] = [(0, 0), (1, 1), (0, 1), (1, 0)]
        turns = [(r, length) for r in rounds for _ in range(MIRRORS) for length in (SHORT, LONG)]
        if rich:
            patterns = list(itertools.product((0, 1), repeat=min(PERIOD, num_qubits)))
            count = max(sequences_for(shots, len(rounds)), FEWEST_SEQUENCES)
            lengths = [SHORT, LONG] * MIRRORS + list(_LENGTHS * (count // len(_LENGTHS)))
            # Each kind is spread over the whole run, so that drift shows.
            turns = [(r, k) for k in np.random.default_rng(1).permutation(lengths) for r in rounds]
        circuits = [_flips(pattern, num_qubits, X) for pattern in patterns]
        stream = np.random.default_rng(0)
        for side_by_side, length in turns:
            for pair in side_by_side:
                self.sequences[pair][len(circuits)] = _layers(length, stream)
            circuits.append(
                [row for p in side_by_side for row in _rows(p, self.sequences[p][len(circuits)])]
            )
        self.patterns = list(range(len(patterns)))
        if rich:  # Again at the end, in other gates, since equal circuits are run as one.
            self.patterns += range(len(circuits), len(circuits) + len(patterns))
            circuits += [_flips(pattern, num_qubits, _Y) or [(_Z, 0, 0)] for pattern in patterns]
        for_gates = shots // 3
        if rich:
            for_gates += int(for_gates * min(max(shots / _READOUT_SATED - 0.1, 0), 1))
        each = np.full(len(circuits), max(for_gates // max(len(turns), 1), 1))
        each[self.patterns] = max((shots - len(turns) * each[0]) // len(self.patterns), 1)
        # Some services gather circuits of equal shots, which would bring the end to the start.
        each[self.patterns[len(patterns) :]] -= each[0] > 1
        if rich:
            each[: len(patterns)] += share_shots(max(shots - int(each.sum()), 0), len(patterns))
        ensemble = Ensemble.single_qubit("calibration", num_qubits)
        self.plan = Plan(ensemble, Circuits.from_lists(num_qubits, circuits), each)
        bits = [np.resize(pattern, num_qubits) for pattern in patterns * (1 + rich)]
        self.prepared = np.array(bits, dtype=np.uint8)


def _flips(pattern: Sequence[int], num_qubits: int, gate: int) -> list[tuple[int, int, int]]:
    return [(gate, q, q) for q in range(num_qubits) if pattern[q % len(pattern)]]


def disjoint_rounds(pairs: frozenset[Pair]) -> list[list[Pair]]:
    """Pairs that share no qubit run side by side, as they do in a plan."""
    rounds: list[list[Pair]] = []
    for pair in sorted(pairs, key=lambda pair: (pair[1] - pair[0], pair[0] % 2, pair)):
        for taken in rounds:
            if all(pair[0] not in other and pair[1] not in other for other in taken):
                taken.append(pair)
                break
        else:
            rounds.append([pair])
    return rounds


def _layers(length: int, stream: np.random.Generator) -> Bytes:
    """A mirror is a random circuit, then its inverse.

    A random Pauli in each layer keeps the way back from undoing coherent errors.
    """
    if length not in (SHORT, LONG):
        return stream.integers(CZ, size=(length + 1, 2)).astype(np.uint8)
    forward = stream.integers(CZ, size=(length // 2, 2))
    layers = np.concatenate([forward, [[IDENTITY, IDENTITY]], INVERSE[forward[::-1]]])
    return np.asarray(THEN[layers, stream.integers(4, size=layers.shape)])


def _rows(pair: Pair, layers: Bytes) -> list[tuple[int, int, int]]:
    rows: list[tuple[int, int, int]] = []
    for codes in layers.tolist():
        rows += [(code, q, q) for code, q in zip(codes, pair, strict=True) if code != IDENTITY]
        rows.append((CZ, *pair))
    return rows[:-1]
