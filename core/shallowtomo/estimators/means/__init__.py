"""Unbiased Pauli coefficients from the shots."""

from shallowtomo.estimators.means._chosen_paulis import ChosenPaulis
from shallowtomo.estimators.means._linear import (
    UNBIASED_METHODS,
    LinearEstimate,
    depends_on_the_draw,
    least_squares,
    shadow_estimate,
    unbiased_means,
)
from shallowtomo.estimators.means._pauli_means import (
    Means,
    PauliMeans,
    checked_dataset,
    pauli_means,
    ratio,
    require_vectors,
    unseen_error_variance,
)
from shallowtomo.estimators.means._reduced import reduce, reduce_under
from shallowtomo.estimators.means._shot_sums import Rows, Score, ShotSums

__all__ = [
    "UNBIASED_METHODS", "ChosenPaulis", "LinearEstimate", "Means", "PauliMeans", "Rows", "Score",
    "ShotSums", "checked_dataset", "depends_on_the_draw", "least_squares", "pauli_means", "ratio",
    "reduce", "reduce_under", "require_vectors", "shadow_estimate", "unbiased_means",
    "unseen_error_variance",
]  # fmt: skip
