"""Whether a flat floor may stand for everything in a state but its leading eigenvectors.

On a structured state, such as GHZ, a small error shows in some settings and spares others. Its few
shots are spread over too many outcomes for χ² to see that, and a floor then fits it badly.
"""

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo.estimators.numerics import Spectrum
from shallowtomo.estimators.transforms import Observations

_FEW_FLOOR_SHOTS = 20  # With fewer, the statistic below is not normal.
_UNEVEN = 4.0  # Standard deviations.
# A random pure state gives a tenth of its outcomes less than a tenth of the mean probability.
_DARK = 0.1
_STRUCTURED = 0.2  # Twice that share.


def floor_is_doubtful(observed: Observations, state: Spectrum) -> bool:
    """Whether the settings disagree on the floor, or a structured state has counts in the dark.

    Counts in outcomes that the vectors leave dark tell a freer fit where the error lies. A fit of
    low rank bends its vectors to reach them.
    """
    d = observed.dimension
    has_floor = state.floor * d * observed.shots >= _FEW_FLOOR_SHOTS
    coefficients = state.coefficients()
    darkness = state.floor + _DARK * (1 / d - state.floor)

    def visit(span: slice, predicted: Reals) -> list[float]:
        shots, counts = observed.histograms.shots[span], observed.counts(span)
        dark = predicted < darkness
        part = [float(shots @ np.count_nonzero(dark, axis=1)) / d, float(np.vdot(counts, dark))]
        return part + (_unevenness(state.floor, predicted, counts, shots) if has_floor else [0, 0])

    dark_share, dark_counts, excess, variance = np.sum(observed.predicted(coefficients, visit), 0)
    structured = dark_share > _STRUCTURED * observed.shots
    return bool((structured and dark_counts > 0) or excess > _UNEVEN * np.sqrt(variance + 1))


def _unevenness(floor: float, predicted: Reals, counts: Reals, shots: Reals) -> list[float]:
    """A statistic and its variance: the sum of the products of two shots of one setting.

    Each shot scores its chance of being the floor's, less the mean of that.
    """
    scores = floor / np.maximum(predicted, floor)
    scores -= np.vecdot(predicted, scores)[:, None]
    totals = np.vecdot(counts, scores)
    spreads = np.vecdot(predicted, np.square(scores, out=scores))
    weights = 1 / (shots * spreads + 1)
    excess = float(weights @ (totals**2 - np.vecdot(counts, scores)))
    return [excess, 2 * float((weights * spreads) ** 2 @ (shots * np.maximum(shots - 1, 0)))]
