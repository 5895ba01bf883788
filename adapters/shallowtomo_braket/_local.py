"""Running on Braket's local simulators and on its device emulator."""

import copy
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from braket.circuits import Noise, gates, noises
from braket.circuits.noise_model import GateCriteria, MeasureCriteria, NoiseModel
from braket.circuits.translations import BRAKET_GATES
from braket.devices import LocalSimulator
from braket.emulation import Emulator
from braket.emulation.local_emulator import LocalEmulator

from shallowtomo.hooks import InputError, Limits, Outcomes
from shallowtomo_braket import _results
from shallowtomo_braket._descriptions import describe, describe_emulator
from shallowtomo_braket._runner import BraketRunner

_EXACT = ("StateVectorSimulator", "DensityMatrixSimulator")


class LocalRunner(BraketRunner):
    """One task after another: `run_batch` starts a process pool, and the emulator has none."""

    def __init__(self, backend: Any, name: str | None = None) -> None:
        if isinstance(backend, Emulator):
            description = describe_emulator(backend)
        else:
            rules = getattr(getattr(backend, "_noise_model", None), "instructions", ())
            noise = " ".join(str(rule.noise) for rule in rules)
            name = name or backend.name
            description = describe(backend.properties, name, identity=noise, remote=False)
            # A simulator advertises a service's limits, and enforces none of them.
            limits, noiseless = Limits(max_circuits=10), backend.name in _EXACT and not rules
            device = dataclasses.replace(description.device, limits=limits, noiseless=noiseless)
            description = description._replace(device=device)
        super().__init__(description, getattr(backend, "_noise_model", None))
        self._backend = backend

    def _backend_for(self, circuit: Any) -> Any:
        return self._backend

    def run(
        self, circuits: Sequence[Any], shots: Sequence[int], seed: int | None
    ) -> Sequence[Outcomes]:
        backend = self._backend_for(circuits[0])
        _require_runnable(circuits[0], getattr(backend, "_backend", backend))
        backend = _adjusted(backend, None if seed is None else np.random.default_rng(seed))
        tasks = [backend.run(c, shots=n) for c, n in zip(circuits, shots, strict=True)]
        return [outcome for task in tasks for outcome in _results.outcomes(task.result())]


class DefaultRunner(LocalRunner):
    """The state-vector simulator, or the density-matrix one if the preparation has noise."""

    def __init__(self) -> None:
        super().__init__(LocalSimulator())

    def _backend_for(self, circuit: Any) -> Any:
        return LocalSimulator("braket_dm") if _has_noise(circuit) else self._backend


def _has_noise(circuit: Any) -> bool:
    return any(isinstance(step.operator, Noise) for step in circuit.instructions)


def _require_runnable(circuit: Any, simulator: Any) -> None:
    most = simulator.properties.paradigm.qubitCount
    if circuit.qubit_count > most:
        raise InputError(
            f"The circuit has {circuit.qubit_count} qubits, and Braket's {simulator.name} takes at "
            f"most {most}. Use a simulator of another kind, or a smaller circuit."
        )
    if simulator.name == "StateVectorSimulator" and _has_noise(circuit):
        raise InputError(
            "The preparation has noise channels, which Braket's state-vector simulator does not "
            'take. Use LocalSimulator("braket_dm"), or give no backend.'
        )


def _adjusted(backend: Any, stream: np.random.Generator | None) -> Any:
    """A copy of one of Braket's own local devices that is quiet, and draws its shots from `stream`.

    Braket takes no seed: each simulation makes itself a generator, which the copy replaces. Its
    advice on circuits with and without noise is turned off at the source, as a filter of warnings
    would hold for every thread. Any other device is returned as it is.
    """
    if type(backend) not in (LocalSimulator, Emulator, LocalEmulator):
        return backend
    adjusted = copy.copy(backend)
    if isinstance(backend, Emulator):
        adjusted._backend = _adjusted(backend._backend, stream)
        return adjusted
    if hasattr(backend._noise_model, "_apply_to_circuit"):
        model = adjusted._noise_model = copy.copy(backend._noise_model)
        model._apply_to_circuit = functools.partial(model._apply_to_circuit, allow_warning=False)
    simulator = adjusted._delegate = copy.copy(backend._delegate)
    if backend.name == "DensityMatrixSimulator":  # It takes any channel, so this only warns.
        simulator._validate_ir_instructions_compatibility = lambda *_, **__: None
    if stream is not None and hasattr(simulator, "initialize_simulation"):
        start = backend._delegate.initialize_simulation
        simulator.initialize_simulation = functools.partial(_simulation, start, stream)
    return adjusted


def _simulation(start: Any, stream: np.random.Generator, **options: Any) -> Any:
    simulation = start(**options)
    simulation._rng_generator = stream
    return simulation


def noisy_simulator() -> Any:
    """3% depolarising error on each two-qubit gate, and 1% readout flips."""
    pairs = [
        gate
        for gate in BRAKET_GATES.values()
        if issubclass(gate, gates.Gate) and gate.fixed_qubit_count() == 2
    ]
    model = NoiseModel()
    model.add_noise(noises.TwoQubitDepolarizing(0.03), GateCriteria(pairs))
    model.add_noise(noises.BitFlip(0.01), MeasureCriteria())
    return LocalSimulator("braket_dm", noise_model=model)
