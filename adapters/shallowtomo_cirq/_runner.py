"""Building each setting's circuit and reading its result, whatever the backend."""

import functools
import itertools
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from shallowtomo.hooks import (
    Device,
    Gate,
    InputError,
    Marked,
    Outcomes,
    Pause,
    Preparation,
    Runner,
    euler_angles,
)

KEY = "shallowtomo"
_MARK = re.compile(rf"{KEY}_\d\w+")
_NAMED = {"h": cirq.H, "s": cirq.S, "sdg": cirq.S**-1, "x": cirq.X, "y": cirq.Y, "z": cirq.Z}


class Step(NamedTuple):
    """An operation, with numbers for its first and last qubit: a Cirq qubit is slow to hash."""

    operation: Any
    first: int
    last: int


class _Hold(NamedTuple):
    """A barrier or a wait, with the numbers of its qubits."""

    pause: Pause
    numbers: list[int]


class CirqRunner(Runner):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._numbers: dict[Any, int] = {}

    def translate(self, gate: Gate) -> Sequence[Step]:
        return [self._step(self._native(gate), gate.qubits)]

    def _step(self, gate: Any, qubits: Sequence[Any]) -> Step:
        numbers = [self._numbers.setdefault(qubit, len(self._numbers)) for qubit in qubits]
        return Step(cirq.GateOperation(gate, qubits), numbers[0], numbers[-1])

    def joined(self, first: Any, second: Any) -> Any:
        return cirq.Circuit.from_moments(*first.moments, *second.moments)

    def pause(self, pause: Pause) -> Sequence[Any] | None:
        numbers = [self._numbers.setdefault(qubit, len(self._numbers)) for qubit in pause.qubits]
        if pause.kind in ("barrier", "wait"):
            return [_Hold(pause, numbers)]
        gate = {"idle": cirq.I, "reset": cirq.ResetChannel()}.get(pause.kind)
        if gate is None or not self._accepts(operation := gate.on(*pause.qubits)):
            return None
        return [Step(operation, numbers[0], numbers[0])]

    def _accepts(self, op: Any) -> bool:
        return not isinstance(op.gate, cirq.ResetChannel)

    def marked(self, circuit: Any, mark: str) -> Any:
        (readout,) = circuit[-1]
        circuit[-1] = cirq.Moment(cirq.measure(*readout.qubits, key=mark))
        return circuit

    def compile(
        self, preparation: Preparation, measured: Sequence[Any], layout: Sequence[Any] | None
    ) -> Any:
        """The gates and the moments stay, for a noise model goes by both."""
        places = dict(zip(measured, layout or measured, strict=True))
        others = [qubit for qubit in preparation.qubits if qubit not in places]
        taken = {*places.values(), *others}
        spare = (qubit for qubit in map(cirq.LineQubit, itertools.count()) if qubit not in taken)
        places |= {qubit: next(spare) for qubit in others if qubit in places.values()}
        return preparation.circuit.transform_qubits(places) if layout else preparation.circuit

    def _native(self, gate: Gate) -> Any:
        if len(gate.qubits) == 2:
            return cirq.CZ
        return phased_xz(gate.matrix) if gate.word is None else _clifford(gate.word)

    def circuit(self, operations: Sequence[Any]) -> Any:
        return cirq.Circuit.from_moments(*_scheduled(operations))

    def builder(self, preparation: Any, measured: Sequence[Any]) -> Callable[[Sequence[Any]], Any]:
        # Cirq has no barrier and no sampler recompiles, so separate moments are the fence.
        before = preparation.moments
        readout = cirq.Moment(cirq.measure(*measured, key=KEY))
        return lambda operations: cirq.Circuit.from_moments(*before, *_moments(operations), readout)


@functools.cache
def _clifford(word: tuple[str, ...]) -> Any:
    if len(word) == 1:
        return _NAMED[word[0]]
    return phased_xz(cirq.dot(np.eye(2), *(cirq.unitary(_NAMED[name]) for name in word[::-1])))


def phased_xz(matrix: Any) -> Any:
    x, z, axis = phased_exponents(*euler_angles(matrix))
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)


def phased_exponents(theta: Any, phi: Any, lam: Any) -> tuple[Any, Any, Any]:
    """PhasedXZ(x, z, a) is Z^(z + a) X^x Z^-a, and Ry is X turned by a quarter about Z."""
    return theta / np.pi, phi / np.pi + lam / np.pi, 0.5 - lam / np.pi


def _scheduled(steps: Sequence[Step | _Hold]) -> list[Any]:
    """Waits that overlap in time share their moments, in each of which every qubit waits."""
    clocks: dict[int, int] = {}
    phases: dict[int, list[Step]] = {}
    waits = []
    for step in steps:
        numbers = step.numbers if isinstance(step, _Hold) else [step.first, step.last]
        now = end = max(clocks.get(number, 0) for number in numbers)
        if isinstance(step, Step):
            phases.setdefault(now, []).append(step)
        elif picos := round(step.pause.length * 1e12):
            end += picos
            waits.append((now, end, *step.pause.qubits))
        else:
            phases.setdefault(now, []).extend(
                Step(None, a, b) for a, b in itertools.pairwise([*numbers, *numbers[::-1]])
            )
        clocks |= dict.fromkeys(numbers, end)
    times = sorted({*phases, *(time for start, end, _ in waits for time in (start, end))})
    moments = []
    for now, later in itertools.zip_longest(times, times[1:]):
        moments += _moments(phases.get(now, []))
        if waiting := [qubit for start, end, qubit in waits if start <= now < end]:
            moments.append(cirq.Moment(cirq.wait(qubit, picos=later - now) for qubit in waiting))
    return moments


def _moments(steps: Sequence[Step]) -> list[Any]:
    """Each operation as early as it can go, in moments of only one-qubit or only two-qubit gates.

    A moment lasts as long as its slowest gate, on Google's hardware and in its noise models.
    """
    layers: dict[int, list[Any]] = {}
    free: dict[int, int] = {}
    for operation, a, b in steps:
        if operation is None:  # A barrier.
            free[a] = free[b] = max(free.get(a, 0), free.get(b, 0))
            continue
        # Even layers hold the one-qubit gates.
        layer = (free.get(a, 0) + 1) & ~1 if a == b else max(free.get(a, 0), free.get(b, 0)) | 1
        free[a] = free[b] = layer + 1
        layers.setdefault(layer, []).append(operation)
    return [cirq.Moment.from_ops(*layers[layer]) for layer in sorted(layers)]


def read_result(result: Any, keys: Collection[str] | None = None) -> Outcomes:
    """Our own key and then the preparation's, if ours is there. Else every key, as measured.

    `keys` are those that hold bits, where known: a channel's holds the number of an operator.
    `records` works where a key was measured twice, which `measurements` does not. The last counts.
    """
    last = {key: np.asarray(bits[:, -1, :]) for key, bits in result.records.items()}
    if not last:
        raise InputError("This Cirq result has no measurements.")
    ours = KEY if KEY in last else next(filter(_MARK.fullmatch, last), None)
    if ours is None:
        return np.concatenate(list(last.values()), axis=1)
    if keys is None:
        keys = [key for key, bits in last.items() if bits.max(initial=0) <= 1]
    own = {key: last[key] for key in sorted(last) if key != ours and key in keys}
    names = [
        key if bits.shape[1] == 1 else f"{key}[{place}]"
        for key, bits in own.items()
        for place in range(bits.shape[1])
    ]
    if ours == KEY and not own:
        return last[ours]
    rows = np.concatenate([last[ours], *own.values()], axis=1)
    return Marked(rows, None if ours == KEY else ours, records=names)
