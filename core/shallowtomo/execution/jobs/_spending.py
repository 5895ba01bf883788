"""The cap on what one call may spend, and the countdown before a large bill that has none."""

import math
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from shallowtomo._checks import real_number
from shallowtomo._errors import LimitError, warn
from shallowtomo.execution.jobs._bill import DryRun

_VARIABLE = "SHALLOWTOMO_MAX_COST"
_LARGE_BILL = 100.0  # Dollars. Below it, a pause in every script would cost more than it saves.
_COUNTDOWN_SECONDS = 10  # Time to read two lines and press Ctrl-C.
_ROUNDING = 1e-6  # Dollars. A cap of exactly the dry run's cost must pass.

_current: ContextVar["Budget | None"] = ContextVar("budget", default=None)


def wait_for(seconds: float) -> None:
    time.sleep(seconds)


class Budget:
    """What a call has `spent`, under its `cap` and that of any `outer` call."""

    def __init__(self, cap: float | None, origin: str, outer: "Budget | None") -> None:
        self.cap = cap
        self.spent = 0.0
        self._origin = origin
        self._chain: list[Budget] = [self, *(outer._chain if outer else ())]
        self._announced = _LARGE_BILL
        self._unpriced: set[str] = set()

    def approve(self, runs: Iterable[DryRun]) -> None:
        """Refuse work that would pass a cap, and give time to stop work that no cap holds."""
        paid = [run for run in runs if run.remote and run.jobs]
        total = sum(run.cost or 0.0 for run in paid)
        self._require_room(total, _itemised(paid))
        whole = self._chain[-1]
        if caps := [budget.cap for budget in self._chain if budget.cap is not None]:
            unknown = {run.backend for run in paid if run.cost is None} - whole._unpriced
            if unknown and min(caps) < math.inf:
                _admit_unpriced(", ".join(sorted(unknown)), min(caps))
                whole._unpriced |= unknown
        elif total and whole.spent + total > whole._announced + _ROUNDING:
            _count_down(
                f"This will cost ${total:,.2f}{_itemised(paid)}. "
                f"With max_cost= or {_VARIABLE}, there is no countdown."
            )
            whole._announced = whole.spent + total

    def pay(self, dollars: float) -> None:
        """Book a job that is about to be sent, or with a negative sum one that was not taken."""
        self._require_room(dollars, "")
        for budget in self._chain:
            budget.spent += dollars

    def _require_room(self, dollars: float, detail: str) -> None:
        for budget in self._chain if dollars > 0 else ():
            if budget.cap is not None and budget.spent + dollars > budget.cap + _ROUNDING:
                spent = f" beside the ${budget.spent:,.2f} already sent" if budget.spent else ""
                raise LimitError(
                    f"This would cost ${dollars:,.2f}{detail}{spent}, and {budget._origin} is "
                    f"${budget.cap:,.2f}, so it was not sent. Use fewer shots or settings, or "
                    "raise the cap."
                )


@contextmanager
def spending(max_cost: float | None) -> Iterator[Budget]:
    """Cap every run inside. A nested call shares the outer cap, and may add one of its own."""
    outer = _current.get()
    if max_cost is not None:
        budget = Budget(_dollars("max_cost", max_cost), "max_cost", outer)
    else:
        budget = outer or Budget(_standing_cap(), _VARIABLE, None)
    token = _current.set(budget)
    try:
        yield budget
    finally:
        _current.reset(token)


def _dollars(name: str, value: object) -> float:
    if isinstance(value, float) and value == math.inf:
        return value
    return real_number(f"{name}, in US dollars,", value, allow_low=True)


def _standing_cap() -> float | None:
    text = os.environ.get(_VARIABLE, "").strip()
    try:
        value: object = float(text)
    except ValueError:
        value = text
    return _dollars(_VARIABLE, value) if text else None


def _admit_unpriced(names: str, cap: float) -> None:
    if not cap:
        raise LimitError(
            f"{names} states no price, and the cap on the cost is $0, so nothing was sent. "
            "Raise the cap to send jobs."
        )
    warn(
        f"{names} states no price, so the cap on the cost does not hold there. dry_run gives the "
        "jobs, shots and seconds to price by your own contract."
    )
    _count_down(f"The cost on {names} is unknown, and is not capped.")


def _itemised(runs: Sequence[DryRun]) -> str:
    totals: dict[str, tuple[int, int]] = {}
    for run in runs:
        if run.cost:
            shots, jobs = totals.get(run.backend, (0, 0))
            totals[run.backend] = shots + run.shots, jobs + run.jobs
    parts = [
        f"{shots:,} shots in {jobs:,} job{'s' * (jobs != 1)} on {name}"
        for name, (shots, jobs) in totals.items()
    ]
    return f" ({'; '.join(parts)})" if parts else ""


def _count_down(notice: str) -> None:
    def say(text: str) -> None:
        if sys.stderr:
            print(text, end="", file=sys.stderr, flush=True)

    say(f"{notice}\nCtrl-C now costs nothing. The first job is sent in")
    try:
        for left in range(_COUNTDOWN_SECONDS, 0, -1):
            say(f" {left}")
            wait_for(1)
    finally:
        say("\n")
