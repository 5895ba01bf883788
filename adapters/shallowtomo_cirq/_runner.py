"""Building each setting's circuit and reading its result, whatever the backend."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
from numpy.typing import NDArray

from shallowtomo.hooks import Device, Gate, InputError, Runner, euler_angles

KEY = "shallowtomo"

_NAMED = {"h": cirq.H, "s": cirq.S, "sdg": cirq.S**-1, "x": cirq.X, "y": cirq.Y, "z": cirq.Z}


class Step(NamedTuple):
    """An operation, with numbers for its first and last qubit: a Cirq qubit is slow to hash."""

    operation: Any
    first: int
    last: int


class CirqRunner(Runner):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._numbers: dict[Any, int] = {}

    def translate(self, gate: Gate) -> Sequence[Step]:
        numbers = [self._numbers.setdefault(qubit, len(self._numbers)) for qubit in gate.qubits]
        return [Step(cirq.GateOperation(self._native(gate), gate.qubits), numbers[0], numbers[-1])]

    def _native(self, gate: Gate) -> Any:
        if len(gate.qubits) == 2:
            return cirq.CZ
        return phased_xz(gate.matrix) if gate.word is None else _clifford(gate.word)

    def circuit(self, operations: Sequence[Any]) -> Any:
        return cirq.Circuit.from_moments(*_moments(operations))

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
    """PhasedXZ(x, z, a) is Z^(z + a) X^x Z^-a, and Ry is X turned by a quarter about Z."""
    theta, phi, lam = (angle / np.pi for angle in euler_angles(matrix))
    return cirq.PhasedXZGate(x_exponent=theta, z_exponent=phi + lam, axis_phase_exponent=0.5 - lam)


def _moments(steps: Sequence[Step]) -> list[Any]:
    """Each operation as early as it can go, in moments of only one-qubit or only two-qubit gates.

    A moment lasts as long as its slowest gate, on Google's hardware and in its noise models.
    """
    layers: dict[int, list[Any]] = {}
    free: dict[int, int] = {}
    for operation, a, b in steps:
        # Even layers hold the one-qubit gates.
        layer = (free.get(a, 0) + 1) & ~1 if a == b else max(free.get(a, 0), free.get(b, 0)) | 1
        free[a] = free[b] = layer + 1
        layers.setdefault(layer, []).append(operation)
    return [cirq.Moment.from_ops(*layers[layer]) for layer in sorted(layers)]


def read_result(result: Any) -> NDArray[Any]:
    """Our own key if it is there, and else every key in the order of measurement.

    `records` works where a key was measured twice, which `measurements` does not.
    """
    records = result.records
    if not records:
        raise InputError("This Cirq result has no measurements.")
    if KEY in records:
        return np.asarray(records[KEY][:, -1, :])
    return np.concatenate([bits[:, -1, :] for bits in records.values()], axis=1)
