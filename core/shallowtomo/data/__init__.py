"""Counted outcomes: the histogram format, datasets, their file, and readers for users' files."""

from shallowtomo.data._calibration import Calibration, Pair, count_readout_errors
from shallowtomo.data._dataset import Dataset, histograms_of
from shallowtomo.data._histograms import (
    DenseHistograms,
    Histograms,
    SparseHistograms,
    from_entries,
    from_table,
    stack,
)
from shallowtomo.data._origin import Origin, device_qubits, origin_in

__all__ = [
    "Calibration", "Dataset", "DenseHistograms", "Histograms", "Origin", "Pair", "SparseHistograms",
    "count_readout_errors", "device_qubits", "from_entries", "from_table", "histograms_of",
    "origin_in", "stack",
]  # fmt: skip
