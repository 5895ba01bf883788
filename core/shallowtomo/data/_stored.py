"""Histograms as arrays, and back. The kernels do no bounds checks, so these do."""

from collections.abc import Mapping

import numpy as np

from shallowtomo._archive import stored_array, stored_offsets
from shallowtomo._arrays import AnyArray
from shallowtomo._errors import InputError
from shallowtomo._limits import WORD_QUBITS
from shallowtomo.clifford import packed, unpacked
from shallowtomo.data._detection import Detection, Exposures, Tabulated
from shallowtomo.data._histograms import DenseHistograms, Histograms, SparseHistograms

_COUNT_TYPES = "u1 u2 u4 u8 f8"


def histograms_to_stored(histograms: Histograms) -> dict[str, AnyArray]:
    if isinstance(histograms, DenseHistograms):
        return {"table": histograms.table}
    return {
        "offsets": histograms.offsets,
        "outcomes": _outcomes_to_stored(histograms.outcomes, histograms.num_qubits),
        "counts": histograms.counts,
    }


def histograms_from_stored(
    arrays: Mapping[str, AnyArray], num_qubits: int, settings: int
) -> Histograms:
    if "table" in arrays:
        table = stored_array(arrays, "table", _COUNT_TYPES, (settings, 1 << num_qubits))
        _check_counts(table)
        return DenseHistograms(num_qubits, table)
    outcomes = _outcomes_from_stored(arrays, "outcomes", num_qubits)
    counts = stored_array(arrays, "counts", _COUNT_TYPES, outcomes.shape)
    offsets = stored_offsets(arrays, "offsets", settings, len(outcomes))
    _check_counts(counts)
    in_order = np.ones(len(outcomes) + 1, dtype=bool)
    in_order[1:-1] = outcomes[1:] > outcomes[:-1]
    in_order[offsets] = True
    if not in_order.all():
        raise InputError("The outcomes of one of its settings are repeated or out of order.")
    return SparseHistograms(num_qubits, offsets, outcomes, counts)


def _outcomes_to_stored(outcomes: AnyArray, num_qubits: int) -> AnyArray:
    return outcomes if num_qubits <= WORD_QUBITS else packed(outcomes, num_qubits)


def _outcomes_from_stored(arrays: Mapping[str, AnyArray], name: str, num_qubits: int) -> AnyArray:
    if num_qubits <= WORD_QUBITS:
        outcomes = stored_array(arrays, name, "u8", (None,))
    else:
        outcomes = unpacked(stored_array(arrays, name, "u1", (None, -(-num_qubits // 8))))
    if int(outcomes.max(initial=0)) >> num_qubits:
        raise InputError(f"It has an outcome of more than {num_qubits} bits.")
    return outcomes


def detection_to_stored(detection: Detection | None, num_qubits: int) -> dict[str, AnyArray]:
    if isinstance(detection, Tabulated):
        masks = _outcomes_to_stored(detection.masks, num_qubits)
        return {"masks": masks, "means": detection.means, "stderr": detection.stderr}
    return {} if detection is None else {"exposures": detection.table}


def detection_from_stored(
    arrays: Mapping[str, AnyArray], num_qubits: int, settings: int
) -> Detection | None:
    if "exposures" in arrays:
        table = stored_array(arrays, "exposures", "f8", (settings, 1 << num_qubits))
        _check_counts(table)
        return Exposures(table)
    if "masks" not in arrays:
        return None
    masks = _outcomes_from_stored(arrays, "masks", num_qubits)
    means, stderr = (stored_array(arrays, name, "f8", (settings,)) for name in ("means", "stderr"))
    if len(masks) != settings or not np.isfinite([means, stderr]).all() or stderr.min() <= 0:
        raise InputError("Its expectations or their errors are missing or impossible.")
    return Tabulated(masks, means, stderr)


def _check_counts(counts: AnyArray) -> None:
    if not (counts.min(initial=0) >= 0 and float(counts.max(initial=0)) < 2.0**63):
        raise InputError("It has a count that is negative, too large or not a number.")
