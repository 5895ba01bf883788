"""Building each setting's tape, and running tapes on a PennyLane device."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.ops import MidMeasure

from shallowtomo.hooks import (
    Device,
    Gate,
    InputError,
    Limits,
    Outcomes,
    Preparation,
    Runner,
    euler_angles,
    require_memory,
)

# Every device takes these, while default.clifford refuses RX(π/2) and SX.
_NAMED = {
    "h": qml.Hadamard,
    "s": qml.S,
    "sdg": lambda wire: qml.adjoint(qml.S(wire)),
    "x": qml.PauliX,
    "y": qml.PauliY,
    "z": qml.PauliZ,
}
_OWN_PACKAGES = ("pennylane", "pennylane_lightning")
_LOCAL_PACKAGES = (*_OWN_PACKAGES, "pennylane_cirq", "pennylane_qrack", "pennylane_qulacs")
_LOCAL_DEVICES = ("qiskit.aer", "qiskit.basicsim")
_DENSE = {"DefaultQubit": 1, "LightningQubit": 1, "DefaultMixed": 2}  # A vector, or a matrix.
_MOST_AMPLITUDE_BITS = 20
_BYTES_PER_AMPLITUDE = 32


class DeviceRunner(Runner):
    def __init__(self, backend: Any, name: str | None = None) -> None:
        super().__init__(_describe(backend, name or backend.name))
        self._backend = backend

    def translate(self, gate: Gate) -> Sequence[Any]:
        wires = qml.wires.Wires(list(gate.qubits))
        with qml.QueuingManager.stop_recording():
            if len(wires) == 2:
                return [qml.CZ(wires)]
            if gate.word is not None:
                return [_NAMED[name](wires) for name in gate.word]
            theta, phi, lam = euler_angles(gate.matrix)
            turns = [(qml.RZ, lam), (qml.RY, theta), (qml.RZ, phi)]
            return [rotation(angle, wires) for rotation, angle in turns if angle]

    def circuit(self, operations: Sequence[Any]) -> Any:
        return list(operations)

    def compile(
        self, preparation: Preparation, measured: Sequence[Any], layout: Sequence[Any] | None
    ) -> Any:
        if layout is None:
            return preparation.circuit
        places = dict(zip(measured, layout, strict=True))
        if not set(preparation.qubits) <= set(places):
            return None
        (tape,), _ = qml.map_wires(qml.tape.QuantumScript(preparation.circuit), places)
        return tape.operations

    def builder(self, preparation: Any, measured: Sequence[Any]) -> Callable[[Sequence[Any]], Any]:
        wires = list(dict.fromkeys([*(w for op in preparation for w in op.wires), *measured]))
        declared = self._backend.wires
        if declared is not None and not set(wires) <= set(declared):
            raise InputError(
                f"The run needs the wires {wires}, but {self.device.name} has {list(declared)}. "
                "Make the device with those wires, or place the measured ones with layout=."
            )
        with qml.QueuingManager.stop_recording():
            before = [*preparation, qml.Barrier(wires)]
            # The Braket plugin refuses sample(wires=...), so counts is the portable measurement.
            counts = [qml.counts(wires=list(measured))]
        return lambda tail: qml.tape.QuantumScript([*before, *tail], counts, trainable_params=[])

    def with_shots(self, circuit: Any, shots: int) -> Any:
        return qml.tape.QuantumScript(
            circuit.operations, circuit.measurements, shots=shots, trainable_params=[]
        )

    def run(
        self, circuits: Sequence[Any], shots: Sequence[int], seed: int | None
    ) -> Sequence[Outcomes]:
        backend, method = self._backend, None
        if seed is not None and _package(backend) in _OWN_PACKAGES:
            backend = _reseeded(backend, seed)
        if sides := _DENSE.get(type(backend).__name__):
            size = len(circuits[0].wires)
            spare = sum(isinstance(op, MidMeasure) for op in circuits[0].operations)
            # Unless each mid-circuit measurement is traded for a spare wire, a simulator starts
            # over for each shot. default.mixed always trades, and may run out of wires.
            if spare and (sides == 2 or size + spare <= _MOST_AMPLITUDE_BITS):
                backend, method, size = _with_any_wires(backend), "deferred", size + spare
            require_memory(
                _BYTES_PER_AMPLITUDE * 2.0 ** min(size * sides, 1000),
                f"{backend.name} on {size} wires",
                'For a Clifford circuit, use qml.device("default.clifford").',
            )
        tapes = list(map(self.with_shots, circuits, shots))
        try:
            with qml.QueuingManager.stop_recording():
                results = qml.execute(
                    tapes, backend, diff_method=None, cache=False, mcm_method=method
                )
        except qml.exceptions.DeviceError as error:
            raise InputError(f"{self.device.name} cannot run this circuit: {error}") from error
        return list(results)


class DefaultRunner(DeviceRunner):
    """default.qubit, or default.mixed if the preparation has noise."""

    def __init__(self) -> None:
        super().__init__(qml.device("default.qubit", seed=None))

    def builder(self, preparation: Any, measured: Sequence[Any]) -> Callable[[Sequence[Any]], Any]:
        mixed = qml.operation.Channel | qml.QubitDensityMatrix
        if any(isinstance(getattr(op, "base", op), mixed) for op in preparation):
            self._backend = qml.device("default.mixed", seed=None)
        return super().builder(preparation, measured)


class NoisyRunner(DeviceRunner):
    """0.5% depolarising error on each two-qubit gate, and 0.5% readout flips."""

    def __init__(self) -> None:
        super().__init__(qml.device("default.mixed", seed=None), name="pennylane:noisy")

    def run(
        self, circuits: Sequence[Any], shots: Sequence[int], seed: int | None
    ) -> Sequence[Outcomes]:
        with qml.QueuingManager.stop_recording():
            noisy = list(map(_with_noise, circuits))
        return super().run(noisy, shots, seed)


def _with_noise(tape: Any) -> Any:
    operations = []
    for op in tape.operations:
        operations.append(op)
        if len(op.wires) == 2 and not isinstance(op, qml.Barrier | qml.operation.Channel):
            operations.append(_depolarising(op.wires))
    # The device's own readout_prob fails as soon as there are shots.
    operations += [qml.BitFlip(0.005, wires=[wire]) for wire in tape.measurements[0].wires]
    return qml.tape.QuantumScript(operations, tape.measurements)


@functools.cache
def _depolarising(wires: Any) -> Any:
    paulis = [kind.compute_matrix() for kind in (qml.Identity, qml.X, qml.Y, qml.Z)]
    chances = [1 - 0.005] + [0.005 / 15] * 15
    products = [np.kron(first, second) for first in paulis for second in paulis]
    kraus = [np.sqrt(chance) * product for chance, product in zip(chances, products, strict=True)]
    return qml.QubitChannel(kraus, wires=wires)


def _package(backend: Any) -> str:
    device = getattr(backend, "target_device", backend)
    return type(device).__module__.partition(".")[0]


def _describe(backend: Any, name: str) -> Device:
    """PennyLane does not say which devices are remote, so a vendor's plugin is taken to be.

    Each job is then one circuit, since a failure would take the rest of its batch with it.
    """
    package = _package(backend)
    remote = (
        package.startswith("pennylane_")
        and package not in _LOCAL_PACKAGES
        and getattr(backend, "short_name", name) not in _LOCAL_DEVICES
    )
    wires = None if backend.wires is None else list(backend.wires)
    limits = Limits(max_circuits=1 if remote else 50)
    identity = _machine(backend) if remote else ""
    return Device(name=name, identity=identity, remote=remote, qubits=wires, limits=limits)


def _machine(backend: Any) -> str:
    """A plugin has one name for all of its vendor's machines, and takes one as `backend`."""
    machine = getattr(backend, "backend", None)
    name = getattr(machine, "name", machine)
    return name if isinstance(name, str) else ""


def _reseeded(backend: Any, seed: int) -> Any:
    """PennyLane takes a seed only when a device is made, so this is a copy."""
    backend = copy.copy(backend)
    backend._rng = np.random.default_rng(seed)
    if hasattr(backend, "_statevector"):  # Lightning's holds on to the generator of its first use.
        backend._statevector = None
    return backend


def _with_any_wires(backend: Any) -> Any:
    backend = copy.copy(backend)
    backend._wires = backend._wire_map = None
    return backend
