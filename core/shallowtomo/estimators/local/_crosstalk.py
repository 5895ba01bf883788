"""Readout crosstalk, for the estimators that correct each qubit's readout on its own."""

import numpy as np

from shallowtomo._errors import warn
from shallowtomo.data import Dataset, DenseHistograms, confusion_matrices, detection_of
from shallowtomo.estimators.means import Rows
from shallowtomo.estimators.noise import (
    apply_factors,
    crosstalk_factors,
    joined,
    mixing_errors,
    noise_of,
)

_MOST_QUBITS = 12  # Every histogram becomes dense.


def without_crosstalk(data: Dataset, calibration: object) -> Dataset:
    """The counts that the calibration's flips alone would have given. Some may be negative."""
    noise = noise_of(data, calibration)
    if noise is None or (learned := mixing_errors(data, calibration)) is None:
        return data
    if data.num_qubits > _MOST_QUBITS or detection_of(data) is not None:
        warn(
            f"On these settings, readout crosstalk is undone only in whole histograms of at most "
            f"{_MOST_QUBITS} qubits. Only each qubit's own flips are corrected."
        )
        return data
    errors = learned.errors(0).twirled() if noise.twirled else learned.errors(0)
    factors = joined(0, confusion_matrices(errors.readout)) + crosstalk_factors(errors.crosstalk)
    table = Rows(data, None, 0, len(data.plan)).counts
    inverses = [(first, np.linalg.inv(matrix).astype(np.float64)) for first, matrix in factors]
    apply_factors(table, inverses[::-1])
    counts = DenseHistograms(data.num_qubits, noise.readout(table))
    return Dataset(data.plan, counts, {}, data.origin)
