"""From neutral gates to a backend's own operations, one distinct gate at a time."""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from shallowtomo._arrays import AnyArray, Complexes
from shallowtomo._errors import InputError
from shallowtomo.clifford import Circuits, _gates
from shallowtomo.execution.compiling._synthesis import decompose
from shallowtomo.hooks import Gate, Pause, Runner, is_pulse_train
from shallowtomo.hooks._gate import clifford_code
from shallowtomo.hooks._pause import Step, is_pulse

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_Step = TypeVar("_Step", bound=Step)


class _Memo(dict[_Key, _Value]):
    """Unlike functools.cache, a hit is a plain subscript, and this is the innermost loop."""

    def __init__(self, compute: Callable[[_Key], _Value]) -> None:
        self._compute = compute

    def __missing__(self, key: _Key) -> _Value:
        value = self[key] = self._compute(key)
        return value


def lowered(steps: Iterable[Step], measured: Collection[Any]) -> list[Step]:
    """The same circuit in one-qubit gates, CZs and the pauses of those qubits that matter."""
    steps = list(steps)
    used = {*measured, *(q for step in steps if isinstance(step, Gate) for q in step.qubits)}
    trains = _in_pulse_trains(steps)
    result: list[Step] = []
    for place, step in enumerate(steps):
        if isinstance(step, Pause):
            kept = tuple(qubit for qubit in step.qubits if qubit in used)
            result += [replace(step, qubits=kept)] if kept else []
        elif place in trains:
            result += [Pause("barrier", step.qubits), step, Pause("barrier", step.qubits)]
        else:
            result += decompose(step)
    return result


def _in_pulse_trains(steps: Sequence[Step]) -> set[int]:
    runs: list[dict[int, Complexes]] = []
    current: dict[Any, dict[int, Complexes]] = {}
    for place, step in enumerate(steps):
        if isinstance(step, Gate) and len(step.qubits) == 1:
            current.setdefault(step.qubits[0], {})[place] = step.matrix
        else:
            runs += [current.pop(qubit) for qubit in step.qubits if qubit in current]
    trains = (run for run in (*runs, *current.values()) if is_pulse_train(list(run.values())))
    return {place for run in trains for place, matrix in run.items() if is_pulse(matrix)}


def on_qubits(step: Step, places: Mapping[Any, Any]) -> Step:
    return replace(step, qubits=tuple(places[qubit] for qubit in step.qubits))


