"""Compiled inner loops over counts h and probabilities p.

`dense` and `sparse` turn p into h / p, and return Σ h log p.
"""

import numpy as np

from shallowtomo._arrays import AnyArray, Bits, Ints, Reals
from shallowtomo._jit import kernel, summing_kernel

# Probabilities carry rounding errors of about 1e-16, and may come out negative.
_SMALLEST = 1e-14
_ROOT_HALF_BITS = np.float64(np.sqrt(0.5)).view(np.int64)
_LOG_2 = np.log(2.0)


@kernel
def _log(value: float) -> float:
    """The logarithm of a normal float to within rounding, in steps that a loop can vectorise.

    With value = 2^e m and m near 1, log m is 2 artanh s for s = (m - 1) / (m + 1), |s| < 0.172.
    """
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for power in range(19, 0, -2):
        series = series * (s * s) + 2 / power
    return float(np.int32(exponent) * _LOG_2 + s * series)


@summing_kernel
def dense(counts: AnyArray, probabilities: Reals) -> float:
    total = 0.0
    for i in range(len(counts)):
        p = max(probabilities[i], _SMALLEST)
        total += counts[i] * _log(p)
        probabilities[i] = counts[i] / p
    return total


@kernel
def sparse(offsets: Ints, outcomes: Bits, counts: AnyArray, rows: Reals) -> float:
    total = 0.0
    ratios = np.empty(rows.shape[1])
    for s in range(len(rows)):
        first = offsets[s]
        for i in range(first, offsets[s + 1]):
            p = max(rows[s, outcomes[i]], _SMALLEST)
            total += counts[i] * _log(p)
            ratios[i - first] = counts[i] / p
        for b in range(rows.shape[1]):
            rows[s, b] = 0
        for i in range(first, offsets[s + 1]):
            rows[s, outcomes[i]] = ratios[i - first]
    return total


@summing_kernel
def misfit(counts: Reals, rows: Reals, shots: Reals, flat: bool) -> tuple[float, ...]:
    """The four sums of the goodness of fit, four times as fast as NumPy takes them."""
    excess = expected = half_variance = whole = 0.0
    for s in range(len(rows)):
        n, mean = shots[s], 1 / rows.shape[1]
        pairs = 1 - 1 / max(n, 1.0)
        for b in range(rows.shape[1]):
            h, p = counts[s, b], rows[s, b]
            likely = min(max(p, 0.0), 1.0)
            weight = 1 / (n * (mean if flat else likely) + 1)
            excess += weight * ((h - n * p) ** 2 - h + (2 * h - n * p) * p)
            expected += weight * pairs * n * p * (1 - p)
            gross = weight * pairs * (n * likely) ** 2 * (1 - likely)
            half_variance += gross * weight
            whole += gross
    return excess, expected, half_variance, whole
