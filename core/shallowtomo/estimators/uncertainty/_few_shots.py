"""What the scatter of a sum would be for a known state, where shots are too few to show it.

A handful of residuals give a noisy variance, and miss its rare large terms in just those runs whose
value is off. The plan says what those terms are: a shot of setting s adds a score f_s(o), and the
moments of that over the outcomes o of a known state are exact.
"""

import math
from typing import NamedTuple

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo.data import histograms_of
from shallowtomo.estimators.means import PauliMeans, Rows, ShotSums, ratio
from shallowtomo.estimators.transforms import gather, scale_by_support, walsh_hadamard

# With this many shots in every setting the residuals suffice, and a pass over the plan is saved.
_ENOUGH_SHOTS = 50


class Scatter(NamedTuple):
    """A variance, its derivative by the visibility, and the freedom of its estimate from shots."""

    variance: float
    derivative: float
    freedom: float


def has_few_shots(measured: PauliMeans) -> bool:
    shots = histograms_of(measured.data).shots
    return bool(shots[shots > 0].min() < _ENOUGH_SHOTS)


def depolarised_scatter(
    measured: PauliMeans, weights: Reals, target: Reals, visibility: float
) -> Scatter:
    """Of Σ weights_P mean_P, were the state v·target + (1 - v)·I/d for the visibility v.

    With r = f - E f, summed over shots: the variance is V = Σ E r², its derivative is
    Σ (E_target r² - E_I/d r²), and Satterthwaite's freedom is about 2 V² / Σ E r⁴.
    """
    per_shot, d = ratio(weights, measured.shots), measured.dimension

    def measure(rows: Rows) -> Reals:
        scores = _by_outcome(rows, per_shot)
        change = (_by_outcome(rows, target) - 1) / d
        chances = 1 / d + visibility * change
        squares = (scores - np.sum(chances * scores, axis=1, keepdims=True)) ** 2
        terms = chances * squares, change * squares, chances * squares**2
        return np.array([rows.shots @ each.sum(axis=1) for each in terms])

    variance, derivative, fourth = ShotSums(measured.data, None).add_up(measure).tolist()
    freedom = 2 * variance**2 / fourth if fourth > 0 else 0.0
    # Undoing a calibration's errors makes y² larger than 1.
    variance += float(weights @ (per_shot * (measured.squares - 1)))
    return Scatter(max(variance, 0), derivative, freedom)


def locally_depolarised(target: Reals, weights: Reals, visibility: float) -> Reals:
    """The target under as much noise on each qubit as leaves Σ weights_P c_P at that visibility."""
    from scipy.optimize import brentq

    sizes = np.bitwise_count(np.arange(math.isqrt(len(target))))
    degrees = np.ones(len(target))
    scale_by_support(degrees, sizes.astype(np.float64))
    terms = np.bincount(degrees.astype(np.intp), weights * target) / (weights @ target)
    shrink = 1.0
    if visibility < 1 - 1e-9:
        shrink = brentq(lambda x: np.polyval(terms[::-1], x) - visibility, 0, 1)
    return np.asarray(target * shrink**degrees)


def blank_cumulants(measured: PauliMeans, weights: Reals) -> Reals:
    """The second and third cumulants of Σ weights_P mean_P, were the state I/d."""
    per_shot = ratio(weights, measured.shots)

    def measure(rows: Rows) -> Reals:
        scores = _by_outcome(rows, per_shot)
        squares = scores * scores
        return np.array([rows.shots @ each.mean(axis=1) for each in (squares, squares * scores)])

    return ShotSums(measured.data, None).add_up(measure)


def _by_outcome(rows: Rows, per_pauli: Reals) -> Reals:
    """Σ per_pauli_P y_P for each outcome."""
    return walsh_hadamard(gather(per_pauli, rows.paulis).copy())
