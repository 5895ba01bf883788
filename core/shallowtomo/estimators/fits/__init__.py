"""Density matrices from counts, and whether they explain them."""

from shallowtomo.estimators.fits._auto import best_estimate
from shallowtomo.estimators.fits._bootstrap import bootstrap
from shallowtomo.estimators.fits._fits import most_likely
from shallowtomo.estimators.fits._goodness import GoodnessOfFit, drift
from shallowtomo.estimators.fits._reconstruct import (
    FitRequest,
    checked_positions,
    checked_request,
    reconstruct,
)
from shallowtomo.estimators.fits._result import (
    MATRIX_TITLE,
    Reconstruction,
    fit_in_words,
    matrix_rows,
)

__all__ = [
    "MATRIX_TITLE", "FitRequest", "GoodnessOfFit", "Reconstruction", "best_estimate", "bootstrap",
    "checked_positions", "checked_request", "drift", "fit_in_words", "matrix_rows", "most_likely",
    "reconstruct",
]  # fmt: skip
