"""Eigenvectors, projections and descent."""

from shallowtomo.estimators.numerics._blas import serial_blas
from shallowtomo.estimators.numerics._descent import Point, minimise
from shallowtomo.estimators.numerics._eigen import (
    all_eigenpairs,
    decomposition_bytes,
    leading_eigenpairs,
    rough_eigenpairs,
)
from shallowtomo.estimators.numerics._spectrum import Spectrum, onto_simplex, project

__all__ = [
    "Point", "Spectrum", "all_eigenpairs", "decomposition_bytes", "leading_eigenpairs", "minimise",
    "onto_simplex", "project", "rough_eigenpairs", "serial_blas",
]  # fmt: skip
