"""Counted outcomes: the histogram format, datasets, their file, and readers for users' files."""

from shallowtomo.data._dataset import Dataset

__all__ = ["Dataset"]
