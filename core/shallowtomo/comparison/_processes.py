"""The figures by which processes are compared."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from shallowtomo._arrays import Complexes
from shallowtomo._checks import show
from shallowtomo._errors import InputError, quiet, warn
from shallowtomo.clifford import label_at
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.means import ratio
from shallowtomo.estimators.processes import (
    ChoiCounts,
    ChoiEstimator,
    ProcessFidelity,
    ProcessReconstruction,
    cross_fidelity_of_processes,
    pure_process,
    reconstruct_process,
    unitarity_of,
)
from shallowtomo.estimators.transforms import to_coefficients
from shallowtomo.estimators.uncertainty import Estimate, warn_if_overcorrected


class ProcessAssessment:
    """What can be said of one device's gate alone. `target` comes from `process_target`."""

    def __init__(
        self,
        data: Dataset,
        calibration: Calibration | None,
        target: Complexes | None,
        group: int | None = None,
    ) -> None:
        self.data, self.calibration, self.group = data, calibration, group
        self.estimator = ChoiEstimator(ChoiCounts(data, group, calibration))
        self.fidelity_parts: ProcessFidelity | None = None
        self.fidelity: Estimate | None = None
        self.average_fidelity: Estimate | None = None
        if target is not None:
            vector = pure_process(target)
            self.fidelity_parts = ProcessFidelity(self.estimator, vector, average=False)
            self.fidelity = self.fidelity_parts.estimate()
            with quiet():
                average = ProcessFidelity(self.estimator, vector, average=True)
                self.average_fidelity = average.estimate()
        self.unitarity = _unless_unknown(lambda: unitarity_of(self.paired))
        if calibration is not None:
            warn_if_overcorrected(self.unitarity, "unitarity", 0, 1)
        self._result: ProcessReconstruction | None = None

    @cached_property
    def paired(self) -> ChoiEstimator:
        """Of the circuits that have two shots, whose product is what a square needs."""
        shots = self.estimator.choi.shots
        if shots[shots > 0].min() > 1.5:
            return self.estimator
        return ChoiEstimator(ChoiCounts(self.data, self.group, self.calibration, least=2))

    def result(self) -> ProcessReconstruction:
        """The fit, made when it is first asked for."""
        if self._result is None:
            self._result = reconstruct_process(
                self.data, group=self.group, calibration=self.calibration
            )
        return self._result

    def deviations(
        self, expected: Complexes | Sequence["ProcessAssessment"], count: int
    ) -> dict[str, tuple[Estimate, float]]:
        """The entries of the transfer matrix that are furthest off, beyond what chance allows.

        `expected` is a target, or other devices, of which the mean is then taken.
        """
        own = self.estimator
        (d, outcomes), known = own.choi.shape, own.measured.copy()
        if isinstance(expected, np.ndarray):
            wanted = to_coefficients(expected)
        elif not expected:
            raise InputError("Deviations need a target, or a second device.")
        else:
            witnesses = np.sum([each.estimator.measured for each in expected], axis=0)
            wanted = ratio(sum(each.estimator.coefficients for each in expected), witnesses)
            known &= witnesses > 0
        known[:: outcomes**2] = False
        found, stderr = own.coefficients, own.stderr()
        # √(2 ln N) is the size of the largest among N standard normal numbers.
        excess = np.abs(found - wanted) - math.sqrt(2 * math.log(len(found))) * stderr
        places = np.flatnonzero(known)
        worst = {}
        for index in places[np.argsort(-excess[places], kind="stable")[:count]].tolist():
            before = label_at(index // outcomes**2, d.bit_length() - 1)
            after = label_at(index % outcomes**2, outcomes.bit_length() - 1)
            sign = (-1) ** before.count("Y")
            estimate = Estimate(sign * float(found[index]), float(stderr[index]))
            worst[f"{before}→{after}"] = estimate, sign * float(wanted[index])
        return worst


def assess_process(
    data: Dataset, calibration: Calibration | None, target: Complexes | None, group: int | None
) -> ProcessAssessment:
    return ProcessAssessment(data, calibration, target, group)


def process_fidelity_gap(a: ProcessAssessment, b: ProcessAssessment) -> Estimate:
    """F(a) - F(b). Errors that both may share are counted for each, which errs on the safe side."""
    assert a.fidelity is not None
    assert b.fidelity is not None
    stderr = math.hypot(a.fidelity.stderr, b.fidelity.stderr)
    return Estimate(a.fidelity.value - b.fidelity.value, stderr)


def process_cross_fidelity(a: ProcessAssessment, b: ProcessAssessment) -> Estimate:
    """Tr ρσ / max(Tr ρ², Tr σ²) of the two Choi states: the process fidelity, if one is unitary."""
    if a.estimator.choi.shape != b.estimator.choi.shape:
        shapes = [tuple(map(len, each.estimator.choi.wires)) for each in (a, b)]
        raise InputError(
            f"Processes must have equal numbers of inputs and of outputs, got {show(shapes)}."
        )
    if a.data == b.data and a.calibration is b.calibration:
        return Estimate(1.0, 0.0)
    return _unless_unknown(lambda: cross_fidelity_of_processes(a.paired, b.paired))


def _unless_unknown(quantity: Callable[[], Estimate]) -> Estimate:
    """Too few shots for one figure are no reason to withhold the others."""
    try:
        return quantity()
    except InputError as error:
        warn(str(error))
        return Estimate(math.nan, math.inf)
