"""Density matrices from counts, and whether they explain them."""

from shallowtomo.estimators.fits._bootstrap import bootstrap
from shallowtomo.estimators.fits._goodness import GoodnessOfFit
from shallowtomo.estimators.fits._reconstruct import checked_request, reconstruct
from shallowtomo.estimators.fits._result import MATRIX_TITLE, Reconstruction, matrix_rows

__all__ = [
    "MATRIX_TITLE", "GoodnessOfFit", "Reconstruction", "bootstrap", "checked_request",
    "matrix_rows", "reconstruct",
]  # fmt: skip
