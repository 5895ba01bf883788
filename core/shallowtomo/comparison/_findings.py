"""What a comparison found, as its displays and exports read it."""

from typing import NamedTuple

from shallowtomo._arrays import Complexes
from shallowtomo.comparison._scores import Scores
from shallowtomo.data import Calibration, Dataset


class Findings(NamedTuple):
    datasets: dict[str, Dataset]
    calibrations: dict[str, Calibration]
    kind: str
    num_qubits: int
    target: Complexes | None
    target_name: str | None
    level: float
    raw: Scores
    calibrated: Scores | None
    failures: dict[str, str]
    warnings: list[str]

    @property
    def scores(self) -> Scores:
        if self.calibrated is not None and len(self.calibrated.names) == len(self.raw.names):
            return self.calibrated
        return self.raw

    @property
    def ranking(self) -> list[str]:
        return list(self.scores.fidelity)
