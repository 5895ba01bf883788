"""Sending jobs and gathering their results, so that nothing is paid for twice."""

import hashlib
import itertools
import json
import time
from collections.abc import Sequence

from shallowtomo._errors import InputError, LimitError, TomographyError, warn
from shallowtomo._progress import progress
from shallowtomo.execution.jobs import _spending
from shallowtomo.execution.jobs._batching import Batch, Piece
from shallowtomo.execution.jobs._bill import Built
from shallowtomo.execution.jobs._counts import as_marked, read_counts
from shallowtomo.execution.jobs._ledger import Job, Ledger
from shallowtomo.execution.jobs._programs import CircuitProgram, Program, is_padded
from shallowtomo.execution.jobs._spending import Budget
from shallowtomo.hooks import JobFailed, Outcomes, Runner


def explain(error: BaseException) -> str:
    text = " ".join(str(error).split())[:500]
    if isinstance(error, TomographyError):
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


_FIRST_PAUSE = 1.0  # Seconds. Each next pause is twice as long.
_PATIENCE = 60.0  # Seconds of pauses. Past that it is an outage, and the journal can wait.
_ANSWERED = 600.0  # Seconds. No connection takes so long to fail, so such a fetch had answers.


class Dispatcher:
    """`errors` holds what went wrong in this call. What was counted is in the ledger.

    After an `objection` to the work that is left, jobs are only gathered.
    """

    def __init__(
        self, program: Program, ledger: Ledger, budget: Budget, run_id: str, entropy: int | None
    ) -> None:
        self.errors: list[Exception] = []
        self.objection: TomographyError | None = None
        self._program = program
        self._ledger = ledger
        self._budget = budget
        self._run_id = run_id
        self._entropy = entropy
        self._paid = program.device.remote
        self._unsent: list[Job] = []
        self._releasing: list[Job] = []
        self._built: dict[tuple[Piece, ...], Built] = {}
        self._latest: tuple[Batch, list[Batch]] = [], []
        self._is_patient = True
        self._queue: Runner | None = None
        if self._paid and isinstance(program, CircuitProgram):
            has_ids = type(program.runner).submit is not Runner.submit
            self._queue = program.runner if has_ids else None

    def recover(self, *, resubmit: bool, wait: bool) -> None:
        """Trace the jobs that a kill left unconfirmed, and free what may be run again."""
        runner = self._queue
        for job in self._ledger.jobs:
            if runner and job.state == "submitting" and not job.released:
                try:
                    job_id = runner.find(job.tag)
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
            if runner and job.state == "failed" and job.id and not job.released:
                # Asking again is free, and the verdict may have come from the wrong account.
                is_pending = self._fetch(runner, job, wait=wait)
                if is_pending and type(runner).finished is not Runner.finished:
                    self._ledger.submitted(job, job.id)
            if job.is_lost and (resubmit or not self._paid):
                job.released = True  # It is journalled once its replacement is approved.
                self._releasing.append(job)

    def batched(self, wanted: Batch) -> list[Batch]:
        """The new jobs for whatever is wanted, and neither counted nor possibly paid for."""
        missing = self._ledger.shortfall(wanted, trusting=True)
        if missing != self._latest[0]:  # Approving and sending ask for the same.
            self._latest = missing, self._program.batched(missing)
        return list(self._latest[1])

    def approve(self, *parts: Batch) -> None:
        """Build, check and price every paid job of the call, before the first is sent."""
        try:
            if self._paid:
                jobs = [job.pieces for part in parts for job in self._unsent_of(part)]
                for part in parts:
                    jobs += (fresh := self.batched(part))
                    self._warn_of_padding(part, fresh)
                self._built = {tuple(job): self._program.build(job) for job in jobs}
                built = (self._built[tuple(job)] for job in jobs)
                self._budget.approve([self._program.bill(jobs, built)])
        except (InputError, LimitError) as error:
            if not self._ledger.jobs:
                raise
            self.errors.append(error)
            self.objection = error
        for job in self._releasing:
            job.released = False
            if self.objection is None:
                self._ledger.release(job)

    def complete(self, wanted: Batch, *, wait: bool) -> None:
        """Send what is missing of these circuits, and gather every job."""
        if self.objection is not None:
            if self._queue is not None:
                self._gather(self._queue, wait=wait)
        elif self._queue is None:
            self._run_all(self.batched(wanted))
        else:
            while True:
                refused = self._submit_all(
                    self._queue, self._unsent_of(wanted), self.batched(wanted)
                )
                gathered = self._gather(self._queue, wait=wait)
                # A refusal is free, and a queue that was full has room once our jobs have left it.
                if not (refused and wait and gathered):
                    return

    def _unsent_of(self, wanted: Batch) -> list[Job]:
        circuits = {piece.circuit for piece in wanted} if self._unsent else set()
        unsent = (job for job in self._unsent if job.state == "submitting")
        return [job for job in unsent if job.pieces[0].circuit in circuits]

    def _build(self, pieces: Batch) -> Built:
        return self._built.get(tuple(pieces)) or self._program.build(pieces)

    def _pay(self, pieces: Batch, times: int = 1) -> None:
        if self._paid:
            self._budget.pay(times * (self._program.cost_of([pieces]) or 0.0))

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
        built = self._build(pieces)
        self._pay(pieces)
        job = self._open(pieces, built)
        try:
            outcomes = self._program.run(built, seed)
        except Exception as error:
            self.errors.append(error)
            self._ledger.close(job, "failed", explain(error))
            return False
        return self._record(job, outcomes)

    def _open(self, pieces: Batch, built: Built) -> Job:
        # A service answers a tag that it knows with the job that has it. Two copies of a journal
        # can give one number to different circuits, so the tag depends on the circuits too.
        digest = hashlib.sha256(json.dumps([self._run_id, pieces]).encode()).hexdigest()
        tag = f"st-{self._run_id[:7]}{digest[:7]}-{len(self._ledger.jobs):06d}"
        return self._ledger.open(pieces, tag, built.flips)

    def _submit_all(self, runner: Runner, again: list[Job], fresh: list[Batch]) -> bool:
        """Stops at the first job that cannot be sent, and says whether the service refused it."""
        work = [job.pieces for job in again] + fresh
        with progress(f"Submitting to {runner.device.name}", len(work)) as advance:
            for pieces, job in itertools.zip_longest(work, again):
                try:
                    built = self._build(pieces)
                    self._pay(pieces)
                except (InputError, LimitError) as error:
                    self.errors.append(error)
                    self.objection = error
                    return False
                sent = job or self._open(pieces, built)
                if not self._submit(runner, sent, built):
                    return sent.state == "refused"
                advance(1)
        return False

    def _submit(self, runner: Runner, job: Job, built: Built) -> bool:
        try:
            job_id = runner.submit(built.circuits, built.shots, job.tag)
        except (JobFailed, InputError) as error:
            self._pay(job.pieces, -1)
            self.errors.append(error)
            self._ledger.close(job, "refused", explain(error))
            return False
        except Exception as error:  # The request may have arrived, so it is never repeated here.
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
            outcomes = self._awaited(runner, job.id) if wait else runner.fetch(job.id)
        except JobFailed as error:
            self.errors.append(error)
            if job.state != "failed":
                self._ledger.close(job, "failed", explain(error))
        except Exception as error:
            self._note(job, error)
        else:
            self._record(job, outcomes)
        return False

    def _awaited(self, runner: Runner, job_id: str) -> Sequence[Outcomes]:
        """`fetch`, outlasting a network's errors. In an outage, only the first job waits it out."""
        pause, waited = _FIRST_PAUSE, 0.0
        while True:
            started = time.monotonic()
            try:
                outcomes = runner.fetch(job_id)
            except Exception as error:
                if isinstance(error, JobFailed) or not runner.is_passing(error):
                    raise
                if time.monotonic() - started > _ANSWERED:
                    pause, waited = _FIRST_PAUSE, 0.0
                elif waited >= _PATIENCE or not self._is_patient:
                    self._is_patient = False
                    raise
            else:
                self._is_patient = True
                return outcomes
            _spending.wait_for(pause)
            pause, waited = 2 * pause, waited + pause

    def _record(self, job: Job, results: Sequence[Outcomes]) -> bool:
        marked = list(map(as_marked, results))
        outcomes = [each.outcomes for each in marked]
        records = next((each.records for each in marked if each.records), ())
        width = self._program.plan.num_qubits + len(records)
        try:
            if len(outcomes) != len(job.pieces):
                raise InputError(f"{len(outcomes)} results came for {len(job.pieces)} circuits.")
            counts = [None if isinstance(o, JobFailed) else read_counts(o, width) for o in outcomes]
        except InputError as error:
            self._note(job, error)
            return False
        if job.flips is not None:
            masks = (mask << len(records) for mask in job.flips)
            counts = [part and part.flipped(m) for part, m in zip(counts, masks, strict=True)]
        reasons = dict.fromkeys(explain(o) for o in outcomes if isinstance(o, JobFailed))
        self._ledger.done(job, counts, "; ".join(list(reasons)[:3]), records)
        return True

    def _note(self, job: Job, error: Exception) -> None:
        self.errors.append(error)
        job.reason = explain(error)

    def _warn_of_padding(self, wanted: Batch, jobs: Sequence[Batch]) -> None:
        program, missing = self._program, self._ledger.shortfall(wanted, trusting=True)
        if jobs and missing[0].circuit >= 0 and is_padded(program, jobs, missing):
            fewer = "fewer settings or frames" if program.frames else "fewer settings"
            warn(
                f"The minimum shots of {program.device.name} raise this run from "
                f"{sum(piece.shots for piece in missing):,} to {program.shots_of(jobs):,} shots. "
                f"All are counted, and paid for. A plan with {fewer} and more shots for each "
                "avoids that."
            )
