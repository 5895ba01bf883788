"""Any dataset as the observations that a fit works on, with the linear estimate that starts it."""

from collections.abc import Sequence

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._errors import InputError
from shallowtomo.data import (
    Calibration,
    Dataset,
    Exposures,
    Tabulated,
    detection_of,
    histograms_of,
    marginal,
    restricted,
)
from shallowtomo.estimators.means import (
    UNBIASED_METHODS,
    LinearEstimate,
    depends_on_the_draw,
    least_squares,
    ratio,
    reduce,
    shadow_estimate,
    unbiased_means,
    unmixing_of,
)
from shallowtomo.estimators.noise import ReadoutModel, clifford_model, forward_model, noise_of
from shallowtomo.estimators.transforms import (
    ForwardModel,
    Observations,
    Transform,
    WrappedModel,
    normal_product,
    observations,
    scale_by_support,
    solve_normal,
)
from shallowtomo.plans import circuits_of

# With this many random settings for each product of Pauli bases, least squares is well posed.
_ENOUGH_DRAWS = 4
_PROBES = 8  # The count only words a warning.
_LOST = 1e-3  # One unseen direction takes about 1, and rounding far less.


def observe(
    data: Dataset, kept: Sequence[int] | None, calibration: Calibration | None, method: str
) -> tuple[Observations, LinearEstimate]:
    """Of the qubits `kept`, or of all."""
    unbiased = method in UNBIASED_METHODS
    if not is_clifford_counts(data):
        if kept is not None:
            noise_of(data, calibration)
            data, calibration = marginal(data, kept), calibration and restricted(calibration, kept)
        observed = observations(forward_model(data, calibration), data)
        return observed, _through_the_model(data, observed)
    if kept is not None:
        reduced = reduce(data, kept, calibration)
        unmeasured = len(reduced.shots) - int(np.count_nonzero(reduced.shots))
        means = unbiased_means(data, kept, reduced.means) if unbiased else reduced.means
        return reduced.observed, LinearEstimate(means, unmeasured)
    noise = noise_of(data, calibration)
    unmixing = unmixing_of(data, calibration, noise)
    model = unmixing.model if unmixing else clifford_model(Transform.of(data.plan), noise)
    if unmixing and not depends_on_the_draw(data, method, None):
        unmeasured = int(np.count_nonzero(unmixing.shots == 0))
        return Observations(model, histograms_of(data)), LinearEstimate(
            unmixing.means.copy(), unmeasured, unmixing.gain if method == "auto" else 1.0
        )
    estimate = shadow_estimate if unbiased else least_squares
    linear = estimate(unmixing.corrected(data) if unmixing else data, noise)
    return Observations(model, histograms_of(data)), linear


def is_clifford_counts(data: Dataset) -> bool:
    return circuits_of(data.plan).rotations is None and detection_of(data) is None


def _through_the_model(data: Dataset, observed: Observations) -> LinearEstimate:
    model, shots, detection = observed.model, observed.histograms.shots, detection_of(data)
    counts, weights = observed.counts(slice(0, len(shots))).copy(), shots
    if isinstance(detection, Exposures):  # A count's variance grows with its exposure.
        weights = ratio(1, detection.table / detection.table.max())
        counts *= weights
    settings = np.count_nonzero(shots)
    unmeasured = int(np.count_nonzero(model.information(shots) == 0))
    if data.plan.design == "uniform" and settings < _ENOUGH_DRAWS * 3**data.num_qubits:
        return LinearEstimate(_local_shadow(model, counts * ratio(1, shots)[:, None]), unmeasured)
    coefficients = solve_normal(model, weights, model.pulled_back(counts))
    if not isinstance(detection, Tabulated):
        unmeasured = max(unmeasured, _unseen_directions(model, weights))
    if not coefficients[0] > 0:
        raise InputError("These counts do not fix the state's trace. Measure more projections.")
    return LinearEstimate(coefficients / coefficients[0], unmeasured)


def _unseen_directions(model: ForwardModel, weights: Reals) -> int:
    """About how many. A random vector of signs loses that much of its norm on its way through."""
    stream, losses = np.random.default_rng(0), []
    for _ in range(_PROBES):
        probe = stream.choice([-1.0, 1.0], 4**model.num_qubits)
        lost = probe - solve_normal(model, weights, normal_product(model, weights, probe))
        if lost @ lost < _LOST:
            return 0
        losses.append(probe @ lost)
    return min(max(round(float(np.mean(losses))), 1), len(probe) - 1)


def _local_shadow(model: ForwardModel, frequencies: Reals) -> Reals:
    """A random axis keeps a third of each Pauli, on average."""
    inner = model
    while isinstance(inner, WrappedModel):
        if isinstance(inner, ReadoutModel):
            inner.undo(frequencies)
        inner = inner.inner
    sums = inner.pulled_back(frequencies)
    scale_by_support(sums, 3.0 ** np.bitwise_count(np.arange(frequencies.shape[1])) / sums[0])
    return sums
