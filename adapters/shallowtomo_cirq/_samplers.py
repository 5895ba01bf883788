"""Running on a plain `cirq.Sampler`, which takes a circuit as it was written."""

from collections.abc import Callable, Sequence
from typing import Any

import cirq
import numpy as np

from shallowtomo.hooks import Device, Limits, Outcomes
from shallowtomo_cirq._runner import CirqRunner, read_result, reseeded

_MOST_AMPLITUDE_BITS = 20


class SamplerRunner(CirqRunner):
    def __init__(self, sampler: Any, name: str | None = None) -> None:
        # A vendor's sampler, as from cirq_ionq, is paid for, and one failure loses a whole batch.
        package = type(sampler).__module__.partition(".")[0]
        remote = (
            package.startswith(("cirq_", "azure"))
            and package != "cirq_google"
            and not isinstance(sampler, cirq.SimulatesSamples)
        )
        limits = Limits(max_circuits=1 if remote else 50)
        super().__init__(Device(name=name or type(sampler).__name__, remote=remote, limits=limits))
        self._sampler = sampler

    def run(
        self, circuits: Sequence[Any], shots: Sequence[int], seed: int | None
    ) -> Sequence[Outcomes]:
        batch = reseeded(self._sampler, seed).run_batch(list(circuits), repetitions=list(shots))
        return [read_result(result) for (result,) in batch]


class DefaultRunner(SamplerRunner):
    """Picks the simulator that samples the preparation fastest.

    With noise or a measurement inside the circuit, `cirq.Simulator` starts over for each shot.
    """

    def __init__(self) -> None:
        super().__init__(cirq.Simulator(dtype=np.complex128))
        self._defer = False

    def builder(self, preparation: Any, measured: Sequence[Any]) -> Callable[[Sequence[Any]], Any]:
        operations = list(preparation.all_operations())
        measurements = [op for op in operations if cirq.is_measurement(op)]
        rest = (op.without_classical_controls() for op in operations if not cirq.is_measurement(op))
        mixed = not all(map(cirq.has_unitary, rest))
        size = len({*preparation.all_qubits(), *measured})
        size += sum(len(op.qubits) for op in measurements)
        plain = all(isinstance(op.gate, cirq.MeasurementGate) for op in measurements)
        if operations and plain and size * (1 + mixed) <= _MOST_AMPLITUDE_BITS:
            kind = cirq.DensityMatrixSimulator if mixed else cirq.Simulator
            self._sampler = kind(dtype=np.complex128, split_untangled_states=size > 10)
            self._defer = bool(measurements)
        return super().builder(preparation, measured)

    def run(
        self, circuits: Sequence[Any], shots: Sequence[int], seed: int | None
    ) -> Sequence[Outcomes]:
        if self._defer:
            circuits = list(map(_deferred, circuits))
        return super().run(circuits, shots, seed)


def _deferred(circuit: Any) -> Any:
    """Each earlier measurement as a copy onto a spare qubit, which is then left alone."""
    # The identities keep every earlier measurement from counting as final.
    padded = circuit[:-1] + cirq.Circuit(cirq.I.on_each(circuit.all_qubits()))
    deferred = cirq.defer_measurements(padded).all_operations()
    gates = cirq.Circuit(op for op in deferred if not cirq.is_measurement(op))
    return gates + circuit[-1:]


def noisy_simulator() -> Any:
    """2% depolarising error on each two-qubit gate, and 1.5% readout flips."""
    return cirq.DensityMatrixSimulator(
        noise=_TypicalNoise(), dtype=np.complex128, split_untangled_states=False
    )


class _TypicalNoise(cirq.NoiseModel):  # type: ignore[misc]
    _GATE = cirq.depolarize(0.02, n_qubits=2)
    _READOUT = cirq.bit_flip(0.015)

    def noisy_operation(self, operation: Any) -> Any:
        if cirq.is_measurement(operation):
            return [self._READOUT.on_each(operation.qubits), operation]
        if len(operation.qubits) == 2:
            return [operation, self._GATE.on(*operation.qubits)]
        return operation
