"""Estimates whose intervals are not simply value ± z·stderr."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

from shallowtomo._errors import warn
from shallowtomo.estimators.uncertainty._estimate import Estimate

_IMPOSSIBLE = 5.0
"""Standard errors beyond the physical range."""


@dataclass(frozen=True, repr=False)
class ScoreEstimate(Estimate):
    """An estimate whose variance would differ if the truth were elsewhere, as a count's does.

    Were the truth at value + t, the variance would be stderr² + _slope·t. The interval holds every
    t within z of its own standard deviations. z is Student's, for that many degrees of freedom.

    Where the variance falls, that rule stops too soon after one or two rare events. That end is
    the one of a Poisson count of k = (stderr/_slope)² events, whose cube root is nearly normal:
    k (1 - z/(3√k))³ events, each of size _slope.
    """

    _slope: float
    _freedom: float

    def _reach(self, tail: float) -> tuple[float, float]:
        from scipy.special import stdtrit

        z = -float(stdtrit(self._freedom, tail))
        lean = z**2 * self._slope / 2
        far = math.hypot(lean, z * self.stderr) + abs(lean)
        skew = z * abs(self._slope) / (3 * self.stderr) if self.stderr else 0.0
        near = z * self.stderr * (1 - skew + skew**2 / 3 if skew < 1 else 1 / (3 * skew))
        return (near, far) if lean > 0 else (far, near)


@dataclass(frozen=True, repr=False)
class RootEstimate(ScoreEstimate):
    """A sum of square roots, such as the fidelity of two mixed states.

    A root falls faster than its tangent at the fitted value says: twice as far, if the eigenvalue
    may be zero. `_doubt` is the share of the smallest eigenvalue that may be noise.
    """

    _doubt: float

    def _reach(self, tail: float) -> tuple[float, float]:
        below, above = super()._reach(tail)
        return below * 2 / (1 + math.sqrt(1 - self._doubt)), above


class Spread(NamedTuple):
    """One source of error. `third_cumulant` is the value's covariance with this variance."""

    variance: float = 0.0
    third_cumulant: float = 0.0
    freedom: float = math.inf

    def plus(self, other: "Spread") -> "Spread":
        """With an independent source. The degrees of freedom are Satterthwaite's."""
        variance = self.variance + other.variance
        doubt = self.variance**2 / self.freedom + other.variance**2 / other.freedom
        freedom = variance**2 / doubt if doubt else math.inf
        return Spread(variance, self.third_cumulant + other.third_cumulant, freedom)

    def estimate(self, value: float) -> Estimate:
        slope = float(self.third_cumulant / self.variance) if self.variance else 0.0
        return ScoreEstimate(float(value), math.sqrt(self.variance), slope, float(self.freedom))


def warn_if_overcorrected(estimate: Estimate, quantity: str, low: float, high: float) -> None:
    """For a calibrated estimate, of a quantity that no state takes outside [low, high]."""
    excess = max(estimate.value - high, low - estimate.value)
    if excess <= _IMPOSSIBLE * estimate.stderr + 1e-9 * (high - low):
        return
    lower, upper = estimate.interval(1 - 2 * NormalDist().cdf(-_IMPOSSIBLE))
    if lower > high or upper < low:
        warn(
            f"The corrected {quantity} is {estimate}, which no state has. The calibration removes "
            "errors that these counts do not hold: calibrate again, close in time to the run."
        )


@dataclass(frozen=True, repr=False)
class BinomialEstimate(Estimate):
    """The mean of shots that each give one of two values, `_span` apart. `_high` gave the larger.

    Its interval is the mid-p one, which unlike Wilson's also holds at one or two rare counts.
    """

    _span: float
    _high: float
    _low: float

    def _reach(self, tail: float) -> tuple[float, float]:
        below, above = _mid_p(self._high, self._low, tail), _mid_p(self._low, self._high, tail)
        return self._span * below, self._span * above


def _mid_p(hits: float, misses: float, tail: float) -> float:
    """How far the chance of a hit may lie below the share of hits."""
    from scipy.optimize import brentq
    from scipy.special import betainc

    def excess(chance: float) -> float:
        more = betainc(hits + 1, misses, chance) if misses else 0.0
        return float(betainc(hits, misses + 1, chance) + more) / 2 - tail

    share = hits / (hits + misses)
    if not hits or excess(share) <= 0:
        return 0.0
    return share - float(brentq(excess, 0, share, xtol=1e-15))


@dataclass(frozen=True, repr=False)
class RatioEstimate(Estimate):
    """A ratio whose `_denominator` is at least `_least`.

    A denominator that came out too large lowers the value and its error bar together, so the upper
    end takes the error bar that the smallest likely denominator would give.
    """

    _denominator: Estimate
    _least: float

    def _reach(self, tail: float) -> tuple[float, float]:
        below, above = super()._reach(tail)
        found = self._denominator.value
        smallest = found - self._denominator._reach(tail)[0]
        return below, above * max(found, self._least) / max(smallest, self._least)
