"""The unbiased fidelity to a pure state: F = Σ_P t_P Tr(ρP) / d, for target coefficients t."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo._errors import InputError, warn
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.local import (
    AnyState,
    MeasuredState,
    SampledState,
    chosen_qubits,
    general,
    measured_state,
    sample_spread,
    shared_calibration_variance,
)
from shallowtomo.estimators.means import PauliMeans, Score, ratio
from shallowtomo.estimators.quantities._direct_fidelity import direct_fidelity
from shallowtomo.estimators.quantities._gaps import drawn_hint, finished
from shallowtomo.estimators.transforms import to_coefficients
from shallowtomo.estimators.uncertainty import (
    Coverage,
    Estimate,
    Spread,
    Sum,
    depolarised_scatter,
    draw_spread,
    has_few_shots,
    locally_depolarised,
    same_settings,
    warn_if_overcorrected,
    warn_of_a_thin_draw,
)
from shallowtomo.targets import target_state, vector_if_pure

_NEGLIGIBLE = 1e-12
_FEW_PAULIS = 10  # Terms, below which their scatter says little.
_FEW_CONTRARY_SHOTS = 5  # The usual least count for a normal approximation.
# The variance of a depolarised target counts as much as residuals with this many degrees of
# freedom: about where those alone begin to give intervals their stated coverage.
_MODEL_FREEDOM = 30


def fidelity(
    data: Dataset,
    target: object,
    *,
    calibration: Calibration | None = None,
    qubits: Iterable[Any] | None = None,
) -> Estimate:
    """The fidelity ⟨ψ|ρ|ψ⟩ to a pure target, straight from the counts.

    No state is fitted, so it is unbiased, and may come out a little above 1. `target` is a vector
    or a pure density matrix, or any framework's state or unitary circuit. For a mixed target, see
    `bootstrap`. The data of a `fidelity_plan` may be of any width.

    With `qubits`, which are named as in `reconstruct`, it is the fidelity of those alone. The
    target is then a state of those, or of all that were measured.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.mub_plan(2, shots=2000), [0.6, 0, 0, 0.8j], seed=1)
    >>> estimate = st.fidelity(data, [0.8, 0, 0, 0.6j])
    >>> abs(estimate.value - 0.96**2) < 4 * estimate.stderr < 0.05
    True
    """
    kept = chosen_qubits(qubits, data)
    if kept is None and (direct := direct_fidelity(data, target, calibration)) is not None:
        return direct
    measured = measured_state(data, calibration, kept)
    state = target_state(target, data, kept)
    vector = vector_if_pure(state)
    if vector is None:
        raise InputError(
            f"The target is mixed (purity {np.vdot(state, state).real:.6g}), and only the fidelity "
            'to a pure state has an unbiased estimate. Use bootstrap(data, "fidelity", target=...).'
        )
    estimate = fidelity_of(measured, vector)
    if calibration is not None:
        warn_if_overcorrected(estimate, "fidelity", 0, 1)
    return estimate


def fidelity_of(measured: AnyState, vector: Complexes) -> Estimate:
    if not isinstance(measured, PauliMeans):
        return finished(*measured.fidelity(vector), measured.data, "fidelity")
    part = _Fidelity(measured, to_coefficients(vector))
    counted = Spread(part.variance + float(part.shifts @ part.shifts), part.third_cumulant)
    draw = part.draw_spread()
    total = counted.plus(draw)
    part.warn_of_gaps(draw, total)
    return total.estimate(part.value)


def fidelity_difference(first: AnyState, second: AnyState, vector: Complexes) -> Estimate:
    """F(first) - F(second), less the errors that a shared plan or calibration gives to both.

    It does not repeat the warnings of `fidelity_of`.
    """
    if not (isinstance(first, PauliMeans) and isinstance(second, PauliMeans)):
        return _general_difference(general(first), general(second), vector)
    target = to_coefficients(vector)
    a, b = _Fidelity(first, target), _Fidelity(second, target)
    variance = a.variance + b.variance
    variance += first.source.calibration_variance(a.shifts, second.source, -b.shifts)
    if same_settings(first.data.plan, second.data.plan):
        sums = [Sum(a.coverage, a.shortfalls()), Sum(b.coverage, -b.shortfalls())]
        variance += draw_spread(sums, lambda i, j: (a, b)[i].noise() if i == j else 0.0).variance
    else:
        variance += a.draw_spread().variance + b.draw_spread().variance
    return Estimate(a.value - b.value, math.sqrt(variance))


def _general_difference(first: MeasuredState, second: MeasuredState, vector: Complexes) -> Estimate:
    is_shared = False
    if isinstance(first, SampledState) and isinstance(second, SampledState):
        is_shared = np.array_equal(first.shots.axes, second.shots.axes)
    (a, gap), (b, other_gap) = (state.fidelity(vector) for state in (first, second))
    spread = a.spread.plus(b.spread)
    if is_shared and a.by_setting is not None and b.by_setting is not None:
        spread = sample_spread(a.by_setting - b.by_setting)
    variance = spread.variance + gap**2 + other_gap**2
    variance += shared_calibration_variance(first, a.shifts, second, -b.shifts)
    return Estimate(a.value - b.value, math.sqrt(variance))


class _Fidelity:
    """The value, and the parts of its variance.

    What is summed over the measured Paulis is t_P (Tr(ρP) - t_P)/d, the shortfall from the target.
    That is as unbiased as the plain sum, and for a good state it hardly matters which Paulis a
    random plan has drawn.
    """

    def __init__(self, measured: PauliMeans, target: Reals) -> None:
        self._measured, self._target = measured, target
        self.coverage = coverage = Coverage(measured)
        d = measured.dimension
        weights = target * coverage.weights / d
        weights[0] = 0
        unknown = target[coverage.unknown]
        # The size of Σ t_P Tr(ρP)/d over these is at most this, as Σ Tr(ρP)² ≤ d.
        self._bound = min(np.abs(unknown).sum() / d, math.sqrt(unknown @ unknown / d))
        self._expected = float(1 - 1 / d - unknown @ unknown / d)
        self._found = float(weights @ target)
        if self._found < _NEGLIGIBLE:
            raise InputError(
                "No setting measured any Pauli on which the target has weight, so the data say "
                f"nothing about this fidelity. Measure more settings.{drawn_hint(measured.data)}"
            )
        total = float(weights @ measured.means)
        self.value = 1 / d + total + self._expected - self._found
        self._visibility = min(max(total / self._found, 0), 1)
        self._drawn = float(np.sum((weights * target) ** 2))
        self.shifts = measured.source.rate_shifts(ratio(weights, measured.shots))
        least = max(measured.unseen_error_variance(weights * target), self._borrowed(weights))
        scales = weights * measured.residual_scales()
        variance, self.third_cumulant = measured.source.moments(
            Score(scales, -scales * self._centres())
        )
        del scales
        if has_few_shots(measured):
            model = depolarised_scatter(measured, weights, target, self._visibility)
            # Noise on each qubit harms the heavy Paulis most, and those have the fewest shots.
            local = locally_depolarised(target, weights, self._visibility)
            worst = max(model.variance, depolarised_scatter(measured, weights, local, 1).variance)
            share = _MODEL_FREEDOM / (_MODEL_FREEDOM + model.freedom)
            slope = (1 - share) * (self.third_cumulant / variance if variance else 0.0)
            slope += share * model.derivative / self._found
            variance += share * (worst - variance)
            self.third_cumulant = slope * variance
        self.variance = max(variance, least) + self._bound**2

    def _borrowed(self, weights: Reals) -> float:
        """The variance of Paulis with too few contrary shots to show it, going by the others."""
        measured = self._measured
        spreads = np.maximum(measured.squares - (self._visibility * self._target) ** 2, 0)
        spreads *= spreads * measured.shots < 4 * _FEW_CONTRARY_SHOTS
        return float(weights**2 @ ratio(spreads, measured.shots))

    def _centres(self) -> Reals:
        return self._measured.centres(self._visibility * self._target)

    def shortfalls(self) -> Reals:
        return self._target * (self._centres() - self._target) / self._measured.dimension

    def noise(self) -> Reals:
        measured = self._measured
        variances = measured.variances() * measured.measured(2)
        return np.asarray((self._target / measured.dimension) ** 2 * variances)

    def draw_spread(self) -> Spread:
        if not self.coverage.drawn:
            return Spread()
        sampled = draw_spread([Sum(self.coverage, self.shortfalls())], lambda i, j: self.noise())
        # A draw that misses the Paulis that matter also hides them from that estimate.
        hidden = ((1 - self._visibility) * (self._found - self._expected) / 2) ** 2
        return sampled._replace(variance=max(sampled.variance, hidden))

    def warn_of_gaps(self, draw: Spread, total: Spread) -> None:
        needed = np.abs(self._target[1:]) > 1e-7
        count = np.count_nonzero(needed)
        if unknown := np.count_nonzero(needed & self.coverage.unknown[1:]):
            fixed = self._measured.data.plan.design == "fixed"
            remedy = "Add settings that measure them." if fixed else "Measure the missing settings."
            warn(
                f"{unknown:,} of the {count:,} Paulis that this fidelity needs were never "
                f"measured. They count as 0, and could move it by up to {self._bound:.2g}, which "
                f"the error bar includes. {remedy}{drawn_hint(self._measured.data)}"
            )
        elif self._found**2 < _FEW_PAULIS * self._drawn and (
            missed := np.count_nonzero(needed & ~self.coverage.measured[1:])
        ):
            warn(
                f"{missed:,} of the {count:,} Paulis that this fidelity needs were never measured, "
                "and too few others stand in for them for a reliable error bar. Use more settings."
            )
        else:
            warn_of_a_thin_draw(self.coverage, draw, total, "fidelity")
