"""States and quantities from counted data."""

from shallowtomo.estimators._bootstrap import bootstrap
from shallowtomo.estimators._estimate import Estimate
from shallowtomo.estimators._expectation import expectation
from shallowtomo.estimators._fidelity import fidelity
from shallowtomo.estimators._overlap import cross_fidelity, overlap, purity

__all__ = [
    "Estimate",
    "bootstrap",
    "cross_fidelity",
    "expectation",
    "fidelity",
    "overlap",
    "purity",
]
