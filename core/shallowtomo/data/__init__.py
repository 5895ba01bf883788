"""Counted outcomes: the histogram format, datasets, their file, and readers for users' files."""

from shallowtomo.data._calibration import Calibration
from shallowtomo.data._dataset import Dataset
from shallowtomo.data._load import load

__all__ = ["Calibration", "Dataset", "load"]
