"""A plan together with what was counted."""

from collections.abc import Mapping
from typing import Any

from shallowtomo._checks import whole_number
from shallowtomo.data._histograms import Histograms
from shallowtomo.plans._plan import Plan


class Dataset:
    """The counts of every setting of a plan, and where they came from."""

    def __init__(self, plan: Plan, histograms: Histograms, provenance: Mapping[str, Any]) -> None:
        self._plan = plan
        self._histograms = histograms
        self._provenance = dict(provenance)

    @property
    def plan(self) -> Plan:
        """The plan that was measured."""
        return self._plan

    @property
    def num_qubits(self) -> int:
        """How many qubits were measured."""
        return self._plan.num_qubits

    def counts(self, setting: int) -> dict[str, int]:
        """The histogram of one setting, with qubit 0 leftmost in each key."""
        index = whole_number("setting", setting, low=0, high=len(self._plan) - 1)
        outcomes, counts = self._histograms.entries(index)
        width = self.num_qubits
        return {
            f"{outcome:0{width}b}": count
            for outcome, count in zip(outcomes.tolist(), counts.tolist(), strict=True)
        }
