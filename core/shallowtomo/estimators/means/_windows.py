"""Undoing learned errors on the few qubits that a quantity needs, out of many."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shallowtomo._arrays import AnyArray, Reals
from shallowtomo._errors import quiet, warn
from shallowtomo.data import Calibration, Dataset, marginal, restricted
from shallowtomo.estimators.means._shot_sums import Score, ShotSums, outcome_sums, ratio
from shallowtomo.estimators.means._unmixing import UnmixedSums, Unmixing, unmixing_of
from shallowtomo.estimators.noise import MeasurementNoise, mixing_errors, noise_of
from shallowtomo.plans import closure

# Whole-state work on so many qubits takes about a second, so nothing smaller need be cut out.
_QUICK_QUBITS = 10
_MOST_QUBITS = 12  # Past this, the replicas alone would take gigabytes.


class Window(NamedTuple):
    """Some qubits of a dataset, with as many others as their learned errors reach."""

    data: Dataset
    calibration: Calibration
    places: list[int]
    noise: MeasurementNoise
    unmixing: Unmixing


def window_around(data: Dataset, calibration: object, qubits: Sequence[int]) -> Window | None:
    """None if `noise_of` says all of these qubits, or if they reach too far, of which it warns."""
    if (learned := mixing_errors(data, calibration)) is None:
        return None
    assert isinstance(calibration, Calibration)
    noise, kept = noise_of(data, calibration), list(range(data.num_qubits))
    if len(kept) > _QUICK_QUBITS:
        near = {q + step for q in qubits for step in (-1, 0, 1)} & {*kept}
        kept = sorted(closure(data.plan, sorted(near)))
        if len(kept) > _QUICK_QUBITS or not learned.crosstalk.size:
            kept = sorted(closure(data.plan, list(qubits)))
        if len(kept) > _MOST_QUBITS:
            warn(
                f"Learned errors are undone on at most {_MOST_QUBITS} qubits at once, "
                f"and this needs {len(kept)}. Only each qubit's flips and each CZ's depolarising "
                "rate are corrected. Twirl the run to make the rest smaller."
            )
            return None
        if len(kept) < data.num_qubits:
            data, calibration = marginal(data, kept), restricted(calibration, kept)
            with quiet():
                noise = noise_of(data, calibration)
    if noise is None or (unmixing := unmixing_of(data, calibration, noise)) is None:
        return None
    return Window(data, calibration, [kept.index(qubit) for qubit in qubits], noise, unmixing)


def on_places(coefficients: AnyArray, places: Sequence[int]) -> Reals:
    """The Pauli coefficients of the state of some qubits."""
    n = len(coefficients).bit_length() // 2
    tensor = np.moveaxis(coefficients.reshape((4,) * n), places, range(len(places)))
    return np.array(tensor.reshape(4 ** len(places), -1)[:, 0], dtype=np.float64)


class MixingShift(NamedTuple):
    """What to add to a sum and to its variance, and what then replaces its `rate_shifts`."""

    value: float
    variance: float
    shifts: Reals


def mixing_shift(
    data: Dataset, calibration: object, terms: Mapping[str, float]
) -> MixingShift | None:
    """For a sum of Pauli labels that was estimated under `noise_of`. None if that says all."""
    if mixing_errors(data, calibration) is None:
        return None
    groups: dict[tuple[int, ...], list[str]] = {}
    for label in terms:
        support = [q for q, letter in enumerate(label) if letter != "I"]
        whole = data.num_qubits <= _QUICK_QUBITS
        reach = range(data.num_qubits) if whole else sorted(closure(data.plan, support))
        groups.setdefault(tuple(reach), []).append(label)
    parts = []
    for qubits, labels in groups.items():
        if (window := window_around(data, calibration, qubits)) is None:
            return None
        unmixing = window.unmixing
        weights, digits = (
            np.zeros(len(unmixing.means)),
            4 ** (window.data.num_qubits - 1 - np.array(window.places)),
        )
        for label in labels:
            weights[digits @ ["IXYZ".index(label[q]) for q in qubits]] += terms[label]
        scales = ratio(weights, unmixing.shots)
        after = UnmixedSums(window.data, window.noise, unmixing).moments(
            Score(scales, -scales * unmixing.means)
        )
        simple = ratio(outcome_sums(window.data, window.noise), unmixing.shots)
        before = ShotSums(window.data, window.noise).moments(Score(scales, -scales * simple))
        value = weights @ (unmixing.means - simple)
        parts.append((value, after[0] - before[0], unmixing.shifts @ weights))
    values, variances, shifts = zip(*parts, strict=True)
    return MixingShift(float(sum(values)), sum(variances), np.sum(shifts, axis=0))
