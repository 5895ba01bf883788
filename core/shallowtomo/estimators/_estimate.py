"""A number with its error bar."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

from shallowtomo._checks import real_number

# Resampling doubles the shot noise. A bias that grows as the noise's square root, as that of a fit
# at the edge of the states does, then grows by only √2 - 1 of itself.
_HIDDEN_BIAS = 1 / (math.sqrt(2) - 1)


@dataclass(frozen=True)
class Estimate:
    """A measured number, its standard error and its confidence intervals.

    `bias` is zero except from `bootstrap`, where it is how far resampling moved the value.

    >>> import shallowtomo as st
    >>> estimate = st.Estimate(0.98123, 0.0041)
    >>> print(estimate)
    0.9812 ± 0.0041
    >>> f"{estimate:.1%}", float(estimate)
    ('98.1% ± 0.4%', 0.98123)
    """

    value: float
    stderr: float
    bias: float = field(default=0.0, kw_only=True)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The two ends of a range that holds the true value with probability `level`.

        It is close to value ± z·stderr, but leans to one side where few counts make the estimate
        skewed, and where there is a `bias`. It is not cut at the physical limits.

        >>> import shallowtomo as st
        >>> [round(end, 3) for end in st.Estimate(0.5, 0.1).interval(0.95)]
        [0.304, 0.696]
        """
        z = -NormalDist().inv_cdf((1 - real_number("level", level, high=1)) / 2)
        below, above = self._reach(z)
        shift = _HIDDEN_BIAS * self.bias
        return self.value - below - max(shift, 0), self.value + above - min(shift, 0)

    def _reach(self, z: float) -> tuple[float, float]:
        return z * self.stderr, z * self.stderr

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        if not spec:
            if 0 < self.stderr < math.inf:
                spec = f".{max(0, 1 - math.floor(math.log10(self.stderr)))}f"
            else:
                spec = "g"
        return f"{self.value:{spec}} ± {self.stderr:{spec.replace('+', '')}}"

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        bias = f", bias={self.bias:.2g}" if self.bias else ""
        return f"Estimate(value={self.value:.6g}, stderr={self.stderr:.2g}{bias})"


@dataclass(frozen=True, repr=False)
class ScoreEstimate(Estimate):
    """An estimate whose variance would differ if the truth were elsewhere, as a count's does.

    Were the truth at value + t, the variance would be _variance + _slope·t - _curvature·t². The
    interval holds every t within z of its own standard deviations: Wilson's, for a proportion.
    """

    _variance: float = 0.0
    _slope: float = 0.0
    _curvature: float = 0.0

    def _reach(self, z: float) -> tuple[float, float]:
        scale = 1 + z**2 * self._curvature
        lean = z**2 * self._slope / (2 * scale)
        half = math.sqrt(lean**2 + z**2 * self._variance / scale)
        return half - lean, half + lean


def score_estimate(value: float, variance: float, slope: float) -> Estimate:
    return ScoreEstimate(float(value), math.sqrt(variance), float(variance), float(slope))
