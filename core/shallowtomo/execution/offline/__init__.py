"""Circuits that run elsewhere, and their results on the way back."""

from shallowtomo.execution.offline._export import export_qasm, import_counts
from shallowtomo.execution.offline._marks import marks
from shallowtomo.execution.offline._results import collect, histograms

__all__ = ["collect", "export_qasm", "histograms", "import_counts", "marks"]
