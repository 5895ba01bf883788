"""Jobs on IBM Quantum, through a Runtime sampler or an Executor whose own options are kept."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZGate, SXGate
from qiskit.exceptions import QiskitError

from shallowtomo.hooks import InputError, JobFailed, Sweep
from shallowtomo_qiskit._preparation import SECONDS
from shallowtomo_qiskit._remote import ProviderRunner, was_turned_down
from shallowtomo_qiskit._runner import Machine, Step

_PHYSICAL_OPTIONS = ("dynamical_decoupling", "execution", "twirling")
_EXECUTIONS_PER_JOB = 10_000_000
_SECONDS_PER_JOB = 3 * 3600
_OVERHEAD_SECONDS = 2.0  # From IBM's formula for a job's usage.
_TIME_MARGIN = 0.5  # That formula is rough, and a job that overruns is cancelled and billed.
_MAX_POINTS = 10_000  # Bounds a job's memory, and the work that one failure can take with it.
_DEFAULT_REP_DELAY = 250e-6
_SX = SXGate()


class RuntimeRunner(ProviderRunner):
    def __init__(self, machine: Machine, entry: Any, backend: Any) -> None:
        options = entry.options
        kind = getattr(options.execution, "meas_type", None)
        if isinstance(kind, str) and kind != "classified":
            raise InputError(
                f"The sampler's options.execution.meas_type is {kind!r}, so it would return no "
                'bits. Set it to "classified".'
            )
        given = (
            getattr(part, "max_execution_time", None) for part in (options, options.environment)
        )
        seconds = min([_SECONDS_PER_JOB, *(s for s in given if isinstance(s, int) and s > 0)])
        limits = dataclasses.replace(
            machine.device.limits,
            max_total_shots=_EXECUTIONS_PER_JOB,
            max_seconds=_OVERHEAD_SECONDS + _TIME_MARGIN * (seconds - _OVERHEAD_SECONDS),
        )
        has_slots = {"rz", "sx"} <= set(machine.target.operation_names)
        device = dataclasses.replace(
            machine.device,
            identity=_physics(options, backend),
            limits=limits,
            sweep_limits=dataclasses.replace(limits, max_circuits=_MAX_POINTS)
            if has_slots
            else None,
            seconds_per_job=_OVERHEAD_SECONDS,
        )
        super().__init__(dataclasses.replace(machine, device=device), entry, backend)

    def slot(self, qubit: Any, index: int, last: bool) -> Sequence[Step]:
        """Rz(φ) Ry(θ) Rz(λ) is Rz(φ + π) √X Rz(θ + π) √X Rz(λ). The values hold the π."""
        theta, phi, lam = (RZGate(_parameter(3 * index + k)) for k in range(3))
        return [Step(gate, (qubit,)) for gate in [lam, _SX, theta, _SX, phi][: 4 if last else 5]]

    def shot_seconds(self, circuit: Any) -> float | None:
        target = self._machine.target
        try:
            return float(circuit.estimate_duration(target)) + self._seconds_between
        except QiskitError:  # It schedules no control flow, nor a gate of unstated length.
            return (
                _serial_seconds(circuit, target, range(target.num_qubits)) + self._seconds_between
            )

    @functools.cached_property
    def _seconds_between(self) -> float:
        execution, target = self._entry.options.execution, self._machine.target
        delay = execution.rep_delay
        if not isinstance(delay, int | float):
            delay = getattr(self._backend, "default_rep_delay", None) or _DEFAULT_REP_DELAY
        resets = target["reset"].values() if "reset" in target else ()
        reset = max((p.duration or 0.0 for p in resets if p), default=0.0)
        return float(delay + reset * (execution.init_qubits is not False))

    def check(self, circuits: Sequence[Any], shots: Sequence[int]) -> None:
        super().check(circuits, shots)
        options = self._entry.options
        first = as_pubs(circuits[:1])[0][0]  # The circuits share their preparation.
        decoupling = getattr(getattr(options, "dynamical_decoupling", None), "enable", None)
        if decoupling is True and first.has_control_flow_op():
            raise InputError(
                "IBM has no dynamical decoupling for a circuit with control flow. Set the "
                "sampler's options.dynamical_decoupling.enable to False."
            )
        delay, span = options.execution.rep_delay, getattr(self._backend, "rep_delay_range", None)
        if isinstance(delay, int | float) and span and not span[0] <= delay <= span[1]:
            raise InputError(
                f"options.execution.rep_delay is {delay:g} s, and {self.device.name} takes "
                f"{span[0]:g} to {span[1]:g} s."
            )

    def find(self, tag: str) -> str | None:
        instance = getattr(self._backend, "_instance", None)
        jobs = self._backend.service.jobs(job_tags=[tag], instance=instance)
        return str(jobs[0].job_id()) if jobs else None

    def _send(self, circuits: list[Any], shots: int, tag: str) -> Any:
        if not getattr(self._entry.mode, "_active", True):
            raise JobFailed("its Session or Batch is closed. Give a new one, or the backend itself")
        entry = copy.copy(self._entry)
        options = copy.deepcopy(entry.options)
        options.environment.job_tags = [*(options.environment.job_tags or ()), tag]
        vars(entry)["options" if "options" in vars(entry) else "_options"] = options
        with _posting_once(self._backend.service):
            return start(entry, circuits, shots)

    def _can_attach(self) -> bool:
        return True

    def _attach(self, job_id: str) -> Any:
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        try:
            return self._backend.service.job(job_id)
        except RuntimeJobNotFound:
            raise JobFailed(
                "IBM has no such job: it was deleted, or is another account's"
            ) from None


def start(entry: Any, circuits: Sequence[Any], shots: int) -> Any:
    """The job of a sampler or an Executor, for circuits or for sweeps."""
    pubs = as_pubs(circuits)
    if not is_executor(entry):
        return entry.run(pubs, shots=shots)
    from qiskit_ibm_runtime import QuantumProgram

    # An Executor returns no circuit's metadata. The circuits share their preparation's.
    program = QuantumProgram(shots=shots, passthrough_data=pubs[0][0].metadata or None)
    for circuit, values in pubs:
        program.append_circuit_item(circuit, circuit_arguments=values)
    return entry.run(program)


def is_executor(entry: object) -> bool:
    return any(cls.__name__ == "Executor" for cls in type(entry).__mro__)


def as_pubs(circuits: Sequence[Any]) -> list[tuple[Any, Any]]:
    pubs: list[tuple[Any, Any]] = []
    for entry in circuits:
        if not isinstance(entry, Sweep):
            pubs.append((entry, None))
        elif columns := [int(parameter.name[1:]) for parameter in entry.circuit.parameters]:
            values = (entry.angles + np.array([np.pi, np.pi, 0])).reshape(len(entry), -1)
            pubs.append((entry.circuit, np.ascontiguousarray(values[:, columns])))
        else:
            pubs += [(entry.circuit, None)] * len(entry)
    return pubs


@functools.cache
def _parameter(column: int) -> Any:
    return Parameter(f"p{column}")


def _serial_seconds(circuit: Any, target: Any, sites: Sequence[int]) -> float:
    """The longest time for which one qubit is busy, with the slowest branch of each condition."""
    clocks = dict.fromkeys(sites, 0.0)
    for item in circuit.data:
        qubits = tuple(sites[circuit.find_bit(qubit).index] for qubit in item.qubits)
        if item.is_control_flow():
            length = max(_serial_seconds(block, target, qubits) for block in item.operation.blocks)
        elif item.name == "delay":
            unit = {**SECONDS, "dt": target.dt}.get(item.operation.unit)
            length = item.operation.duration * unit if unit else 0.0
        else:
            stated = target[item.name].get(qubits) if item.name in target else None
            length = getattr(stated, "duration", None) or 0.0
        clocks |= dict.fromkeys(qubits, max(map(clocks.__getitem__, qubits), default=0.0) + length)
    return max(clocks.values(), default=0.0)


def _physics(options: Any, backend: Any) -> str:
    """The options that change what is measured, where they are not the defaults."""
    defaults = type(options)()
    changed = [
        f"{group}.{name}={value}"
        for group in _PHYSICAL_OPTIONS
        if hasattr(options, group)
        for name, value in vars(getattr(options, group)).items()
        if value != getattr(getattr(defaults, group), name, None)
    ]
    if calibration := getattr(backend, "calibration_id", None):
        changed.append(f"calibration_id={calibration}")
    return " ".join(sorted(changed))


def _transports(service: Any) -> list[Any]:
    clients = getattr(service, "_api_clients", {}).values()
    sessions = [getattr(client, "_session", None) for client in clients]
    return [a for session in sessions for a in getattr(session, "adapters", {}).values()]


@contextmanager
def _posting_once(service: Any) -> Iterator[None]:
    """Stop the SDK from repeating a POST after a server error: the job may exist by then.

    It has no option for that, so its HTTP sessions get a plain retry policy for the moment. They
    also tell whether anything was posted. An error after which no job can exist is a JobFailed.
    """
    from qiskit_ibm_runtime.exceptions import IBMInputValueError
    from urllib3.util import Retry

    methods = []

    def send(original: Any, request: Any, **options: Any) -> Any:
        methods.append(request.method)
        return original(request, **options)

    policies = {adapter: adapter.max_retries for adapter in _transports(service)}
    try:
        for adapter, policy in policies.items():
            adapter.send = functools.partial(send, adapter.send)
            adapter.max_retries = Retry(
                total=policy.total,
                connect=policy.connect,
                backoff_factor=policy.backoff_factor,
                status_forcelist=policy.status_forcelist,
            )
        yield
    except Exception as error:
        if isinstance(error, IBMInputValueError) or was_turned_down(error):
            raise JobFailed(str(error)) from error
        if policies and set(_transports(service)) == set(policies) and "POST" not in methods:
            raise JobFailed(f"It was not sent: {type(error).__name__}: {error}") from error
        raise
    finally:
        for adapter, policy in policies.items():
            adapter.max_retries = policy
            vars(adapter).pop("send", None)
