"""Errors of the measurement itself: learning them, and modelling them."""

from shallowtomo.estimators.noise._damped import clifford_model
from shallowtomo.estimators.noise._matching import noise_of
from shallowtomo.estimators.noise._mirrors import Experiment
from shallowtomo.estimators.noise._rates import MeasurementNoise, PooledNoise, apply_per_qubit

__all__ = [
    "Experiment", "MeasurementNoise", "PooledNoise", "apply_per_qubit", "clifford_model",
    "noise_of",
]  # fmt: skip
