"""Opening a file, whichever kind it is."""

from collections.abc import Callable, Sequence
from typing import Any

from shallowtomo._archive import checking, is_archive, read_archive
from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath, as_path
from shallowtomo.data._calibration import Calibration
from shallowtomo.data._dataset import Dataset
from shallowtomo.data._numbers import DecimalMark
from shallowtomo.data._outcomes import BitOrder, OutcomeFormat
from shallowtomo.data._readers import read_counts
from shallowtomo.plans._plan import Plan
from shallowtomo.plans._stored import plan_from_stored

_READERS: dict[str, Callable[..., Any]] = {
    "plan": plan_from_stored,
    "dataset": Dataset._from_stored,
    "calibration": Calibration._from_stored,
}


def load(
    path: FilePath,
    *,
    bit_order: BitOrder | None = None,
    plan: Plan | None = None,
    shots: int | Sequence[int] | None = None,
    outcome_format: OutcomeFormat | None = None,
    decimal: DecimalMark | None = None,
) -> Any:
    """Open a saved Dataset, Plan or Calibration, or read your own counts as a Dataset.

    Your own counts are JSON, such as {"XZY": {"010": 12}}, or CSV, with the columns
    setting,outcome,count or a column for each outcome. The content decides, not the file's name.
    The options apply to such files only: a saved object needs none.

    Args:
        bit_order: "q0-first" if qubit 0 is leftmost in labels and outcomes, else "q0-last".
        plan: The plan, if settings are named by their index in it rather than by Pauli labels.
        shots: The shots behind each setting, if the file holds probabilities.
        outcome_format: "binary", "decimal" or "hex", where an outcome such as 10 is ambiguous.
        decimal: The decimal mark, "." or ",", where a count such as 1,200 is ambiguous.

    >>> import pathlib, tempfile
    >>> import shallowtomo as st
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counts.csv")
    ...     _ = path.write_text("setting,outcome,count\\nXZ,01,12\\nXZ,11,8\\n")
    ...     st.load(path, bit_order="q0-first").counts(0)
    {'01': 12, '11': 8}
    """
    path = as_path(path)
    if not is_archive(path):
        return read_counts(path, bit_order, plan, shots, outcome_format, decimal)
    kind, header, arrays = read_archive(path)
    if kind not in _READERS:
        raise InputError(f"{path} holds a {show(kind)}, which load cannot open.")
    with checking(path):
        return _READERS[kind](header, arrays)
