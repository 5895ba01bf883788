"""Which differences between devices are more than shot noise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from shallowtomo.estimators.uncertainty import Estimate


@dataclass(frozen=True, kw_only=True)
class Difference:
    """By how much the "fidelity" or "purity" of the device `higher` exceeds that of `lower`.

    `p_value` is two-sided, and adjusted by Holm's method for all the pairs compared on that
    quantity. So at a level of 95%, equal devices have at most a 5% chance that any of their pairs
    is called `significant`. The estimate's own interval is not adjusted.

    >>> import shallowtomo as st
    >>> plan, zero, tilted = st.pauli_plan(1), [1, 0], [0.8, 0.6]
    >>> data = {"a": st.simulate(plan, tilted, seed=1), "b": st.simulate(plan, zero, seed=2)}
    >>> first = st.compare(data, zero).raw.differences[0]
    >>> first.quantity, first.higher, first.lower, first.significant
    ('fidelity', 'b', 'a', True)
    """

    quantity: str
    higher: str
    lower: str
    estimate: Estimate
    p_value: float
    significant: bool


def judged(gaps: Mapping[tuple[str, str, str], Estimate], level: float) -> list[Difference]:
    """One family of tests: gaps[quantity, higher, lower] against zero."""
    adjusted = holm([_p_value(gap) for gap in gaps.values()])
    return [
        Difference(
            quantity=quantity,
            higher=higher,
            lower=lower,
            estimate=gap,
            p_value=p_value,
            significant=p_value < 1 - level,
        )
        for ((quantity, higher, lower), gap), p_value in zip(gaps.items(), adjusted, strict=True)
    ]


def independent_gap(higher: Estimate, lower: Estimate, level: float) -> Estimate:
    """The difference of two estimates, with the error that their facing interval arms imply.

    That keeps the allowance for skew and bias which each interval makes.
    """
    arms = higher.value - higher.interval(level)[0], lower.interval(level)[1] - lower.value
    z = Estimate(0.0, 1.0).interval(level)[1]
    stderr = max(math.hypot(*arms) / z, math.hypot(higher.stderr, lower.stderr))
    return Estimate(higher.value - lower.value, stderr)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, which holds however the tests depend on each other."""
    adjusted = [1.0] * len(p_values)
    running = 0.0
    for done, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        running = max(running, (len(p_values) - done) * p_values[index])
        adjusted[index] = min(running, 1.0)
    return adjusted


def _p_value(gap: Estimate) -> float:
    # Exact probabilities leave no error but that of rounding.
    z = abs(gap.value) / max(gap.stderr, 1e-12)
    return 1.0 if math.isnan(z) else math.erfc(z / math.sqrt(2))
