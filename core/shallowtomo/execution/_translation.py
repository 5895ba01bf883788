"""From neutral gates to a backend's own operations, one distinct gate at a time."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from shallowtomo._arrays import Complexes, Ints
from shallowtomo.clifford import _gates
from shallowtomo.clifford._circuits import Circuits
from shallowtomo.hooks._gate import Gate, clifford_code
from shallowtomo.hooks._runner import Runner
from shallowtomo.hooks._synthesis import decompose

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class _Memo(dict[_Key, _Value]):
    """Unlike functools.cache, a hit is a plain subscript, and this is the innermost loop."""

    def __init__(self, compute: Callable[[_Key], _Value]) -> None:
        self._compute = compute

    def __missing__(self, key: _Key) -> _Value:
        value = self[key] = self._compute(key)
        return value


def lowered(gates: Iterable[Gate]) -> list[Gate]:
    """The same circuit in one-qubit gates and CZs."""
    result = []
    for gate in gates:
        if len(gate.qubits) == 1 or gate.name == "cz":
            result.append(gate)
        elif gate.qubits:
            result += decompose(gate)
    return result


class Merger:
    """Multiplies runs of one-qubit gates. Equal products are one object, so they can be cached."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, int | bytes], Gate] = {}
        self._identities: set[Gate] = set()
        self._products: _Memo[tuple[Gate | None, Gate], Gate] = _Memo(self._product)

    def single(self, matrix: Complexes, qubit: Any) -> Gate:
        code = clifford_code(matrix)
        key = (qubit, (np.round(matrix, 13) + 0).tobytes() if code is None else code)
        if key not in self._known:
            self._known[key] = Gate(matrix if code is None else _gates.MATRICES[code], (qubit,))
            if code == _gates.IDENTITY:
                self._identities.add(self._known[key])
        return self._known[key]

    def _product(self, pair: tuple[Gate | None, Gate]) -> Gate:
        first, second = pair
        matrix = np.asarray(second.matrix, dtype=np.complex128)
        return self.single(matrix if first is None else matrix @ first.matrix, second.qubits[0])

    def merge(self, gates: Iterable[Gate]) -> list[Gate]:
        merged = []
        pending: dict[Any, Gate] = {}
        for gate in gates:
            if len(gate.qubits) == 1:
                (qubit,) = gate.qubits
                pending[qubit] = self._products[pending.get(qubit), gate]
            else:
                merged += [pending.pop(qubit) for qubit in gate.qubits if qubit in pending]
                merged.append(gate)
        merged += pending.values()
        return [gate for gate in merged if gate not in self._identities]


class Translator:
    """Gives a runner's operations for a preparation's gates, and for a plan's circuits.

    Entangling gates are translated one for one and never cancelled, as calibration relies on
    repeated CZs.
    """

    def __init__(self, runner: Runner, measured: Sequence[Any]) -> None:
        self._measured = measured
        self._merger = Merger()
        self._entangled: _Memo[tuple[Any, ...], Sequence[Gate]] = _Memo(
            lambda pair: runner.entangle(*pair)
        )
        self._operations: _Memo[Gate, Sequence[Any]] = _Memo(runner.translate)
        self._rows: _Memo[int, Sequence[Gate]] = _Memo(self._row)

    def native(self, gates: Iterable[Gate]) -> list[Gate]:
        """One-qubit gates and CZs as one-qubit gates and the device's entangling gate."""
        return self._merger.merge(
            part
            for gate in gates
            for part in (self._entangled[gate.qubits] if gate.name == "cz" else (gate,))
        )

    def operations(self, gates: Iterable[Gate]) -> list[Any]:
        operations = self._operations
        return [operation for gate in gates for operation in operations[gate]]

    def tails(self, circuits: Circuits, indices: Ints) -> list[list[Gate]]:
        chosen = circuits.take(indices)
        keys = (chosen.gates.astype(np.int64) @ [1 << 16, 1 << 8, 1]).tolist()
        bounds, rows = chosen.offsets.tolist(), self._rows
        spans = itertools.pairwise(bounds)
        if all(len(rows[key]) == 1 for key in set(keys)):  # The plan's own gates are merged.
            gates = [rows[key][0] for key in keys]
            return [gates[start:stop] for start, stop in spans]
        return [self._merger.merge(g for key in keys[a:b] for g in rows[key]) for a, b in spans]

    def _row(self, key: int) -> Sequence[Gate]:
        code, a, b = key >> 16, self._measured[key >> 8 & 255], self._measured[key & 255]
        if code == _gates.CZ:
            return self._entangled[a, b]
        return [] if code == _gates.IDENTITY else [self._merger.single(_gates.MATRICES[code], a)]
