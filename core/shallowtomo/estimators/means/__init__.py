"""Unbiased Pauli coefficients from the shots."""

from shallowtomo.estimators.means._chosen_paulis import SubsystemPaulis
from shallowtomo.estimators.means._columns import (
    columns_of,
    letters_of,
    measured_axes,
    pauli_reader,
)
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
    require_state,
    require_vectors,
    unseen_error_variance,
)
from shallowtomo.estimators.means._reduced import reduce, reduce_under
from shallowtomo.estimators.means._shot_sums import Rows, Score, ShotSums, ratio
from shallowtomo.estimators.means._unmixing import UnmixedSums, unmixing_of
from shallowtomo.estimators.means._windows import (
    MixingShift,
    mixing_shift,
    on_places,
    window_around,
)

__all__ = [
    "UNBIASED_METHODS", "LinearEstimate", "Means", "MixingShift", "PauliMeans", "Rows", "Score",
    "ShotSums", "SubsystemPaulis", "UnmixedSums", "checked_dataset", "columns_of",
    "depends_on_the_draw", "least_squares", "letters_of", "measured_axes", "mixing_shift",
    "on_places", "pauli_means", "pauli_reader", "ratio", "reduce", "reduce_under", "require_state",
    "require_vectors", "shadow_estimate", "unbiased_means", "unmixing_of", "unseen_error_variance",
    "window_around",
]  # fmt: skip
