"""What has become of each job. Every change is an event, which is journalled and then applied."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from shallowtomo._archive import field as json_field
from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError
from shallowtomo.execution.jobs._batching import Batch, Piece
from shallowtomo.execution.jobs._counts import Counts, read_counts
from shallowtomo.execution.jobs._journal import Journal, now
from shallowtomo.execution.jobs._programs import CircuitProgram, Program

State: TypeAlias = Literal["submitting", "submitted", "refused", "failed", "done"]

_MAX_CHECK_CIRCUITS = 11  # For 1,024 qubits.


@dataclass
class Job:
    """A job that is still "submitting" may or may not have reached the service.

    Once it is `released`, whatever it failed to count may be run again. `flips` are those of
    its circuits' frames, and are already undone in `counts`. Those end with the preparation's own
    classical bits, if `records` names any.
    """

    number: int
    pieces: Batch
    tag: str
    state: State = "submitting"
    id: str | None = None
    reason: str = ""
    counts: Sequence[Counts | None] = field(default_factory=list)
    released: bool = False
    flips: Sequence[int] | None = None
    records: Sequence[str] = ()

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
    def __init__(self, journal: Journal | None, program: Program) -> None:
        self.jobs: list[Job] = []
        self._journal = journal
        self._circuits = len(program.plan) * (program.frames or 1)
        self._width = program.plan.num_qubits
        self._twirled = bool(program.frames) and isinstance(program, CircuitProgram)
        self._durable = program.device.remote
        if journal is not None:
            for line, record in journal.records[1:]:
                try:
                    self._replay(record)
                except (ValueError, TypeError) as error:
                    raise journal.damage(line, str(error)) from error

    def open(self, pieces: Batch, tag: str, flips: Sequence[int] | None) -> Job:
        job = Job(len(self.jobs), pieces, tag, flips=flips)
        frames = {} if flips is None else {"flips": [f"{mask:0{self._width}b}" for mask in flips]}
        self._write(job, "submitting", tag=tag, circuits=pieces, **frames)
        self.jobs.append(job)
        return job

    def submitted(self, job: Job, job_id: str) -> None:
        self._write(job, "submitted", id=job_id)
        job.state, job.id, job.reason = "submitted", job_id, ""

    def close(self, job: Job, state: Literal["refused", "failed"], reason: str) -> None:
        self._write(job, state, reason=reason)
        job.state, job.reason = state, reason

    def done(
        self, job: Job, counts: Sequence[Counts | None], reason: str, records: Sequence[str]
    ) -> None:
        job.state, job.counts, job.reason, job.records = "done", counts, reason, records
        if self._journal is None:
            return
        width, more = self._width, len(records)
        details: dict[str, object] = {
            "counts": [part and part.leading(width, more).to_mapping(width) for part in counts]
        }
        if records:
            whole = [part and part.to_mapping(width + more) for part in counts]
            details["records"] = {"names": list(records), "counts": whole}
        self._write(job, "done", reason=reason, **details)

    def release(self, job: Job) -> None:
        self._write(job, "released")
        job.released = True

    def counted(self, *, whole: bool = False) -> Iterator[tuple[int, Counts]]:
        """Each circuit with its counts. Only `whole` ones keep the preparation's own bits."""
        for job in self.jobs:
            for piece, counts in job.counted():
                yield piece.circuit, counts.leading(self._width, 0 if whole else len(job.records))

    def shortfall(self, wanted: Batch, *, trusting: bool) -> Batch:
        """What is wanted and not counted. If `trusting`, less what may have been paid for.

        A circuit that ran is settled, even if it gave fewer shots than were asked for.
        """
        covered: dict[int, int] = {}
        for job in self.jobs:
            held = trusting and (job.state == "submitted" or job.is_lost)
            for setting, shots in job.pieces if held else (piece for piece, _ in job.counted()):
                covered[setting] = covered.get(setting, 0) + shots
        if not covered:
            return list(wanted)
        return [Piece(s, left) for s, shots in wanted if (left := shots - covered.get(s, 0)) > 0]

    def _write(self, job: Job, event: str, **details: object) -> None:
        if self._journal is not None:
            record = {"event": event, "job": job.number, "time": now(), **details}
            self._journal.append(record, durable=self._durable)

    def _replay(self, record: Mapping[str, Any]) -> None:
        event, number = record.get("event"), json_field(record, "job", int)
        if event == "submitting" and number == len(self.jobs):
            pieces = [self._piece(*pair) for pair in json_field(record, "circuits", list)]
            tag = json_field(record, "tag", str)
            self.jobs.append(Job(number, pieces, tag, flips=self._flips(record, len(pieces))))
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
            if "records" in record:
                record = json_field(record, "records", dict)
                job.records = list(map(str, json_field(record, "names", list)))
            job.counts = [
                None if part is None else read_counts(dict(part), self._width + len(job.records))
                for _, part in zip(job.pieces, json_field(record, "counts", list), strict=True)
            ]
        else:
            raise InputError(f"Its event {show(event)} does not fit job {number}.")

    def _flips(self, record: Mapping[str, Any], count: int) -> list[int] | None:
        if not self._twirled or record["circuits"][:1] < [[0]]:
            return None
        flips = json_field(record, "flips", list)
        if len(flips) != count or any(
            len(m) != self._width or m.strip("01") for m in map(str, flips)
        ):
            raise InputError(f"Its flips {show(flips)} are not a bitstring for each circuit.")
        return [int(mask, 2) for mask in flips]

    def _piece(self, setting: object, shots: object) -> Piece:
        return Piece(
            whole_number("A setting", setting, low=-_MAX_CHECK_CIRCUITS, high=self._circuits - 1),
            whole_number("Shots", shots),
        )
