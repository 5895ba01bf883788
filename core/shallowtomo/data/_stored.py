"""Histograms as arrays, and back. The kernels do no bounds checks, so these do."""

from collections.abc import Mapping

import numpy as np

from shallowtomo._archive import stored_array, stored_offsets
from shallowtomo._arrays import AnyArray
from shallowtomo._errors import InputError
from shallowtomo.data._histograms import DenseHistograms, Histograms, SparseHistograms

_COUNT_TYPES = "u1 u2 u4 u8 f8"


def histograms_to_stored(histograms: Histograms) -> dict[str, AnyArray]:
    if isinstance(histograms, DenseHistograms):
        return {"table": histograms.table}
    return {
        "offsets": histograms.offsets,
        "outcomes": histograms.outcomes,
        "counts": histograms.counts,
    }


def histograms_from_stored(
    arrays: Mapping[str, AnyArray], num_qubits: int, settings: int
) -> Histograms:
    if "table" in arrays:
        table = stored_array(arrays, "table", _COUNT_TYPES, (settings, 1 << num_qubits))
        _check_counts(table)
        return DenseHistograms(num_qubits, table)
    outcomes = stored_array(arrays, "outcomes", "u8", (None,))
    counts = stored_array(arrays, "counts", _COUNT_TYPES, outcomes.shape)
    offsets = stored_offsets(arrays, "offsets", settings, len(outcomes))
    _check_counts(counts)
    if int(outcomes.max(initial=0)) >> num_qubits:
        raise InputError(f"It has an outcome of more than {num_qubits} bits.")
    in_order = np.ones(len(outcomes) + 1, dtype=bool)
    in_order[1:-1] = outcomes[1:] > outcomes[:-1]
    in_order[offsets] = True
    if not in_order.all():
        raise InputError("The outcomes of one of its settings are repeated or out of order.")
    return SparseHistograms(num_qubits, offsets, outcomes, counts)


def _check_counts(counts: AnyArray) -> None:
    if not (counts.min(initial=0) >= 0 and float(counts.max(initial=0)) < 2.0**63):
        raise InputError("It has a count that is negative, too large or not a number.")
