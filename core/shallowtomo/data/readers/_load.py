"""Opening a file, whichever kind it is."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from shallowtomo._archive import checking, is_archive, read_archive
from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo._files import as_path
from shallowtomo.data._calibration import calibration_from_stored
from shallowtomo.data._dataset import dataset_from_stored
from shallowtomo.data.notation import BitOrder, DecimalMark, OutcomeFormat
from shallowtomo.data.readers._frameworks import is_foreign
from shallowtomo.data.readers._readers import read_counts
from shallowtomo.data.readers._reading import Reading
from shallowtomo.plans import Plan, plan_from_stored

STORED_KINDS: dict[str, Callable[..., Any]] = {
    "plan": plan_from_stored,
    "dataset": dataset_from_stored,
    "calibration": calibration_from_stored,
}
"""How to open each kind of archive. A higher layer adds the kinds that it defines."""


def load(
    path: Any,
    *,
    bit_order: BitOrder | None = None,
    plan: Plan | None = None,
    shots: int | Sequence[int] | None = None,
    outcome_format: OutcomeFormat | None = None,
    decimal: DecimalMark | None = None,
    setting_order: BitOrder | None = None,
    group_by: str | Sequence[str] | None = None,
    pool: str | Sequence[str] | None = None,
    random: bool | None = None,
    circular: str | None = None,
    codes: str | None = None,
) -> Any:
    """Open a saved Dataset, Plan or Calibration, or read your own counts as a Dataset.

    Your own data are a CSV, JSON or NumPy file of counts, single shots, expectations or photon
    projections. The content decides, not the file's name. In place of a path, give a pandas table,
    dicts and lists as JSON would hold them, PennyLane's `ClassicalShadow` or its (bits, recipes),
    Mitiq's shadow outcomes, or qiskit-experiments' `ExperimentData`.

    Args:
        bit_order: "q0-first" if qubit 0 is leftmost in labels and outcomes, else "q0-last".
        plan: The plan, if settings are named by their index in it rather than by Pauli labels.
        shots: The shots behind each setting, if the file holds probabilities.
        outcome_format: "binary", "decimal" or "hex", where an outcome such as 10 is ambiguous.
        decimal: The decimal mark, "." or ",", where a count such as 1,200 is ambiguous.
        setting_order: The order of the Pauli labels, where it is not that of the outcomes.
        group_by: A column, such as "time", that tells experiments apart. The result is then a dict
            with a Dataset for each of its values. For a list of columns, the keys are tuples.
        pool: A column, or several, whose rows are one experiment and are added up.
        random: True if each Pauli setting was drawn uniformly and independently, as in a shadow.
        circular: "R=+Y" if the polarisation R is (H + iV)/√2, or "R=-Y".
        codes: The bases that 0, 1 and 2 stand for, such as "XYZ", where settings are digits.

    >>> import pathlib, tempfile
    >>> import shallowtomo as st
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counts.csv")
    ...     _ = path.write_text("setting,outcome,count\\nXZ,01,12\\nXZ,11,8\\n")
    ...     st.load(path, bit_order="q0-first").counts(0)
    {'01': 12, '11': 8}
    """
    notation = outcome_format, decimal, setting_order
    asked = Reading(bit_order, plan, shots, *notation, group_by, pool, random, circular, codes)
    if isinstance(path, Mapping | list | tuple) or hasattr(path, "to_csv") or is_foreign(path):
        return read_counts(path, asked)
    path = as_path(path)
    if not is_archive(path):
        return read_counts(path, asked)
    kind, header, arrays = read_archive(path)
    if kind not in STORED_KINDS:
        raise InputError(f"{path} holds a {show(kind)}, which load cannot open.")
    for name in ("setting_order", "group_by", "pool", "circular", "codes"):
        if getattr(asked, name) is not None:
            raise InputError(f"{path} is a saved {kind}, and no table of counts: drop {name}=.")
    with checking(path):
        saved = STORED_KINDS[kind](header, arrays)
    _warn_of_ignored(path, kind, saved, asked)
    return saved


def _warn_of_ignored(path: Path, kind: str, saved: Any, asked: Reading) -> None:
    """Of each option that asks for something other than what was saved."""
    facts = {}
    # The order of the file that a dataset was once read from has had its effect.
    if asked.bit_order not in (None, "q0-first", getattr(saved, "provenance", {}).get("bit_order")):
        facts["bit_order"] = "with qubit 0 first"
    if asked.plan is not None and asked.plan != getattr(saved, "plan", saved):
        facts["plan"] = "as it was saved, and not with that plan"
    if asked.shots is not None:
        counted, wanted = getattr(saved, "shots", np.zeros(0)), np.ravel(asked.shots)
        fits = len(counted) and len(wanted) in (1, len(counted))
        if not (fits and ((counted == wanted) | (counted == 0)).all()):
            facts["shots"] = "with its own shots"
    design = getattr(getattr(saved, "plan", saved), "design", None)
    if asked.random is not None and asked.random != (design == "uniform"):
        facts["random"] = "with its own design"
    for name, fact in facts.items():
        warn(f"{name}= has no effect: {path} is a saved {kind}, which opens {fact}. Leave it out.")
