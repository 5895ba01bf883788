"""Finished circuits: any input, the compiled preparation, a setting's gates, and the readout."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from shallowtomo._arrays import AnyArray, Ints
from shallowtomo.clifford import CZ, IDENTITY, Circuits
from shallowtomo.execution.compiling._compiled import Compiled
from shallowtomo.execution.compiling._translation import Translator
from shallowtomo.hooks import Adapter, Gate, Pause, Runner, Sweep, euler_angles

_Builder: TypeAlias = Callable[[Sequence[Any]], Any]


class Assembled(NamedTuple):
    """A circuit, or a sweep of `points` circuits that each have so many gates. `make` builds it."""

    make: Callable[[], Any]
    gates: int
    entangling: int
    points: int = 1


class _Template(NamedTuple):
    """`entanglers` with a slot before each on both its qubits, and one at each qubit's end."""

    operations: list[Any]
    slots: int
    entanglers: int


class Assembler:
    """Builds the circuits of one compiled preparation, one by one or as templates."""

    def __init__(self, runner: Runner, measured: Sequence[Any], compiled: Compiled) -> None:
        self._runner = runner
        self._measured = measured
        self._compiled = compiled
        self._tails = Translator(runner, measured)
        self._heads = Translator(runner, compiled.starts)
        self._native = self._tails.native(compiled.steps)
        self._body = self._tails.operations(self._native)
        self._builders: dict[object, _Builder] = {}
        self._angles: dict[Gate | None, tuple[float, float, float]] = {None: (0.0, 0.0, 0.0)}

    def own_gates(self, adapter: Adapter) -> tuple[int, int]:
        """All the gates of the preparation, and those on more than one qubit."""
        if self._compiled.circuit is not None:
            sizes = list(adapter.gate_sizes(self._compiled.circuit))
            return len(sizes), sum(size > 1 for size in sizes)
        gates = [step for step in self._native if isinstance(step, Gate)]
        return len(self._tails.operations(gates)), _entangling(gates)

    def plain(self, circuits: Circuits, flips: AnyArray | None = None) -> list[Assembled]:
        assembled = []
        for head, tail in self._gates(circuits, flips):
            before = None if head is None else self._heads.operations(head)
            after = self._tails.measuring(tail)
            make = partial(self._finished, None if head is None else tuple(head), before, after)
            gates = len(before or ()) + len(after)
            assembled.append(Assembled(make, gates, _entangling(head or ()) + _entangling(tail)))
        return assembled

    def swept(self, circuits: Circuits, flips: AnyArray | None = None) -> Assembled:
        """Circuits that have one `cz_patterns` entry, as one template and a row of angles each."""
        points = self._gates(circuits, flips)
        starts, (first_head, first_tail) = self._compiled.starts, points[0]
        before = _Template([], 0, 0)
        if first_head is not None:
            before = self._template(self._heads, first_head, starts, 0, last=False)
        ends = self._measured
        if self._runner.device.bare_idles:
            busy = {qubit for _, tail in points for gate in tail for qubit in gate.qubits}
            ends = [qubit for qubit in ends if qubit in busy]
        after = self._template(self._tails, first_tail, ends, before.slots, last=True)
        slots: list[Gate | None] = []
        for head, tail in points:
            slots += [] if head is None else _slot_gates(head, starts)
            slots += _slot_gates(tail, ends)
        numbers = {gate: number for number, gate in enumerate(dict.fromkeys(slots))}
        self._angles |= {g: euler_angles(g.matrix) for g in numbers if g and g not in self._angles}
        table = np.array([self._angles[gate] for gate in numbers]).reshape(-1, 3)
        angles = table[list(map(numbers.__getitem__, slots))]
        angles = angles.reshape(len(points), before.slots + after.slots, 3)

        def make() -> Sweep:
            head = None if first_head is None else before.operations
            return Sweep(self._builder(head)(after.operations), angles)

        gates = len(before.operations) + len(after.operations)
        return Assembled(make, gates, before.entanglers + after.entanglers, len(points))

    def _gates(
        self, circuits: Circuits, flips: AnyArray | None
    ) -> list[tuple[list[Gate] | None, list[Gate]]]:
        tails = self._tails.tails(circuits, flips)
        if circuits.inputs is None:
            return [(None, tail) for tail in tails]
        return list(zip(self._heads.tails(circuits.inputs), tails, strict=True))

    def _template(
        self,
        translator: Translator,
        gates: Sequence[Gate],
        qubits: Sequence[Any],
        first: int,
        *,
        last: bool,
    ) -> _Template:
        entanglers = [gate for gate in gates if len(gate.qubits) > 1]
        numbers = itertools.count(first)
        operations: list[Any] = []
        for gate in entanglers:
            for qubit in gate.qubits:
                operations += self._runner.slot(qubit, next(numbers), False)
            operations += translator.operations([gate])
        for qubit in qubits:
            operations += self._runner.slot(qubit, next(numbers), last)
        return _Template(operations, next(numbers) - first, len(entanglers))

    def _finished(self, key: object, before: list[Any] | None, after: list[Any]) -> Any:
        if key not in self._builders:
            self._builders[key] = self._builder(before)
        return self._builders[key](after)

    def _builder(self, before: list[Any] | None) -> _Builder:
        runner, own = self._runner, self._compiled.circuit
        if before is None:
            preparation = runner.circuit(self._body) if own is None else own
        else:
            fence = self._heads.operations([Pause("barrier", tuple(self._compiled.starts))])
            preparation = runner.circuit([*before, *fence, *self._body])
            if own is not None:
                preparation = runner.joined(preparation, own)
        return runner.builder(preparation, self._measured)


def _entangling(gates: Iterable[Gate]) -> int:
    return sum(len(gate.qubits) > 1 for gate in gates)


def _slot_gates(gates: Sequence[Gate], qubits: Sequence[Any]) -> list[Gate | None]:
    """What each slot of the template holds. The gates are merged, so it is at most one."""
    slots: list[Gate | None] = []
    pending: dict[Any, Gate] = {}
    for gate in gates:
        if len(gate.qubits) == 1:
            pending[gate.qubits[0]] = gate
        else:
            slots += [pending.pop(qubit, None) for qubit in gate.qubits]
    return [*slots, *map(pending.get, qubits)]


def cz_patterns(circuits: Circuits, *, by_idles: bool = False) -> Ints:
    """A number for each circuit, which is shared by those with the same CZs in the same order.

    With `by_idles` they must also have one-qubit gates on the same qubits.
    """
    parts = [_entangled_pairs(stage) for stage in (circuits.inputs, circuits) if stage is not None]
    if by_idles:
        parts.append(_busy_qubits(circuits))
    numbers: dict[tuple[bytes, ...], int] = {}
    keys = zip(*parts, strict=True)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def _busy_qubits(circuits: Circuits) -> list[bytes]:
    (rows,) = (circuits.gates[:, 0] != IDENTITY).nonzero()
    busy = np.zeros((len(circuits), circuits.num_qubits), dtype=bool)
    busy[np.searchsorted(circuits.offsets, rows, side="right") - 1, circuits.gates[rows, 1]] = True
    return [row.tobytes() for row in busy]


def _entangled_pairs(circuits: Circuits) -> list[bytes]:
    (rows,) = (circuits.gates[:, 0] == CZ).nonzero()
    content = np.sort(circuits.gates[rows, 1:], axis=1).astype(np.uint16).tobytes()
    bounds = (4 * np.searchsorted(rows, circuits.offsets)).tolist()
    return [content[start:stop] for start, stop in itertools.pairwise(bounds)]