class Merger:
    """Multiplies runs of one-qubit gates. Equal products are one object, so they can be cached."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, int | bytes], Gate] = {}
        self._made: set[Gate] = set()
        self._identities: set[Gate] = set()
        self._products: _Memo[tuple[Gate | None, Gate], Gate] = _Memo(self._product)

    def single(self, matrix: Complexes, qubit: Any) -> Gate:
        code = clifford_code(matrix)
        key = (qubit, (np.round(matrix, 13) + 0).tobytes() if code is None else code)
        if key not in self._known:
            self._known[key] = Gate(matrix if code is None else _gates.MATRICES[code], (qubit,))
            self._made.add(self._known[key])
            if code == _gates.IDENTITY:
                self._identities.add(self._known[key])
        return self._known[key]

    def _product(self, pair: tuple[Gate | None, Gate]) -> Gate:
        first, second = pair
        if first is None and second in self._made:
            return second
        matrix = np.asarray(second.matrix, dtype=np.complex128)
        return self.single(matrix if first is None else matrix @ first.matrix, second.qubits[0])

    def merge(self, gates: Iterable[_Step]) -> list[_Step | Gate]:
        merged: list[_Step | Gate] = []
        pending: dict[Any, Gate] = {}
        for gate in gates:
            if len(gate.qubits) == 1 and isinstance(gate, Gate):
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
        self._runner = runner
        self._operations: _Memo[Step, Sequence[Any]] = _Memo(self._translated)
        self._drops_phases = type(runner).translate_last is not Runner.translate_last
        self._last: _Memo[Gate, Sequence[Any]] = _Memo(runner.translate_last)
        self._rows: _Memo[int, Sequence[Gate]] = _Memo(self._row)

    def native(self, steps: Iterable[Step]) -> list[Step]:
        """With the device's entangling gate for CZ. A pause that it cannot make is refused."""
        parts: list[Step] = []
        started: set[Any] = set()
        for step in steps:
            if isinstance(step, Gate):
                started.update(step.qubits)
                parts += self._entangled[step.qubits] if step.name == "cz" else [step]
                continue
            harmless = step.kind in ("idle", "reset") and started.isdisjoint(step.qubits)
            if not (harmless or step.kind == "barrier" or self._operations[step]):
                what = {"wait": f"wait of {step.length:g} s", "dt": f"delay of {step.length:g} dt"}
                raise InputError(
                    f"The preparation's {what.get(step.kind, 'idle gate')} shapes its state, and "
                    f"{self._runner.device.name} has no such operation. Remove it, or use a "
                    "backend of the preparation's own framework."
                )
            parts.append(step)
        return self._merger.merge(parts)

    def _translated(self, step: Step) -> Sequence[Any]:
        if isinstance(step, Pause):
            return self._runner.pause(step) or []
        return self._runner.translate(step)

    def operations(self, gates: Iterable[Step]) -> list[Any]:
        operations = self._operations
        return [operation for gate in gates for operation in operations[gate]]

    def measuring(self, tail: Sequence[Gate]) -> list[Any]:
        """`operations` for gates that the readout follows."""
        if not self._drops_phases:
            return self.operations(tail)
        ends = {qubit: place for place, gate in enumerate(tail) for qubit in gate.qubits}
        last = {place for place in ends.values() if len(tail[place].qubits) == 1}
        return [
            operation
            for place, gate in enumerate(tail)
            for operation in (self._last if place in last else self._operations)[gate]
        ]

    def tails(self, circuits: Circuits, flips: AnyArray | None = None) -> list[list[Gate]]:
        """Each circuit's native gates, and X where `flips` says. One-qubit gates are merged."""
        keys = (circuits.gates.astype(np.int64) @ [1 << 32, 1 << 16, 1]).tolist()
        rows, spans = self._rows, itertools.pairwise(circuits.offsets.tolist())
        is_plain = flips is None and circuits.rotations is None and _is_merged(circuits)
        if is_plain and all(len(rows[key]) == 1 for key in set(keys)):
            gates = [rows[key][0] for key in keys]
            return [gates[start:stop] for start, stop in spans]
        tails = [[gate for key in keys[a:b] for gate in rows[key]] for a, b in spans]
        if circuits.rotations is not None:
            for tail, matrices in zip(tails, circuits.rotations, strict=True):
                tail += map(self._merger.single, matrices, self._measured)
        if flips is not None:
            flipping = [self._merger.single(_gates.MATRICES[_gates.X], q) for q in self._measured]
            for tail, row in zip(tails, flips.tolist(), strict=True):
                tail += itertools.compress(flipping, row)
        return list(map(self._merger.merge, tails))

    def _row(self, key: int) -> Sequence[Gate]:
        code, positions = key >> 32, (key >> 16 & 0xFFFF, key & 0xFFFF)
        # CZ is symmetric and its native form may not be. A calibration must see the run's own.
        a, b = (self._measured[position] for position in sorted(positions))
        if code == _gates.CZ:
            return self._entangled[a, b]
        return [] if code == _gates.IDENTITY else [self._merger.single(_gates.MATRICES[code], a)]


def _is_merged(circuits: Circuits) -> bool:
    """Whether no qubit has two one-qubit gates in succession."""
    gates = circuits.gates
    owners = np.repeat(np.arange(len(circuits)), np.diff(circuits.offsets))
    single = gates[:, 0] != _gates.CZ
    wires = (owners[:, None] * circuits.num_qubits + gates[:, 1:]).ravel()
    events = np.column_stack([np.ones_like(single), ~single]).ravel()
    order = np.argsort(wires[events], kind="stable")
    wires, single = wires[events][order], np.repeat(single, 2)[events][order]
    return not (single[1:] & single[:-1] & (wires[1:] == wires[:-1])).any()
