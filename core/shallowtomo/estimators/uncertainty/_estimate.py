"""A number with its error bar."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

from shallowtomo._checks import real_number

_MOST_DECIMALS = 12  # Beyond these, a sum over many Paulis shows its rounding errors.


@dataclass(frozen=True)
class Estimate:
    """A measured number, its standard error and its confidence intervals.

    `bias` is zero except from `bootstrap`, where it is about the most by which the fit has
    raised the value (or lowered it, if negative). Intervals reach that much further the other way.

    What follows "±" is one standard error, and the printed text says so. With a format of your own
    you get the numbers alone, to fit your table: say in its heading what they are.

    >>> import shallowtomo as st
    >>> estimate = st.Estimate(0.98123, 0.0041)
    >>> print(estimate)
    0.9812 ± 0.0041 (standard error)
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
        below, above = self._reach((1 - real_number("level", level, high=1)) / 2)
        return self.value - below - max(self.bias, 0), self.value + above - min(self.bias, 0)

    def _reach(self, tail: float) -> tuple[float, float]:
        """How far below and above the value the truth lies with chance `tail` each."""
        reach = -NormalDist().inv_cdf(tail) * self.stderr
        return reach, reach

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        notes = [] if spec else ["standard error"]
        if not spec and 0 < self.stderr < math.inf:
            spec = f".{min(max(0, 1 - math.floor(math.log10(self.stderr))), _MOST_DECIMALS)}f"
        spec = spec or "g"
        unsigned = spec.replace("+", "")
        text = f"{self.value:{spec}} ± {self.stderr:{unsigned}}"
        if abs(self.bias) > self.stderr / 2:
            notes.append(f"bias up to {self.bias:{unsigned}}")
        return f"{text} ({', '.join(notes)})" if notes else text

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        bias = f", bias={self.bias:.2g}" if self.bias else ""
        return f"Estimate(value={self.value:.6g}, stderr={self.stderr:.2g}{bias})"
