"""A sum of Paulis from one-qubit settings along any axes, on any number of qubits."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from shallowtomo._errors import InputError
from shallowtomo.data import Dataset
from shallowtomo.estimators.local._fixed import SupportFit, is_ample, require_determined
from shallowtomo.estimators.local._local_shots import shot_spread
from shallowtomo.estimators.local._measured import Finding
from shallowtomo.estimators.local._sampled import controlled, require_a_sample, sample_spread
from shallowtomo.estimators.means import columns_of, letters_of, measured_axes
from shallowtomo.estimators.noise import MeasurementNoise

_AXIS_OF_LETTER = {1: 0, 3: 1, 2: 2}


def local_sum(
    data: Dataset, noise: MeasurementNoise | None, terms: Mapping[tuple[int, int], float]
) -> tuple[Finding, float]:
    """Σ weight·Tr(ρP) and its gap. Only the bits of each term's own qubits are read."""
    columns, n = columns_of(data), data.num_qubits
    settings = np.flatnonzero(columns.shots)
    entries, owners = columns.entries_of(settings)
    owners = np.arange(len(settings))[owners]
    shots, counts = columns.shots[settings], columns.counts[entries]
    axes = functools.cache(lambda qubit: measured_axes(data.plan, qubit)[settings])
    groups: dict[tuple[int, ...], list[tuple[float, list[int]]]] = defaultdict(list)
    for (x, z), weight in terms.items():
        letters = letters_of(x, z, n)
        groups[tuple(letters)].append((weight, [_AXIS_OF_LETTER[c] for c in letters.values()]))

    def fit_of(qubits: Sequence[int]) -> SupportFit:
        return SupportFit(np.stack([axes(qubit) for qubit in qubits], axis=1), shots)

    if is_drawn := data.plan.design == "uniform":
        require_a_sample(len(settings))
        widest = max(groups, key=len)
        is_drawn = not is_ample(len(settings), len(widest)) or fit_of(widest).unknown > 0
    by_setting, flips = np.zeros((2, len(settings)))
    residuals, slopes, missing, gap = np.zeros(len(entries)), np.zeros((2, n)), 0.0, 0.0
    for qubits, members in groups.items():
        values = columns.parities(noise, entries, qubits)
        parities = np.bincount(owners, counts * values) / shots
        norm, column = sum(weight**2 for weight, _ in members), np.zeros(len(settings))
        for weight, picked in members:
            column += weight * math.prod(axes(q)[:, i] for q, i in zip(qubits, picked, strict=True))
        if is_drawn:
            _require_reach(len(qubits), len(settings))
            gained = 3.0 ** len(qubits) * column
            by_setting += controlled(gained * parities, gained * column, norm)
            weights = gained / len(settings)
        else:
            fit = fit_of(qubits)
            weights, lost = fit.solve(column), fit.missing(column, norm)
            missing, gap = missing + lost, gap + math.sqrt(lost) * 2 ** (len(qubits) / 2)
            centres = np.where(shots > 1.5, parities, np.nan_to_num(fit.held_out(parities)))
            by_setting += weights * parities
            residuals += weights[owners] * (values - centres[owners])
            flips += np.abs(weights) * centres**2 / (shots + 4)
        if noise is not None:
            parts = (weights / shots)[owners] * counts * values
            slopes += columns.readout_slopes(noise, entries, qubits, parts)
    shifts = np.zeros(1)
    if noise is not None:
        shifts = noise.gradient(slopes[0], slopes[1], 0 * noise.survivals) * noise.stderr
    if is_drawn:
        return Finding(float(by_setting.mean()), sample_spread(by_setting), shifts), 0.0
    require_determined(missing, sum(weight**2 for weight in terms.values()), len(settings))
    spread = shot_spread(residuals, counts, shots[owners], flips)
    return Finding(float(by_setting.sum()), spread, shifts), gap


def _require_reach(size: int, settings: int) -> None:
    """A Haar setting's squared weight has the mean 3^k, but is typically only (9/e²)^k.

    Far past 3^k = settings, no sample shows the scatter that the estimate really has.
    """
    if size > math.log(1000 * settings, 3):
        raise InputError(
            f"A Pauli on {size} qubits needs about 3^{size} random local settings, got "
            f"{settings:,}. Measure it in its own basis, with observable_plan."
        )
