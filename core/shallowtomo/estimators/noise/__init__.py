"""Errors of the measurement itself: learning them, and modelling them."""

from shallowtomo.estimators.noise._damped import clifford_model
from shallowtomo.estimators.noise._experiment import Experiment, disjoint_rounds
from shallowtomo.estimators.noise._learning import MODELS, learn_calibration, warn_of_failed_checks
from shallowtomo.estimators.noise._matching import noise_of
from shallowtomo.estimators.noise._models import LearnedModel, forward_model, mixing_errors
from shallowtomo.estimators.noise._rates import MeasurementNoise, PooledNoise
from shallowtomo.estimators.noise._readout import ReadoutModel, apply_per_qubit

__all__ = [
    "MODELS", "Experiment", "LearnedModel", "MeasurementNoise", "PooledNoise", "ReadoutModel",
    "apply_per_qubit", "clifford_model", "disjoint_rounds", "forward_model", "learn_calibration",
    "mixing_errors", "noise_of", "warn_of_failed_checks",
]  # fmt: skip
