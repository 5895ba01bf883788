"""What a list of jobs takes: circuits, shots, time and money."""

from dataclasses import dataclass
from typing import Any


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
            rows[name] = f"{count:,} ({count / self.circuits:.1f} per circuit)"
        if self.seconds is not None:
            rows["QPU time"] = f"{self.seconds:,.1f} s"
        rows["cost"] = "no price is stated" if self.cost is None else f"${self.cost:,.2f}"
        return "\n".join(f"{name:<17}{value}" for name, value in rows.items())
