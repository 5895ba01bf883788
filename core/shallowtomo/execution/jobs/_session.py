"""One call of `run`, from a program to its dataset."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from shallowtomo._errors import InputError, LimitError, TomographyError, quiet, warn
from shallowtomo._files import FilePath, as_path
from shallowtomo.data import Dataset
from shallowtomo.execution.jobs import _bit_order, _journal
from shallowtomo.execution.jobs._batching import Batch
from shallowtomo.execution.jobs._bill import DryRun
from shallowtomo.execution.jobs._bit_order import check_pieces
from shallowtomo.execution.jobs._counts import dataset_of, dealt_to_copies
from shallowtomo.execution.jobs._dispatch import Dispatcher, explain
from shallowtomo.execution.jobs._incomplete import incomplete, trouble
from shallowtomo.execution.jobs._journal import Journal, open_journal
from shallowtomo.execution.jobs._ledger import Ledger
from shallowtomo.execution.jobs._programs import Program
from shallowtomo.execution.jobs._record import (
    Options,
    default_journal,
    frame_entropy,
    new_header,
    resumed_header,
    sampling_entropy,
    write_header,
)
from shallowtomo.execution.jobs._spending import Budget, spending
from shallowtomo.plans import plan_fingerprint


def execute(
    program: Program,
    folder: Path | None,
    options: Options,
    *,
    asked: bool,
    budget: int | None = None,
) -> Dataset:
    """The way of a preparation, once `Setup` has read it: place, compile, batch, run and store.

    `asked` tells whether the user named the journal, `budget` the shots a plan was made for.
    """
    with spending(None) as money, open_journal(folder) if folder else nullcontext() as journal:
        if journal and journal.records:
            header = resumed_header(journal, program, options)
        else:
            header = new_header(program, options, budget)
            header |= program.place()
            header |= program.compile(keep=journal is not None)
        session = _Session(program, journal, options, header, money)
        if not asked:
            session.warn_of_replay()
        with session.keeping_counts():
            session.batch()
            session.run()
        data = session.store()
        session.raise_if_incomplete(data)
        return data


def run_program(program: Program, journal: FilePath | None, options: Options) -> Dataset:
    folder = journal_folder(program, journal, options)
    return execute(program, folder, options, asked=journal is not None)


def journal_folder(program: Program, journal: FilePath | None, options: Options) -> Path | None:
    if journal is not None:
        return as_path(journal)
    if not program.device.remote:
        return None
    return default_journal(program.setup, plan_fingerprint(program.plan), options, program.frames)


def due(program: Program, journal: FilePath | None, options: Options) -> DryRun:
    """What `run_program` would yet send to a remote backend, given what its journal holds."""
    if not program.device.remote:
        return program.bill([], [])
    folder = journal_folder(program, journal, options)
    parts = [_check_of(program, options), program.wanted]
    if folder is None or not _journal.peek(folder):
        return billed(program, parts)
    with open_journal(folder) as opened:
        resumed_header(opened, program, options)
        ledger = Ledger(opened, program)
    for job in ledger.jobs:
        job.released |= options.resubmit and job.is_lost
    try:
        with quiet():
            return billed(program, [ledger.shortfall(part, trusting=True) for part in parts])
    except InputError:  # The run will say so, once it has gathered what is paid for.
        return program.bill([], [])


def billed(program: Program, parts: Iterable[Batch]) -> DryRun:
    jobs = [job for part in parts for job in program.batched(part)]
    return program.bill(jobs, (program.build(job, sample=True) for job in jobs))


def _check_of(program: Program, options: Options) -> Batch:
    return check_pieces(program.plan.num_qubits) if options.check_bit_order else []


class _Session:
    def __init__(
        self,
        program: Program,
        journal: Journal | None,
        options: Options,
        header: Mapping[str, Any],
        money: Budget,
    ) -> None:
        self._program = program
        self._journal = journal
        self._folder = None if journal is None else journal.folder
        self._options = options
        self._header = header
        self._paid = program.device.remote
        self._check = _check_of(program, options)
        self._ledger = Ledger(journal, program)
        entropy = sampling_entropy(program, header)
        self._dispatcher = Dispatcher(program, self._ledger, money, header["run"], entropy)
        program.draw_frames(frame_entropy(header))

    def warn_of_replay(self) -> None:
        if self._folder and not self._ledger.shortfall(self._program.wanted, trusting=False):
            warn(
                f"This very run is already complete in {self._folder}, so its counts are returned "
                "and nothing new was measured. To measure again, give another seed= or journal=."
            )

    @contextmanager
    def keeping_counts(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt as interrupt:
            if self._folder and self._ledger.jobs:
                interrupt.add_note(f"Repeat the call to go on from the journal {self._folder}.")
                self.store()
            raise
        except TomographyError as error:
            if self._paid and any(circuit >= 0 for circuit, _ in self._ledger.counted()):
                error.data = self.store()  # type: ignore[attr-defined]
                error.add_note("What was counted is in this error's .data.")
            raise

    def batch(self) -> None:
        """Settle what is left to send. A run that is refused here leaves its journal empty."""
        self._dispatcher.recover(resubmit=self._options.resubmit, wait=self._options.wait)
        self._dispatcher.approve(self._check, self._program.wanted)
        if self._journal is not None and not self._journal.records:
            write_header(self._journal, self._program, self._header)

    def run(self) -> None:
        if self._bit_order_is_settled():
            self._dispatcher.complete(self._program.wanted, wait=self._options.wait)
            if self._paid:  # The check of an earlier call may have ended only now.
                self._verify_bit_order()

    def _bit_order_is_settled(self) -> bool:
        if self._check:
            self._dispatcher.complete(self._check, wait=self._options.wait)
        elif not self._ledger.jobs:
            return True
        self._verify_bit_order()
        if not self._ledger.shortfall(self._check, trusting=False):
            return True
        is_queued = not self._options.wait and not self._dispatcher.errors
        if is_queued and self._ledger.shortfall(self._program.wanted, trusting=True):
            warn(
                f"The plan has not been sent: the bit-order check on {self._program.device.name} "
                "must end first. Repeat the call then."
            )
        return False

    def _verify_bit_order(self) -> None:
        program = self._program
        _bit_order.verify(self._ledger.counted(), program.plan.num_qubits, program.device.name)

    def store(self) -> Dataset:
        program, header, seed = self._program, self._header, self._header["seed"]
        plan, jobs = program.plan, self._ledger.jobs
        kinds = {tuple(j.records) for j in jobs if j.pieces[0].circuit >= 0 and any(j.counted())}
        records = kinds.pop() if len(kinds) == 1 else ()
        counted = self._ledger.counted(whole=bool(records))
        pooled = ((circuit % len(plan), counts) for circuit, counts in counted if circuit >= 0)
        entropy = int.from_bytes(header["run"].encode()) if seed is None else seed
        dealt = dealt_to_copies(plan, program.firsts, pooled, entropy)
        provenance = self._provenance()
        origin = program.origin(
            header["layout"],
            seed=provenance["seed"],
            journal=provenance.get("journal"),
            vendor=header.get("vendor"),
        )
        data = dataset_of(plan, dealt, records, provenance, origin)
        if self._journal is not None:
            try:
                data.save(self._journal.folder / _journal.DATA)
            except (TomographyError, OSError) as error:
                warn(f"The dataset was not saved beside the journal: {error}")
        return data

    def _provenance(self) -> dict[str, Any]:
        setup, header = self._program.setup, self._header
        provenance = {
            **setup.identity(),
            "layout": header["layout"],
            "seed": None if self._paid else header["seed"],
            "versions": setup.versions(),
            "jobs": [job.id for job in self._ledger.jobs if job.id is not None],
        }
        if sites := setup.transpiled_to():
            provenance["transpiled_to"] = sites
        if self._journal is not None:
            provenance["started"] = header.get("time")
            provenance["journal"] = self._journal.folder.as_posix()
        return provenance

    def raise_if_incomplete(self, data: Dataset) -> None:
        program, jobs, errors = self._program, self._ledger.jobs, self._dispatcher.errors
        short = self._ledger.shortfall(program.wanted, trusting=False)
        lost = any(job.is_lost for job in jobs)
        if not short or not (self._options.wait or lost or errors):
            return
        at_stake = data.total_shots or (self._paid and any(j.state != "refused" for j in jobs))
        if not at_stake and errors and isinstance(errors[0], InputError | LimitError):
            raise errors[0]
        objection = self._dispatcher.objection
        troubles = [] if objection is None else [explain(objection)]
        troubles += [
            trouble(job)
            for job in jobs
            if job.is_lost
            or (job.state == "submitted" and job.reason)
            or (job.state == "refused" and job is jobs[-1])
        ]
        settings = [piece.circuit % len(program.plan) for piece in short]
        missing = np.flatnonzero(np.isin(program.firsts, settings)).tolist()
        troubles = troubles or [explain(error) for error in errors]
        error = incomplete(data, missing, troubles, self._folder, lost=lost and self._paid)
        raise error from (errors[0] if errors else None)
