"""Running on a plain `cirq.Sampler`, which takes a circuit as it was written."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from shallowtomo.hooks import Device, Limits, Outcomes
from shallowtomo_cirq._runner import CirqRunner, read_result
from shallowtomo_cirq._simulators import for_one_job, noise_identity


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
        name, noise = name or type(sampler).__name__, noise_identity(sampler)
        super().__init__(Device(name=name, identity=noise, remote=remote, limits=limits))
        self._sampler = sampler

    def run(
        self, circuits: Sequence[Any], shots: Sequence[int], seed: int | None
    ) -> Sequence[Outcomes]:
        sampler = for_one_job(self._sampler, seed, circuits)
        if type(sampler) in (cirq.Simulator, cirq.DensityMatrixSimulator):
            # Their run_batch is this loop inside an event loop, which costs as much as building.
            batch = [sampler.run_sweep(c, None, n) for c, n in zip(circuits, shots, strict=True)]
        else:
            batch = sampler.run_batch(list(circuits), repetitions=list(shots))
        return [read_result(result) for (result,) in batch]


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
