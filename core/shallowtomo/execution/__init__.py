"""Running a plan on a backend."""

from shallowtomo.execution._dry_run import DryRun, dry_run
from shallowtomo.execution._export import export_qasm, import_counts
from shallowtomo.execution._incomplete import IncompleteRunError
from shallowtomo.execution._results import collect, histograms
from shallowtomo.execution._run import circuits, run
from shallowtomo.execution._simulate import simulate
from shallowtomo.execution._tomography import tomography

__all__ = [
    "DryRun",
    "IncompleteRunError",
    "circuits",
    "collect",
    "dry_run",
    "export_qasm",
    "histograms",
    "import_counts",
    "run",
    "simulate",
    "tomography",
]
