"""One call of `run`: agreeing with the journal, running what is missing, and making the dataset."""

import hashlib
import json
import re
import secrets
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from shallowtomo._archive import field
from shallowtomo._checks import Seed, require_flag, show, whole_number
from shallowtomo._errors import InputError, LimitError, TomographyError, warn
from shallowtomo.data import Dataset
from shallowtomo.execution.compiling import Setup
from shallowtomo.execution.jobs import _bit_order, _journal
from shallowtomo.execution.jobs._counts import dealt_to_copies, to_histograms
from shallowtomo.execution.jobs._dispatch import Dispatcher, explain
from shallowtomo.execution.jobs._incomplete import incomplete, trouble
from shallowtomo.execution.jobs._journal import Journal, open_journal
from shallowtomo.execution.jobs._ledger import Ledger
from shallowtomo.execution.jobs._programs import Program
from shallowtomo.plans import plan_fingerprint
from shallowtomo.targets import listed, qubit_name

_DEFAULT_FOLDER = "shallowtomo-runs"
_CALLED = {"qubits": "choice of qubits", "device": "device, or other options for it"}


@dataclass(frozen=True)
class Options:
    """The arguments of `run` that say how to run, checked."""

    seed: Seed
    layout: object
    check_bit_order: bool
    resubmit: bool
    wait: bool

    def __post_init__(self) -> None:
        _ = self.fixed_seed
        for name in ("check_bit_order", "resubmit", "wait"):
            require_flag(name, getattr(self, name))

    @property
    def fixed_seed(self) -> int | None:
        if self.seed is None or isinstance(self.seed, np.random.Generator):
            return None
        return whole_number("seed", self.seed, low=0)

    @property
    def layout_names(self) -> list[str] | None:
        """This asks nothing of the device, whose qubits may have broken since the run began."""
        return None if self.layout is None else list(map(qubit_name, listed(self.layout, "layout")))


def default_journal(setup: Setup, work: object, options: Options) -> Path | None:
    """Where a remote run is journalled unasked: the same call always finds the same folder."""
    if not setup.device.remote:
        return None
    call = [setup.identity(), setup.device.identity, work, options.fixed_seed, options.layout_names]
    digest = hashlib.sha256(json.dumps(call).encode()).hexdigest()[:12]
    name = re.sub(r"[^A-Za-z0-9_]+", "-", setup.device.name)[-40:].strip("-")
    return Path(_DEFAULT_FOLDER, f"{name or 'device'}-{digest}")


def execute(
    program: Program,
    folder: Path | None,
    options: Options,
    *,
    asked: bool,
    budget: int | None = None,
) -> Dataset:
    """`asked` tells whether the user named the journal, `budget` the shots a plan was made for."""
    with open_journal(folder) if folder else nullcontext() as journal:
        return _Session(program, journal, options, budget).run(warn_of_replay=not asked)


