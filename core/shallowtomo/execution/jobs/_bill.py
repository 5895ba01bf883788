"""What a list of jobs takes: circuits, shots, time and money."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from shallowtomo.hooks import Device


@dataclass(frozen=True, kw_only=True)
class DryRun:
    """What `dry_run` returns. Every figure is a total for the whole run.

    - `circuits`, `shots`: after repeated settings are merged and the service's limits are met.
    - `gates`, `two_qubit_gates`: the backend's own gates, in preparations and measurements.
    - `layout`: the backend's qubits that are measured, or None if they are the preparation's own.
    - `cost`: in US dollars, or None if the device states no prices.
    - `seconds`: on the QPU, by the vendor's own durations, or None if it states none.
    - `remote`: whether the jobs leave this machine. Only then is `cost` charged.

    >>> import shallowtomo as st
    >>> st.dry_run(st.pauli_plan(2, shots=100), None, "qiskit").shots
    900
    """

    backend: str
    jobs: int
    circuits: int
    shots: int
    gates: int
    two_qubit_gates: int
    layout: list[Any] | None
    cost: float | None
    seconds: float | None = None
    remote: bool = False

    def __str__(self) -> str:
        rows = {"backend": self.backend}
        if self.layout is not None:
            rows["qubits"] = ", ".join(map(str, self.layout))
        rows |= {name: f"{getattr(self, name):,}" for name in ("jobs", "circuits", "shots")}
        for name, count in (("gates", self.gates), ("two-qubit gates", self.two_qubit_gates)):
            rows[name] = f"{count:,} ({count / max(self.circuits, 1):.1f} per circuit)"
        if self.seconds is not None:
            rows["QPU time"] = f"{self.seconds:,.1f} s"
        rows["cost"] = "no price is stated" if self.cost is None else f"${self.cost:,.2f}"
        return "\n".join(f"{name:<17}{value}" for name, value in rows.items())


class Built(NamedTuple):
    """One job, checked, as a runner takes it. Its sizes are totals.

    `flips` has, for each piece, the outcome bits that its frame flips.
    """

    circuits: Sequence[Any]
    shots: Sequence[int]
    gates: int
    entangling: int
    seconds: float | None = None
    flips: Sequence[int] | None = None


def price(device: Device, jobs: int, shots: int) -> float | None:
    if device.price_per_job is None and device.price_per_shot is None:
        return None
    return jobs * (device.price_per_job or 0.0) + shots * (device.price_per_shot or 0.0)


def summed(runs: Sequence[DryRun]) -> DryRun:
    """Several runs on one backend, as one."""
    totals: dict[str, Any] = {}
    for name in ("jobs", "circuits", "shots", "gates", "two_qubit_gates", "cost", "seconds"):
        values = [getattr(run, name) for run in runs]
        totals[name] = None if None in values else sum(values)
    return replace(runs[0], **totals)
