"""Running a plan on a backend."""

from shallowtomo.execution._incomplete import IncompleteRunError
from shallowtomo.execution._results import collect, histograms
from shallowtomo.execution._run import circuits, run
from shallowtomo.execution._simulate import simulate

__all__ = ["IncompleteRunError", "circuits", "collect", "histograms", "run", "simulate"]
