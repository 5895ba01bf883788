"""Jobs on any provider's backend or sampler."""

from collections.abc import Iterator, Sequence
from typing import Any

from qiskit.result import Result

from shallowtomo.hooks import InputError, JobFailed, Outcomes, Sweep
from shallowtomo_qiskit._compilation import is_isa
from shallowtomo_qiskit._results import outcomes
from shallowtomo_qiskit._runner import Machine, QiskitRunner

_FAILED = ("ERROR", "CANCELLED")
# Classes of requests and urllib3, which are no subclasses of Python's own ConnectionError.
_NETWORK_ERRORS = {
    "ConnectionError",
    "TimeoutError",
    "Timeout",
    "ChunkedEncodingError",
    "RetryError",
}


class ProviderRunner(QiskitRunner):
    """`entry` is the backend or sampler whose `run` takes the circuits."""

    def __init__(self, machine: Machine, entry: Any, backend: Any) -> None:
        super().__init__(machine)
        self._entry = entry
        self._backend = backend
        self._jobs: dict[str, Any] = {}

    def check(self, circuits: Sequence[Any], shots: Sequence[int]) -> None:
        super().check(circuits, shots)
        if (target := self._machine.target) is None:
            return
        for entry in circuits:
            circuit = entry.circuit if isinstance(entry, Sweep) else entry
            if not is_isa(circuit, target, range(target.num_qubits)):
                raise InputError(
                    f"{self.device.name} does not take these gates on these qubits today: "
                    f"{', '.join(circuit.count_ops())}. Run on other qubits, with a new journal."
                )

    def is_passing(self, error: Exception) -> bool:
        kinds = {cls.__name__ for cause in _causes(error) for cls in type(cause).__mro__}
        status = _http_status(error)
        is_broken = bool(kinds & _NETWORK_ERRORS) and "SSLError" not in kinds
        return is_broken or status in (408, 429) or status >= 500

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


def was_turned_down(error: BaseException) -> bool:
    """Whether the service answered with a client error, after which no job exists."""
    status = _http_status(error)
    return 400 <= status < 500 and status != 408


def _http_status(error: BaseException) -> int:
    for cause in _causes(error):
        status = getattr(getattr(cause, "response", cause), "status_code", None)
        if isinstance(status, int):
            return status
    return 0


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__
