"""Jobs on IBM Quantum, and on any other provider's backend or sampler."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from shallowtomo.hooks import JobFailed, Outcomes
from shallowtomo_qiskit._results import outcomes
from shallowtomo_qiskit._runner import Machine, QiskitRunner

_FAILED = ("ERROR", "CANCELLED")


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
            raise
        if result is None:
            raise ConnectionError("The service returned no result.")
        return outcomes(result)

    def finished(self, job_id: str) -> bool:
        if job_id in self._jobs and not self._can_attach():
            self._jobs[job_id].result()  # Nothing could fetch it once this process has ended.
        return _status(self._job(job_id)) in ("DONE", *_FAILED)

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

    def find(self, tag: str) -> str | None:
        instance = getattr(self._backend, "_instance", None)
        jobs = self._backend.service.jobs(job_tags=[tag], instance=instance)
        return str(jobs[0].job_id()) if jobs else None

    def _send(self, circuits: list[Any], shots: int, tag: str) -> Any:
        from qiskit_ibm_runtime.exceptions import IBMInputValueError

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


def _was_turned_down(error: BaseException | None) -> bool:
    """Whether the service answered with a client error, after which no job exists."""
    while error is not None:
        status = getattr(getattr(error, "response", error), "status_code", None)
        if isinstance(status, int):
            return 400 <= status < 500 and status != 408
        error = error.__context__
    return False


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
