"""Sending jobs and gathering their results, so that nothing is paid for twice."""

import hashlib
import itertools
from collections.abc import Sequence

from shallowtomo._errors import InputError, TomographyError, warn
from shallowtomo._progress import progress
from shallowtomo.execution._batching import Batch, batches
from shallowtomo.execution._counts import read_counts
from shallowtomo.execution._ledger import Job, Ledger
from shallowtomo.execution._programs import CircuitProgram, Program
from shallowtomo.hooks._runner import JobFailed, Outcomes, Runner


def explain(error: BaseException) -> str:
    text = " ".join(str(error).split())[:500]
    if isinstance(error, TomographyError):
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


class Dispatcher:
    """`errors` holds what went wrong in this call. What was counted is in the ledger."""

    def __init__(self, program: Program, ledger: Ledger, run_id: str, entropy: int | None) -> None:
        self.errors: list[Exception] = []
        self._program = program
        self._ledger = ledger
        self._run_id = run_id
        self._entropy = entropy
        self._paid = program.device.remote
        self._unsent: list[Job] = []
        self._queue: CircuitProgram | None = None
        if self._paid and isinstance(program, CircuitProgram):
            has_ids = type(program.runner).submit is not Runner.submit
            self._queue = program if has_ids else None

    def tag(self, number: int) -> str:
        return f"st-{self._run_id}-{number:06d}"

    def recover(self, *, resubmit: bool, wait: bool) -> None:
        """Trace the jobs that a kill left unconfirmed, and free what may be run again."""
        for job in self._ledger.jobs:
            if self._queue and job.state == "submitting" and not job.released:
                try:
                    job_id = self._queue.runner.find(self.tag(job.number))
                except NotImplementedError:
                    pass
                except Exception as error:  # The service may know next time, so the job is kept.
                    self._note(job, error)
                    continue
                else:
                    if job_id is None:
                        self._unsent.append(job)
                    else:
                        self._ledger.submitted(job, str(job_id))
                    continue
            if self._queue and job.state == "failed" and job.id and not job.released:
                # Asking again is free, and the verdict may have come from the wrong account.
                self._fetch(self._queue.runner, job, wait=wait)
            if job.is_lost and (resubmit or not self._paid):
                self._ledger.release(job)

    def complete(self, wanted: Batch, *, wait: bool) -> None:
        """Run whatever is wanted and neither counted nor possibly paid for."""
        missing = self._ledger.shortfall(wanted, trusting=True)
        fresh = batches(missing, self._program.device.limits)
        self._warn_of_padding(missing, fresh)
        if self._queue is None:
            self._run_all(fresh)
            return
        settings = {piece.setting for piece in wanted}
        again = [job for job in self._unsent if job.pieces[0].setting in settings]
        self._submit_all(self._queue, again, fresh)
        waiting = [job for job in self._ledger.jobs if job.state == "submitted"]
        with progress(f"Waiting for {self._program.device.name}", len(waiting)) as advance:
            for job in waiting:
                self._fetch(self._queue.runner, job, wait=wait)
                advance(1)

    def _run_all(self, jobs: Sequence[Batch]) -> None:
        # Seeds go by the jobs done, so a run that was interrupted samples as an unbroken one does.
        start = sum(job.state == "done" for job in self._ledger.jobs)
        with progress(f"Running on {self._program.device.name}", sum(map(len, jobs))) as advance:
            for done, pieces in enumerate(jobs, start):
                if not self._run(pieces, self._seed(done)):
                    return
                advance(len(pieces))

    def _seed(self, job: int) -> int | None:
        if self._entropy is None:
            return None
        return int.from_bytes(hashlib.sha256(f"{self._entropy} {job}".encode()).digest()[:4]) >> 1

    def _run(self, pieces: Batch, seed: int | None) -> bool:
        execute = self._program.prepare(pieces)
        job = self._open(pieces)
        try:
            outcomes = execute(seed)
        except Exception as error:
            self.errors.append(error)
            self._ledger.close(job, "failed", explain(error))
            return False
        return self._record(job, outcomes)

    def _open(self, pieces: Batch) -> Job:
        return self._ledger.open(pieces, self.tag(len(self._ledger.jobs)))

    def _submit_all(self, program: CircuitProgram, again: list[Job], fresh: list[Batch]) -> None:
        """Stops at the first job that cannot be sent, as the others would fare no better."""
        try:  # A circuit that cannot be built must stop the run before anything is paid for.
            built = [program.circuits(pieces) for pieces in [job.pieces for job in again] + fresh]
        except InputError as error:
            self.errors.append(error)
            return
        jobs = itertools.chain(again, map(self._open, fresh))
        with progress(f"Submitting to {program.device.name}", len(built)) as advance:
            for circuits, job in zip(built, jobs, strict=False):
                if not self._submit(program.runner, job, circuits):
                    return
                advance(1)

    def _submit(self, runner: Runner, job: Job, circuits: Sequence[object]) -> bool:
        shots = [piece.shots for piece in job.pieces]
        try:
            job_id = runner.submit(circuits, shots, self.tag(job.number))
        except JobFailed as error:
            self.errors.append(error)
            self._ledger.close(job, "refused", explain(error))
            return False
        except Exception as error:  # The request may have arrived, so the job stays unconfirmed.
            self._note(job, error)
            return False
        self._ledger.submitted(job, str(job_id))
        return True

    def _fetch(self, runner: Runner, job: Job, *, wait: bool) -> None:
        assert job.id is not None
        try:
            if not (wait or runner.finished(job.id)):
                return
            outcomes = runner.fetch(job.id)
        except JobFailed as error:
            self.errors.append(error)
            if job.state != "failed":
                self._ledger.close(job, "failed", explain(error))
        except Exception as error:
            self._note(job, error)
        else:
            self._record(job, outcomes)

    def _record(self, job: Job, outcomes: Sequence[Outcomes]) -> bool:
        width = self._program.plan.num_qubits
        try:
            if len(outcomes) != len(job.pieces):
                raise InputError(f"{len(outcomes)} results came for {len(job.pieces)} circuits.")
            counts = [None if isinstance(o, JobFailed) else read_counts(o, width) for o in outcomes]
        except InputError as error:
            self._note(job, error)
            return False
        reasons = dict.fromkeys(explain(o) for o in outcomes if isinstance(o, JobFailed))
        self._ledger.done(job, counts, "; ".join(list(reasons)[:3]))
        return True

    def _note(self, job: Job, error: Exception) -> None:
        self.errors.append(error)
        job.reason = explain(error)

    def _warn_of_padding(self, missing: Batch, jobs: Sequence[Batch]) -> None:
        asked = sum(piece.shots for piece in missing)
        spent = sum(piece.shots for job in jobs for piece in job)
        if self._paid and spent > 1.1 * asked and missing[0].setting >= 0:
            warn(
                f"The minimum shots of {self._program.device.name} raise this run from {asked:,} "
                f"to {spent:,} shots. All are counted, and paid for. A plan with fewer settings "
                "and more shots for each avoids that."
            )
