"""Tr ρσ of two measured states, with the error of any mix of it and Tr ρ²."""

from collections.abc import Sequence

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._errors import InputError
from shallowtomo.data import histograms_of
from shallowtomo.estimators.local._local_shots import LocalShots
from shallowtomo.estimators.local._measured import MeasuredState, quadratic_spread
from shallowtomo.estimators.local._pauli_state import PauliState
from shallowtomo.estimators.local._sampled import SampledState, better_estimator, paired_spread
from shallowtomo.estimators.means import ShotSums, measured_axes
from shallowtomo.estimators.uncertainty import Spread


class StatePair:
    """`first` and `second` are the states as the overlap uses them, `alone` as the purities do."""

    def __init__(self, first: MeasuredState, second: MeasuredState) -> None:
        first, second, self._shared = first.for_products(), second.for_products(), None
        if isinstance(first, SampledState) and isinstance(second, SampledState):
            self._shared = on_shared_settings(first, second)
        if self._shared is not None:
            first, second = self._shared
        elif any(isinstance(s, SampledState) and s.asked == "hamming" for s in (first, second)):
            raise InputError(
                "The Hamming estimator of an overlap needs the same settings in both datasets. "
                "Leave out estimator=, or measure both with one plan."
            )
        self.alone = first, second
        if isinstance(first, PauliState) and isinstance(second, PauliState):
            first, second = first.paired(second)
        self.first, self.second = first, second
        self._even = np.full(first.dimension, 1 / first.dimension)

    def unknown(self) -> int:
        """About how many of the products Tr(ρP) Tr(σP) are unknown."""
        a, b = self.first, self.second
        if not (a.unknown() and b.unknown()):
            return a.unknown() + b.unknown()
        return min(a.unknown() + b.unknown(), int(np.count_nonzero(~(a.measured() & b.measured()))))

    def purity(self, index: int) -> float:
        return float(self._even @ self.alone[index].squares())

    def overlap(self) -> float:
        if self._shared is not None:
            return float(self._shared[0].products(self._shared[1]).mean(axis=0) @ self._even)
        return float(self.first.means @ self.second.means) / self.first.dimension

    def spread(self, cross: float, own: float = 0.0, index: int = 0) -> Spread:
        """Of cross·Tr ρσ plus `own` times the purity of the state `index`."""
        order = slice(None, None, -1 if index else 1)
        a, b = [self.first, self.second][order]
        if self._shared is None:
            spread, shifts, other_shifts = self._apart(a, b, cross, own)
        else:
            spread, shifts, other_shifts = self._together(self._shared[order], cross, own)
        return spread.plus(Spread(shared_calibration_variance(a, shifts, b, other_shifts)))

    def _together(
        self, states: Sequence[SampledState], cross: float, own: float
    ) -> tuple[Spread, Reals, Reals]:
        (a, b), even = states, cross * self._even
        parts, shifts = [(a, b, even)], a.table_shifts(a.product_slopes(b, even))
        if own:
            parts.append((a, a, own * self._even))
            shifts = shifts + a.square_shifts(own * self._even)
        return paired_spread(parts)[1], shifts, b.table_shifts(b.product_slopes(a, even))

    def _apart(
        self, a: MeasuredState, b: MeasuredState, cross: float, own: float
    ) -> tuple[Spread, Reals, Reals]:
        scale = cross / a.dimension
        ours, theirs = scale * b.means, scale * a.means
        if own:
            _, spread, shifts, _ = a.quadratic(own * self._even, ours)
        else:
            spread, shifts = a.spread(ours), a.shifts(ours)
        spread = spread.plus(b.spread(theirs))
        # Both halves hold the noise of one state against that of the other.
        twice = float(np.mean([a.spread(scale * noise).variance for noise in b.noises()]))
        return quadratic_spread(spread, min(twice, spread.variance / 2)), shifts, b.shifts(theirs)


def shared_calibration_variance(
    a: MeasuredState, shifts: Reals, b: MeasuredState, other_shifts: Reals
) -> float:
    sources = ShotSums(a.data, a.noise), ShotSums(b.data, b.noise)
    return sources[0].calibration_variance(shifts, sources[1], other_shifts)


def on_shared_settings(a: SampledState, b: SampledState) -> list[SampledState] | None:
    """Both states on the settings that they have in common, if one draw chose those of both."""
    plans, n = (a.data.plan, b.data.plan), a.num_qubits
    axes = [np.hstack([measured_axes(plan, q) for q in range(n)]) for plan in plans]
    count = min(map(len, axes))
    orders = [np.arange(count)] * 2
    if plans[0].design == plans[1].design == "complete" and len(axes[0]) == len(axes[1]):
        orders = [np.lexsort(each.T) for each in axes]
    # Files often hold the same unitaries to a different number of digits.
    if np.abs(axes[0][orders[0]] - axes[1][orders[1]]).max() > 1e-3:
        return None
    shots = [histograms_of(s.data).shots[order] for s, order in zip((a, b), orders, strict=True)]
    both = np.minimum(*shots) > 0
    parts = [
        LocalShots(state.data, state.noise, order[both])
        for state, order in zip((a, b), orders, strict=True)
    ]
    estimator = a.asked
    if estimator == "auto":
        estimator = better_estimator(min(parts, key=lambda part: part.shots.sum()))
    return [SampledState(part, estimator) for part in parts]
