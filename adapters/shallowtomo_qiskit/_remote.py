"""Jobs on IBM Quantum, and on any other provider's backend or sampler."""

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qiskit.result import Result

from shallowtomo.hooks import InputError, JobFailed, Outcomes
from shallowtomo_qiskit._results import outcomes
from shallowtomo_qiskit._runner import Machine, QiskitRunner

_FAILED = ("ERROR", "CANCELLED")
_PHYSICAL_OPTIONS = ("dynamical_decoupling", "execution", "twirling")


class ProviderRunner(QiskitRunner):
    """`entry` is the backend or sampler whose `run` takes the circuits."""

    def __init__(self, machine: Machine, entry: Any, backend: Any) -> None:
        super().__init__(machine)
        self._entry = entry
        self._backend = backend
        self._jobs: dict[str, Any] = {}

    def submit(self, circuits: Sequence[Any], shots: Sequence[int], tag: str) -> str:
        job = self._send(list(circuits), shots[0], tag)
        self._jobs[str(job.job_id())] = job
        return str(job.job_id())

    def fetch(self, job_id: str) -> Sequence[Outcomes]:
        job = self._job(job_id)
        try:
            result = job.result()
        except Exception as error:
            if _status(job) in _FAILED:
                raise JobFailed(f"{_status(job)}: {error}") from error
            if _http_status(error) == 404:
                raise JobFailed(f"the service no longer has it: {error}") from error
            raise
        if result is None:
            raise JobFailed(f"{_status(job)}, but the service holds no result for it")
        if isinstance(result, Result) and not (result.success or result.results):
            raise JobFailed(str(result.status or _status(job)))
        return outcomes(result)

    def finished(self, job_id: str) -> bool:
        if not self._can_attach():
            return True  # It is waited for, as nothing could fetch it once this process has ended.
        job = self._job(job_id)
        try:
            return _status(job) in ("DONE", *_FAILED)
        except Exception as error:  # IBM's SDK asks for a failed job's result too.
            if _http_status(error) == 404:
                return True
            raise

    def _job(self, job_id: str) -> Any:
        if job_id not in self._jobs:
            if not self._can_attach():
                raise JobFailed(f"{self.device.name} has no retrieve_job to fetch it by its id.")
            self._jobs[job_id] = self._attach(job_id)
        return self._jobs[job_id]

    def _send(self, circuits: list[Any], shots: int, tag: str) -> Any:
        return self._entry.run(circuits, shots=shots)

    def _can_attach(self) -> bool:
        return hasattr(self._backend, "retrieve_job")

    def _attach(self, job_id: str) -> Any:
        return self._backend.retrieve_job(job_id)


def _status(job: Any) -> str:
    status = job.status()
    return str(getattr(status, "name", status))


class RuntimeRunner(ProviderRunner):
    """IBM Quantum, through a Runtime sampler whose own options are kept."""

    def __init__(self, machine: Machine, entry: Any, backend: Any) -> None:
        device = dataclasses.replace(machine.device, identity=_physics(entry.options, backend))
        super().__init__(dataclasses.replace(machine, device=device), entry, backend)
        kind = getattr(entry.options.execution, "meas_type", None)
        if isinstance(kind, str) and kind != "classified":
            raise InputError(
                f"The sampler's options.execution.meas_type is {kind!r}, so it would return no "
                'bits. Set it to "classified".'
            )

    def find(self, tag: str) -> str | None:
        instance = getattr(self._backend, "_instance", None)
        jobs = self._backend.service.jobs(job_tags=[tag], instance=instance)
        return str(jobs[0].job_id()) if jobs else None

    def _send(self, circuits: list[Any], shots: int, tag: str) -> Any:
        from qiskit_ibm_runtime.exceptions import IBMInputValueError

        if not getattr(self._entry.mode, "_active", True):
            raise JobFailed("its Session or Batch is closed. Give a new one, or the backend itself")
        sampler = copy.copy(self._entry)
        options = copy.deepcopy(sampler.options)
        options.environment.job_tags = [*(options.environment.job_tags or ()), tag]
        vars(sampler)["options" if "options" in vars(sampler) else "_options"] = options
        try:
            with _posting_once(self._backend.service):
                return sampler.run(circuits, shots=shots)
        except Exception as error:
            if isinstance(error, IBMInputValueError) or _was_turned_down(error):
                raise JobFailed(str(error)) from error
            raise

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


def _physics(options: Any, backend: Any) -> str:
    """The options that change what is measured, where they are not the defaults."""
    defaults = type(options)()
    changed = [
        f"{group}.{name}={value}"
        for group in _PHYSICAL_OPTIONS
        for name, value in vars(getattr(options, group)).items()
        if value != getattr(getattr(defaults, group), name, None)
    ]
    if calibration := getattr(backend, "calibration_id", None):
        changed.append(f"calibration_id={calibration}")
    return " ".join(sorted(changed))


def _was_turned_down(error: BaseException) -> bool:
    """Whether the service answered with a client error, after which no job exists."""
    status = _http_status(error)
    return 400 <= status < 500 and status != 408


def _http_status(error: BaseException | None) -> int:
    while error is not None:
        status = getattr(getattr(error, "response", error), "status_code", None)
        if isinstance(status, int):
            return status
        error = error.__context__
    return 0


@contextmanager
def _posting_once(service: Any) -> Iterator[None]:
    """Stop the SDK from repeating a POST after a server error: the job may exist by then.

    It has no option for that, so its HTTP sessions get a plain retry policy for the moment.
    """
    from urllib3.util import Retry

    clients = getattr(service, "_api_clients", {}).values()
    sessions = [getattr(client, "_session", None) for client in clients]
    adapters = [a for session in sessions for a in getattr(session, "adapters", {}).values()]
    policies = {adapter: adapter.max_retries for adapter in adapters}
    try:
        for adapter, policy in policies.items():
            adapter.max_retries = Retry(
                total=policy.total,
                connect=policy.connect,
                backoff_factor=policy.backoff_factor,
                status_forcelist=policy.status_forcelist,
            )
        yield
    finally:
        for adapter, policy in policies.items():
            adapter.max_retries = policy
