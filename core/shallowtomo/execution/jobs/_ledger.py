"""What has become of each job. Every change is an event, which is journalled and then applied."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from shallowtomo._archive import field as json_field
from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError
from shallowtomo.execution.jobs._batching import Batch, Piece
from shallowtomo.execution.jobs._counts import Counts, read_counts
from shallowtomo.execution.jobs._journal import Journal, now

State: TypeAlias = Literal["submitting", "submitted", "refused", "failed", "done"]

_MAX_CHECK_CIRCUITS = 7


@dataclass
class Job:
    """A job that is still "submitting" may or may not have reached the service.

    Once it is `released`, whatever it failed to count may be run again.
    """

    number: int
    pieces: Batch
    tag: str
    state: State = "submitting"
    id: str | None = None
    reason: str = ""
    counts: Sequence[Counts | None] = field(default_factory=list)
    released: bool = False

    @property
    def is_lost(self) -> bool:
        """Whether it lacks counts that may have been paid for, and that no waiting will bring."""
        partial = self.state == "done" and any(counts is None for counts in self.counts)
        return (self.state in ("submitting", "failed") or partial) and not self.released

    def counted(self) -> Iterator[tuple[Piece, Counts]]:
        for piece, counts in zip(self.pieces, self.counts, strict=False):
            if counts is not None:
                yield piece, counts


class Ledger:
    def __init__(self, journal: Journal | None, shape: tuple[int, int], *, durable: bool) -> None:
        """`shape` is the plan's settings and qubits."""
        self.jobs: list[Job] = []
        self._journal = journal
        self._settings, self._width = shape
        self._durable = durable
        if journal is not None:
            for line, record in journal.records[1:]:
                try:
                    self._replay(record)
                except (ValueError, TypeError) as error:
                    raise journal.damage(line, str(error)) from error

    def open(self, pieces: Batch, tag: str) -> Job:
        job = Job(len(self.jobs), pieces, tag)
        self._write(job, "submitting", tag=tag, circuits=pieces)
        self.jobs.append(job)
        return job

    def submitted(self, job: Job, job_id: str) -> None:
        self._write(job, "submitted", id=job_id)
        job.state, job.id, job.reason = "submitted", job_id, ""

    def close(self, job: Job, state: Literal["refused", "failed"], reason: str) -> None:
        self._write(job, state, reason=reason)
        job.state, job.reason = state, reason

    def done(self, job: Job, counts: Sequence[Counts | None], reason: str) -> None:
        job.state, job.counts, job.reason = "done", counts, reason
        if self._journal is not None:
            listed = [None if part is None else part.to_mapping(self._width) for part in counts]
            self._write(job, "done", reason=reason, counts=listed)

    def release(self, job: Job) -> None:
        self._write(job, "released")
        job.released = True

    def counted(self) -> Iterator[tuple[int, Counts]]:
        return ((piece.setting, counts) for job in self.jobs for piece, counts in job.counted())

    def shortfall(self, wanted: Batch, *, trusting: bool) -> Batch:
        """What is wanted and not counted. If `trusting`, less what may have been paid for.

        A circuit that ran is settled, even if it gave fewer shots than were asked for.
        """
        covered: Counter[int] = Counter()
        for job in self.jobs:
            held = trusting and (job.state == "submitted" or job.is_lost)
            for setting, shots in job.pieces if held else (piece for piece, _ in job.counted()):
                covered[setting] += shots
        return [Piece(s, shots - covered[s]) for s, shots in wanted if shots > covered[s]]

    def _write(self, job: Job, event: str, **details: object) -> None:
        if self._journal is not None:
            record = {"event": event, "job": job.number, "time": now(), **details}
            self._journal.append(record, durable=self._durable)

    def _replay(self, record: Mapping[str, Any]) -> None:
        event, number = record.get("event"), json_field(record, "job", int)
        if event == "submitting" and number == len(self.jobs):
            pieces = [self._piece(*pair) for pair in json_field(record, "circuits", list)]
            self.jobs.append(Job(number, pieces, json_field(record, "tag", str)))
            return
        if not 0 <= number < len(self.jobs):
            raise InputError(f"It names job {number}, which no earlier line began.")
        job = self.jobs[number]
        if event == "released":
            job.released = True
        elif job.state == "done":
            raise InputError(f"Job {number} was already done.")
        elif event == "submitted":
            job.state, job.id, job.reason = "submitted", json_field(record, "id", str), ""
        elif event in ("refused", "failed"):
            job.state, job.reason = event, json_field(record, "reason", str)
        elif event == "done" and len(json_field(record, "counts", list)) == len(job.pieces):
            job.state, job.reason = "done", json_field(record, "reason", str)
            job.counts = [
                None if part is None else read_counts(dict(part), self._width)
                for part in record["counts"]
            ]
        else:
            raise InputError(f"Its event {show(event)} does not fit job {number}.")

    def _piece(self, setting: object, shots: object) -> Piece:
        return Piece(
            whole_number("A setting", setting, low=-_MAX_CHECK_CIRCUITS, high=self._settings - 1),
            whole_number("Shots", shots),
        )
