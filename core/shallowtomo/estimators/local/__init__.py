"""Linear estimates of a state from any local settings, photon counts or tables."""

from shallowtomo.estimators.local._cells import TableState, table_rows
from shallowtomo.estimators.local._choice import (
    AnyState,
    chosen_qubits,
    general,
    measured_state,
    stderr_of,
)
from shallowtomo.estimators.local._crosstalk import without_crosstalk
from shallowtomo.estimators.local._fixed import IF_RANDOM
from shallowtomo.estimators.local._measured import Finding, MeasuredState
from shallowtomo.estimators.local._pauli_state import PauliSource, shot_noise
from shallowtomo.estimators.local._products import StatePair, shared_calibration_variance
from shallowtomo.estimators.local._sampled import SampledState, sample_spread, warn_of_few_settings
from shallowtomo.estimators.local._terms import local_sum

__all__ = [
    "IF_RANDOM", "AnyState", "Finding", "MeasuredState", "PauliSource", "SampledState", "StatePair",
    "TableState", "chosen_qubits", "general", "local_sum", "measured_state", "sample_spread",
    "shared_calibration_variance", "shot_noise", "stderr_of", "table_rows", "warn_of_few_settings",
    "without_crosstalk",
]  # fmt: skip
