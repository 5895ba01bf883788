"""Fast maps between Pauli coefficients, matrices and outcome probabilities."""

from shallowtomo.estimators.transforms._forward import CliffordModel, ForwardModel
from shallowtomo.estimators.transforms._observations import Observations
from shallowtomo.estimators.transforms._pauli_basis import (
    apply_packed,
    from_packed,
    num_qubits_of,
    packed_product,
    pauli_index,
    scale_by_support,
    to_coefficients,
    to_matrix,
    to_packed,
)
from shallowtomo.estimators.transforms._transform import (
    Transform,
    gather,
    histogram_rows,
    scatter,
    walsh_hadamard,
)

__all__ = [
    "CliffordModel", "ForwardModel", "Observations", "Transform", "apply_packed", "from_packed",
    "gather", "histogram_rows", "num_qubits_of", "packed_product", "pauli_index",
    "scale_by_support", "scatter", "to_coefficients", "to_matrix", "to_packed", "walsh_hadamard",
]  # fmt: skip
