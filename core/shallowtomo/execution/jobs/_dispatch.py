"""Sending jobs and gathering their results, so that nothing is paid for twice."""

import hashlib
import itertools
import json
from collections.abc import Sequence

from shallowtomo._errors import InputError, TomographyError, warn
from shallowtomo._progress import progress
from shallowtomo.execution.jobs._batching import Batch, batches
from shallowtomo.execution.jobs._counts import as_marked, read_counts
from shallowtomo.execution.jobs._ledger import Job, Ledger
from shallowtomo.execution.jobs._programs import CircuitProgram, Program
from shallowtomo.hooks import JobFailed, Outcomes, Runner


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

    def recover(self, *, resubmit: bool, wait: bool) -> None:
        """Trace the jobs that a kill left unconfirmed, and free what may be run again."""
        for job in self._ledger.jobs:
            if self._queue and job.state == "submitting" and not job.released:
                try:
                    job_id = self._queue.runner.find(job.tag)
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
                runner = self._queue.runner
                is_pending = self._fetch(runner, job, wait=wait)
                if is_pending and type(runner).finished is not Runner.finished:
                    self._ledger.submitted(job, job.id)
            if job.is_lost and (resubmit or not self._paid):
                self._ledger.release(job)

    def complete(self, wanted: Batch, *, wait: bool) -> None:
        """Run whatever is wanted and neither counted nor possibly paid for."""
        limits = self._program.device.limits
        missing = self._ledger.shortfall(wanted, trusting=True)
        fresh = batches(missing, limits)
        self._warn_of_padding(missing, fresh)
        if self._queue is None:
            self._run_all(fresh)
            return
        settings = {piece.setting for piece in wanted}
        again = [job for job in self._unsent if job.pieces[0].setting in settings]
        while True:
            refused = self._submit_all(self._queue, again, fresh)
            gathered = self._gather(self._queue.runner, wait=wait)
            # A refusal is free, and a queue that was full has room once our jobs have left it.
            if not (refused and wait and gathered):
                return
            again = [job for job in again if job.state == "submitting"]
            fresh = batches(self._ledger.shortfall(wanted, trusting=True), limits)

    def _gather(self, runner: Runner, *, wait: bool) -> bool:
        """Fetch the pending jobs. True if there were some, and all gave all their counts."""
        waiting = [job for job in self._ledger.jobs if job.state == "submitted"]
        with progress(f"Waiting for {self._program.device.name}", len(waiting)) as advance:
            for job in waiting:
                self._fetch(runner, job, wait=wait)
                advance(1)
        return bool(waiting) and all(job.state == "done" and not job.is_lost for job in waiting)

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
        # A service answers a tag that it knows with the job that has it. Two copies of a journal
        # can give one number to different circuits, so the tag depends on the circuits too.
        digest = hashlib.sha256(json.dumps([self._run_id, pieces]).encode()).hexdigest()
        tag = f"st-{self._run_id[:7]}{digest[:7]}-{len(self._ledger.jobs):06d}"
        return self._ledger.open(pieces, tag)

    def _submit_all(self, program: CircuitProgram, again: list[Job], fresh: list[Batch]) -> bool:
        """Stops at the first job that cannot be sent, and says whether the service refused it."""
        try:  # A circuit that cannot be built must stop the run before anything is paid for.
            built = [program.circuits(pieces) for pieces in [job.pieces for job in again] + fresh]
        except InputError as error:
            self.errors.append(error)
            return False
        jobs = itertools.chain(again, map(self._open, fresh))
        with progress(f"Submitting to {program.device.name}", len(built)) as advance:
            for circuits, job in zip(built, jobs, strict=False):
                if not self._submit(program.runner, job, circuits):
                    return job.state == "refused"
                advance(1)
        return False

    def _submit(self, runner: Runner, job: Job, circuits: Sequence[object]) -> bool:
        shots = [piece.shots for piece in job.pieces]
        try:
            job_id = runner.submit(circuits, shots, job.tag)
        except JobFailed as error:
            self.errors.append(error)
            self._ledger.close(job, "refused", explain(error))
            return False
        except Exception as error:  # The request may have arrived, so the job stays unconfirmed.
            self._note(job, error)
            return False
        self._ledger.submitted(job, str(job_id))
        return True

    def _fetch(self, runner: Runner, job: Job, *, wait: bool) -> bool:
        """True if the job has not ended and was not waited for."""
        assert job.id is not None
        try:
            if not (wait or runner.finished(job.id)):
                return True
            outcomes = runner.fetch(job.id)
        except JobFailed as error:
            self.errors.append(error)
            if job.state != "failed":
                self._ledger.close(job, "failed", explain(error))
        except Exception as error:
            self._note(job, error)
        else:
            self._record(job, outcomes)
        return False

    def _record(self, job: Job, results: Sequence[Outcomes]) -> bool:
        outcomes = [as_marked(result).outcomes for result in results]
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
