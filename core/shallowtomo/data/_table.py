"""A dataset as the columns of a table that `load` reads back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from shallowtomo._arrays import AnyArray, Bytes
from shallowtomo._files import FilePath, write_text
from shallowtomo.clifford import AXIS_CODES, MATRICES, Circuits, bits_of
from shallowtomo.data._detection import Detection, Tabulated
from shallowtomo.data._histograms import Histograms, entries_of
from shallowtomo.data.notation import cell_text
from shallowtomo.plans import Plan, circuits_of


def table_columns(
    plan: Plan, histograms: Histograms, detection: Detection | None
) -> dict[str, Sequence[Any] | AnyArray]:
    """Qubit 0 is first. A setting that is no Pauli label goes by its index in the plan."""
    n, axes = plan.num_qubits, _axes(circuits_of(plan))
    if isinstance(detection, Tabulated):
        assert axes is not None
        paulis = _spelt((axes + 1) * bits_of(detection.masks, n), b"IXYZ")
        numbers = {"expectation": detection.means, "stderr": detection.stderr, "shots": plan.shots}
        return {"pauli": paulis, **numbers}
    settings, outcomes, counts = entries_of(histograms)
    counts = counts.astype(np.float64 if counts.dtype.kind == "f" else np.int64)
    exposure = {}
    if detection is not None:
        table = np.zeros(detection.table.shape, dtype=counts.dtype)
        table[settings, outcomes] = counts
        watched = np.nonzero(detection.table)
        settings, outcomes, counts = watched[0], watched[1].astype(np.uint64), table[watched]
        exposure = {"exposure": detection.table[watched]}
    bits = bits_of(outcomes, n)
    if axes is not None and exposure:
        names = _spelt(2 * axes[settings] + bits, b"DARLHV")
        return {"projection": names, "count": counts, **exposure}
    setting = settings if axes is None else _spelt(axes[settings], b"XYZ")
    return {"setting": setting, "outcome": _spelt(bits, b"01"), "count": counts, **exposure}


def write_table(path: FilePath, columns: Mapping[str, Sequence[Any] | AnyArray]) -> None:
    """No cell is a user's text, so none needs quoting."""
    cells = (np.asarray(column, dtype=object).tolist() for column in columns.values())
    lines = [",".join(map(cell_text, row)) for row in zip(*cells, strict=True)]
    write_text(path, "\n".join([",".join(columns), *lines, ""]))


def _axes(circuits: Circuits) -> Bytes | None:
    layer = circuits.layer
    if layer is None or circuits.rotations is not None or circuits.inputs is not None:
        return None
    axes = np.full(len(MATRICES), 3, dtype=np.uint8)
    axes[AXIS_CODES] = range(3)
    return found if (found := axes[layer]).max() < 3 else None


def _spelt(digits: AnyArray, letters: bytes) -> list[str]:
    text, width = np.frombuffer(letters, dtype=np.uint8)[digits].tobytes().decode(), digits.shape[1]
    return [text[start : start + width] for start in range(0, len(text), width)]
