"""Many runs, with their calibrations, under one cap on the cost. One that fails stops no other."""

import hashlib
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from shallowtomo._checks import Seed, random_stream, require_flag, show
from shallowtomo._errors import InputError, TomographyError
from shallowtomo._progress import progress
from shallowtomo.comparison._compare import named
from shallowtomo.comparison._notices import Notices
from shallowtomo.data import Calibration, Dataset
from shallowtomo.execution import calibrate, calibration_plan, dry_run, run, still_due
from shallowtomo.execution.compiling import Setup
from shallowtomo.execution.jobs import DryRun, IncompleteRunError, spending
from shallowtomo.plans import Plan

_OF_A_JOURNAL = ("seed", "journal", "resubmit")


@dataclass(frozen=True, kw_only=True)
class Task:
    """One run. It and its calibration get their own seeds from `key`, and their own journals."""

    plan: Plan
    preparation: Any
    backend: Any
    key: str
    folder: Path | None
    calibrated: bool
    qubits: Sequence[Any] | None = None
    layout: Sequence[Any] | None = None
    calibration_shots: int | None = None

    def journal(self, purpose: str) -> Path | None:
        return None if self.folder is None else self.folder / purpose


class Campaign:
    """What is counted goes into `datasets` and `calibrations`, and the rest into `notices`."""

    def __init__(
        self,
        tasks: Mapping[str, Task],
        notices: Notices,
        *,
        seed: Seed,
        resubmit: bool,
        twirl: int | None,
        model: str = "auto",
    ) -> None:
        require_flag("resubmit", resubmit)
        self.datasets: dict[str, Dataset] = {}
        self.calibrations: dict[str, Calibration] = {}
        self._unfinished: set[str] = set()
        self._tasks = tasks
        self._notices = notices
        self._seeds = _Seeds(seed)
        self._resubmit = resubmit
        self._twirl = twirl
        self._model = model

    @property
    def complete(self) -> list[str]:
        return [name for name in self.datasets if name not in self._unfinished]

    def bills(self, *, local: bool) -> dict[str, list[DryRun]]:
        """What each task has yet to send. A task that cannot be priced fails, and is never run."""
        bills = {}
        for name, task in self._tasks.items():
            with self._notices.surviving(name):
                bills[name] = self._bill(task, local=local)
        return bills

    def measure(self, max_cost: float | None, before: Callable[[], None] | None = None) -> None:
        """`before` is called once the cost is approved. No job is waited for until all are sent."""
        notices = self._notices
        with spending(max_cost) as budget:
            bills = self.bills(local=False)
            budget.approve(itertools.chain(*bills.values()))
            if before is not None:
                before()
            with progress("Measuring", len(bills)) as advance:
                for name in bills:
                    with notices.surviving(name):
                        self._collect(name, first=True)
                        self._refuse_twin(name)
                    advance(1)
            for name, data in list(self.datasets.items()):
                waiting = data.origin.journal and (data.shots < data.plan.shots).any()
                if waiting and name not in notices.failures:
                    with notices.surviving(name):
                        self._collect(name, first=False)
            self._unfinished = set(notices.failures)
            for name in self.complete:
                if (task := self._tasks[name]).calibrated:
                    with notices.surviving(name, "Its calibration:"):
                        self.calibrations[name] = calibrate(
                            self.datasets[name], task.backend, **self._calibrating(task)
                        )

    def _bill(self, task: Task, *, local: bool) -> list[DryRun]:
        setup = Setup(task.preparation, task.backend, task.qubits, task.plan.num_qubits)
        if not (local or setup.device.remote):  # It costs nothing, and compiling twice takes time.
            return []
        running = self._running(task) | {"resubmit": self._resubmit}
        return bills_due(running, self._calibrating(task) if task.calibrated else None)

    def _collect(self, name: str, *, first: bool) -> None:
        try:
            self.datasets[name] = run(
                **self._running(self._tasks[name]),
                resubmit=self._resubmit and first,
                wait=not first,
            )
        except IncompleteRunError as error:
            self.datasets[name] = error.data
            if not (first and error.data.origin.journal):  # Its other jobs may yet end.
                raise TomographyError(
                    str(error).replace("this error's .data", "the result's datasets")
                ) from error

    def _running(self, task: Task) -> dict[str, Any]:
        return {
            "plan": task.plan,
            "preparation": task.preparation,
            "backend": task.backend,
            "qubits": task.qubits,
            "seed": self._seeds.of(task.key, "state"),
            "journal": task.journal("state"),
            "layout": task.layout,
            "twirl": self._twirl,
        }

    def _calibrating(self, task: Task) -> dict[str, Any]:
        return {
            "seed": self._seeds.of(task.key, "calibration"),
            "journal": task.journal("calibration"),
            "resubmit": self._resubmit,
            "model": self._model,
            "shots": task.calibration_shots,
        }

    def _refuse_twin(self, name: str) -> None:
        """With no journal or seed to tell them apart, two names for one device share their run."""
        folder = self.datasets[name].origin.journal
        for other, data in self.datasets.items():
            if folder and other != name and data.origin.journal == folder:
                del self.datasets[name]
                raise InputError(
                    f"It is the same device as {show(other)}, and got the same counts. To measure "
                    "the device once for each name, give journal= or a number as seed=."
                )