class _Session:
    def __init__(
        self, program: Program, journal: Journal | None, options: Options, budget: int | None
    ) -> None:
        self._program = program
        self._budget = budget
        self._journal = journal
        self._folder = None if journal is None else journal.folder
        self._options = options
        self._paid = program.device.remote
        self._header = self._resume(journal) if journal and journal.records else self._begin()
        shape = len(program.plan), program.plan.num_qubits
        self._ledger = Ledger(journal, shape, durable=self._paid)
        self._dispatcher = Dispatcher(program, self._ledger, self._header["run"], self._entropy())

    def run(self, *, warn_of_replay: bool) -> Dataset:
        program, options, ledger = self._program, self._options, self._ledger
        folder = self._folder
        if warn_of_replay and folder and not ledger.shortfall(program.wanted, trusting=False):
            warn(
                f"This very run is already complete in {folder}, so its counts are returned and "
                "nothing new was measured. To measure again, give another seed= or journal=."
            )
        try:
            self._dispatcher.recover(resubmit=options.resubmit, wait=options.wait)
            if self._bit_order_is_settled():
                self._dispatcher.complete(program.wanted, wait=options.wait)
                if self._paid:  # The check of an earlier call may have ended only now.
                    self._verify_bit_order()
        except KeyboardInterrupt as interrupt:
            if folder:
                interrupt.add_note(f"Repeat the call to go on from the journal {folder}.")
                self._dataset()
            raise
        except TomographyError as error:
            if self._paid and any(setting >= 0 for setting, _ in ledger.counted()):
                error.data = self._dataset()  # type: ignore[attr-defined]
                error.add_note("What was counted is in this error's .data.")
            raise
        data = self._dataset()
        self._raise_if_incomplete(data)
        return data

    def _bit_order_is_settled(self) -> bool:
        width = self._program.plan.num_qubits
        pieces = _bit_order.check_pieces(width) if self._options.check_bit_order else []
        if pieces:
            self._dispatcher.complete(pieces, wait=self._options.wait)
        elif not self._ledger.jobs:
            return True
        self._verify_bit_order()
        if not self._ledger.shortfall(pieces, trusting=False):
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

    def _entropy(self) -> int | None:
        """Other runs with the same seed get other streams: shared noise would bias overlaps."""
        if (seed := self._header["seed"]) is None:
            return None
        return int.from_bytes(hashlib.sha256(json.dumps([seed, self._identity]).encode()).digest())

    @cached_property
    def _identity(self) -> dict[str, Any]:
        setup = self._program.setup
        device = hashlib.sha256(setup.device.identity.encode(errors="replace")).hexdigest()
        return {"plan": plan_fingerprint(self._program.plan), **setup.identity(), "device": device}

    def _begin(self) -> dict[str, Any]:
        program, journal, seed = self._program, self._journal, self._options.fixed_seed
        if isinstance(self._options.seed, np.random.Generator):
            seed = int(self._options.seed.integers(1 << 53))
        header: dict[str, Any] = {
            "run": secrets.token_hex(7),
            "seed": seed,
            "layout": program.layout,
        }
        if journal is not None:
            header = {
                "format": _journal.FORMAT,
                "version": _journal.VERSION,
                **self._identity,
                **header,
                **program.placed(),
                "budget": self._budget,
                "time": _journal.now(),
                "versions": program.setup.versions(),
            }
            program.plan.save(journal.folder / _journal.PLAN)
            journal.append(header, durable=self._paid)
        return header

    def _resume(self, journal: Journal) -> dict[str, Any]:
        line, header = journal.records[0]
        try:
            field(header, "run", str)
            header["seed"] = field(header, "seed", (int, type(None)))
            header["layout"] = field(header, "layout", (list, type(None)))
            header["compiled"] = field(header, "compiled", (dict, type(None)))
        except InputError as error:
            raise journal.damage(line, str(error)) from error
        ours = dict(self._identity)
        if self._options.layout_names not in (None, list(map(str, header["layout"] or ()))):
            ours["layout"] = self._program.layout
        if self._options.fixed_seed is not None and not self._paid:
            ours["seed"] = self._options.fixed_seed
        _require_same(journal.folder, header, ours)
        self._program.restore(header)
        return header

    def _dataset(self) -> Dataset:
        program, header, seed = self._program, self._header, self._header["seed"]
        counted = (entry for entry in self._ledger.counted() if entry[0] >= 0)
        entropy = int.from_bytes(header["run"].encode()) if seed is None else seed
        dealt = dealt_to_copies(program.plan, program.firsts, counted, entropy)
        provenance = {
            **program.setup.identity(),
            "layout": header["layout"],
            "seed": None if self._paid else seed,
            "versions": program.setup.versions(),
            "jobs": [job.id for job in self._ledger.jobs if job.id is not None],
        }
        if sites := program.setup.transpiled_to():
            provenance["transpiled_to"] = sites
        if self._paid:
            provenance["started"] = header.get("time")
        if self._journal is not None:
            provenance["journal"] = self._journal.folder.as_posix()
        origin = program.setup.origin(header["layout"])
        origin = replace(origin, seed=provenance["seed"], journal=provenance.get("journal"))
        data = Dataset(program.plan, to_histograms(program.plan, dealt), provenance, origin)
        if self._journal is not None:
            try:
                data.save(self._journal.folder / _journal.DATA)
            except (TomographyError, OSError) as error:
                warn(f"The dataset was not saved beside the journal: {error}")
        return data

    def _raise_if_incomplete(self, data: Dataset) -> None:
        jobs, errors = self._ledger.jobs, self._dispatcher.errors
        short = self._ledger.shortfall(self._program.wanted, trusting=False)
        if not short:
            return
        lost = any(job.is_lost for job in jobs)
        if not (self._options.wait or lost or errors):
            return
        at_stake = data.total_shots or (self._paid and any(j.state != "refused" for j in jobs))
        if not at_stake and errors and isinstance(errors[0], InputError | LimitError):
            raise errors[0]
        troubles = [
            trouble(job)
            for job in jobs
            if job.is_lost
            or (job.state == "submitted" and job.reason)
            or (job.state == "refused" and job is jobs[-1])
        ] or [explain(error) for error in errors]
        missing = np.flatnonzero(np.isin(self._program.firsts, [piece.setting for piece in short]))
        error = incomplete(data, missing.tolist(), troubles, self._folder, lost=lost and self._paid)
        raise error from (errors[0] if errors else None)


def _require_same(folder: Path, header: Mapping[str, Any], ours: Mapping[str, Any]) -> None:
    for key, value in ours.items():
        if header.get(key) != value:
            hashed = key in ("plan", "preparation", "device")
            detail = "" if hashed else f" ({show(header.get(key))}, not {show(value)})"
            what = _CALLED.get(key, key)
            hint = f" Its own plan is in {folder / _journal.PLAN}." if key == "plan" else ""
            raise InputError(
                f"The journal {folder} belongs to a run with another {what}{detail}. Repeat that "
                f"run's call to go on with it, or give journal= a new folder.{hint}"
            )
