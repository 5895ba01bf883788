"""Opening a file, whichever kind it is."""

from typing import Any

from shallowtomo._archive import checking, read_archive
from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath
from shallowtomo.data._dataset import Dataset
from shallowtomo.plans._stored import plan_from_stored


def load(path: FilePath) -> Any:
    """Open a saved dataset, plan or calibration."""
    kind, header, arrays = read_archive(path)
    readers = {"plan": plan_from_stored, "dataset": Dataset._from_stored}
    if kind == "calibration":
        from shallowtomo.data._calibration import Calibration

        readers[kind] = Calibration._from_stored
    if kind not in readers:
        raise InputError(f"{path} holds a {show(kind)}, which load cannot open.")
    with checking(path):
        return readers[kind](header, arrays)