def bills_due(running: Mapping[str, Any], calibrating: Mapping[str, Any] | None) -> list[DryRun]:
    """What is yet to be sent of `run(**running)`, and of the calibration of its data if asked."""
    bill = _priced(**running)
    if calibrating is None:
        return [bill]
    options, plan, backend = dict(calibrating), running["plan"], running["backend"]
    setup = Setup(running["preparation"], backend, running["qubits"], plan.num_qubits)
    origin = setup.origin(bill.layout)
    names = [int(name) if name.isdecimal() else name for name in origin.qubits or ()]
    options |= {
        "plan": calibration_plan(plan, options.pop("shots", None), options.pop("model")),
        "preparation": None,
        "backend": backend,
        "qubits": None if origin.layout else names,
        "layout": origin.layout,
    }
    try:
        return [bill, _priced(**options)]
    except InputError:  # Its journal holds other circuits, as one of release 0.1.0 does.
        return [bill, dry_run(**{k: v for k, v in options.items() if k not in _OF_A_JOURNAL})]


def _priced(**options: Any) -> DryRun:
    bill = still_due(**options)
    if bill.remote:
        return bill
    return dry_run(**{name: value for name, value in options.items() if name not in _OF_A_JOURNAL})


def named_backends(backends: object) -> dict[str, Any]:
    if isinstance(backends, list | tuple) and all(isinstance(each, str) for each in backends):
        if len(set(backends)) < len(backends):
            raise InputError(
                f"backends repeats a name: {show(backends)}. Name each run, in a mapping."
            )
        backends = {name: name for name in backends}
    return named("backends", backends)


def folder_name(name: str) -> str:
    """The digest keeps apart names that differ only in case or in punctuation."""
    slug = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "device"
    return f"{slug}-{digest_of(name).hex()[:8]}"


def digest_of(*parts: object) -> bytes:
    return hashlib.sha256(ascii(parts).encode()).digest()


class _Seeds:
    """Simulators that share a seed have correlated shots, which would bias their overlap."""

    def __init__(self, seed: Seed) -> None:
        self._entropy = None if seed is None else int(random_stream(seed).integers(1 << 62))
        self._is_stream = isinstance(seed, np.random.Generator)

    def of(self, name: str, purpose: str) -> Seed:
        if self._entropy is None:
            return None
        number = int.from_bytes(digest_of(self._entropy, name, purpose)[:4]) >> 1
        # A number would name a new journal in each call, and the run would be paid for again.
        return np.random.default_rng(number) if self._is_stream else number
