"""Running a plan on a backend."""

from shallowtomo.execution._calibrate import calibrate, calibration_plan
from shallowtomo.execution._dry_run import dry_run
from shallowtomo.execution._process_tomography import process_tomography
from shallowtomo.execution._run import circuits, run, still_due
from shallowtomo.execution._tomography import tomography

__all__ = [
    "calibrate", "calibration_plan", "circuits", "dry_run", "process_tomography", "run",
    "still_due", "tomography",
]  # fmt: skip
