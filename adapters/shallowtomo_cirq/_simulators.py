"""Seeding Cirq's own simulators, and sparing them a simulation for each shot."""

import copy
from typing import Any

import cirq
import numpy as np

_MOST_AMPLITUDE_BITS = 20


def for_one_job(sampler: Any, seed: int | None) -> Any:
    """A copy of one of Cirq's own simulators, or of a wrapper around one, with a new seed.

    Cirq takes a seed only when a simulator is made. Any other sampler is returned as it is.
    """
    if type(sampler).__module__.partition(".")[0] not in ("cirq", "cirq_google"):
        return sampler
    sampler = copy.copy(sampler)
    if hasattr(sampler, "_sampler"):
        sampler._sampler = for_one_job(sampler._sampler, seed)
    elif seed is not None and hasattr(sampler, "_prng"):
        sampler._prng = np.random.RandomState(seed)
    if type(sampler) in (cirq.Simulator, cirq.DensityMatrixSimulator):
        return _OnePass(sampler)
    return sampler


class _OnePass(cirq.Sampler):  # type: ignore[misc]
    """Draws from the same distribution as a simulator, with one simulation for all the shots.

    A simulator starts over for each shot at a measurement inside the circuit, and a state-vector
    one at noise too. That is a hundred times slower or more.
    """

    def __init__(self, simulator: Any) -> None:
        self._simulator = simulator

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> Any:
        simulator = self._simulator
        noiseless = simulator.noise == cirq.NO_NOISE
        unusual = [op for op in program[:-1].all_operations() if not cirq.has_unitary(op)]
        if unusual or not noiseless:
            measurements = list(filter(cirq.is_measurement, unusual))
            rest = (op for op in unusual if not cirq.is_measurement(op))
            mixed = not (noiseless and all(cirq.has_unitary(_bare(op)) for op in rest))
            size = len(program.all_qubits()) + sum(len(op.qubits) for op in measurements)
            # Deferring adds gates, to which a noise model would add noise.
            deferrable = all(noiseless and _is_plain(op) for op in measurements)
            if deferrable and size * (1 + mixed) <= _MOST_AMPLITUDE_BITS:
                program = _deferred(program) if measurements else program
                simulator = self._equivalent(mixed)
        return simulator.run_sweep(program, params, repetitions)

    def _equivalent(self, mixed: bool) -> Any:
        given = self._simulator
        if mixed and type(given) is cirq.DensityMatrixSimulator:
            return given
        kind = cirq.DensityMatrixSimulator if mixed else cirq.Simulator
        return kind(dtype=np.complex128, noise=given.noise, seed=given._prng)


def _bare(op: Any) -> Any:
    return op.without_classical_controls()


def _is_plain(op: Any) -> bool:
    return isinstance(op.gate, cirq.MeasurementGate) and not op.gate.confusion_map


def _deferred(circuit: Any) -> Any:
    """Each earlier measurement as a copy onto a spare qubit, which is then left alone."""
    # The identities keep every earlier measurement from counting as final.
    padded = circuit[:-1] + cirq.Circuit(cirq.I.on_each(circuit.all_qubits()))
    deferred = cirq.defer_measurements(padded).all_operations()
    gates = cirq.Circuit(op for op in deferred if not cirq.is_measurement(op))
    return gates + circuit[-1:]
