"""Whether one state explains the counts of all settings."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._threads import Commit
from shallowtomo.estimators import _parameters
from shallowtomo.estimators._linear import least_squares
from shallowtomo.estimators._observations import Observations
from shallowtomo.estimators._spectrum import Spectrum
from shallowtomo.estimators._transform import histogram_rows

_ALARM = 1e-4
# A fit on the boundary of the states has no exact number of parameters. The doubt goes into the
# variance, so that a fit with millions of them raises no false alarm. It is the largest for a rough
# count. For a good one it is the least, plus a part of the share of outcomes with few counts.
_MOST_DOUBT, _LEAST_DOUBT, _DOUBT_OF_FEW = 0.15, 0.01, 0.25
# With fewer of the Paulis measured, the count of `left_by_positivity` comes out too high.
_NEARLY_ALL = 0.95
# Past this share of outcomes with few counts, χ² without positivity has no known mean.
_FEW = 0.15
# The weights of that test are a table, of at most 16 MB.
_MOST_WEIGHTS = 1 << 21
_DIRECTIONS = 4


@dataclass(frozen=True)
class GoodnessOfFit:
    """A chi-squared test of the counts against the fitted state, valid for few shots too.

    `chi_squared` is near `degrees_of_freedom` if one state explains the counts. `p_value` is the
    chance of a fit as bad from shot noise alone. It is approximate, and errs on the high side.

    Read `verdict` first. `has_power` is False where even a gross fault could pass: on one block,
    on too few settings or with too few shots. A high `p_value` then means nothing.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.pauli_plan(2, shots=500), [0.6, 0, 0, 0.8j], seed=1)
    >>> st.reconstruct(data).goodness_of_fit.acceptable
    True
    """

    chi_squared: float
    degrees_of_freedom: float
    p_value: float
    has_power: bool = field(default=True, compare=False)

    @property
    def acceptable(self) -> bool:
        """False if the p-value is below 10⁻⁴. It is True too if the test cannot tell."""
        return self.p_value >= _ALARM

    @property
    def verdict(self) -> str:
        """One of "acceptable", "poor" and "cannot tell".

        >>> import shallowtomo as st
        >>> one_block = st.simulate(st.mub_plan(2, block_size=2), [0.6, 0, 0, 0.8j], seed=1)
        >>> st.reconstruct(one_block).goodness_of_fit.verdict
        'cannot tell'
        """
        if not self.acceptable:
            return "poor"
        return "acceptable" if self.has_power and self.degrees_of_freedom else "cannot tell"

    def __str__(self) -> str:
        if self.verdict == "cannot tell":
            return "cannot tell: too few settings or shots to check the counts against each other"
        return (
            f"χ² = {self.chi_squared:.1f} on {self.degrees_of_freedom:.1f} degrees of freedom, "
            f"p = {self.p_value:.2g}"
        )


class _Misfit(NamedTuple):
    """The sums of the kernel `misfit`, and the χ² that a calibration's uncertainty may add."""

    excess: float = 0.0
    expected: float = 0.0
    half_variance: float = 0.0
    gross: float = 0.0
    slack: float = 0.0


def of_likelihood_fit(observed: Observations, state: Spectrum) -> GoodnessOfFit:
    """The test against the state or, if that passes, the sharper one of the settings' agreement.

    What positivity adds to χ² depends on true eigenvalues too small to be known. So the first test
    must allow for the most, and its p-value is near 1 for many a slightly mixed state.
    """
    d, rank = state.vectors.shape
    coefficients, constraints = state.coefficients(), _constraints(observed)
    misfit = _misfit(observed, coefficients, flat=False)
    overdetermined = constraints > rank * (2 * d - rank) - 1
    measured = d * d - 1 - (least_squares(observed).unmeasured if rank == d else 0)
    if rank < d or measured < _NEARLY_ALL * (d * d - 1):
        free = min(_parameters.above_the_noise(observed, state), measured)
        return _assess(misfit, free / constraints, _MOST_DOUBT, overdetermined)
    few = max(1 - misfit.expected / constraints, 0)
    doubt = min(_LEAST_DOUBT + _DOUBT_OF_FEW * few, _MOST_DOUBT)
    free = min(_parameters.left_by_positivity(observed, coefficients), measured)
    whole = _assess(misfit, free / constraints, doubt, overdetermined)
    if whole.verdict != "acceptable" or few > _FEW or observed.entries > _MOST_WEIGHTS:
        return whole
    if (cost := _parameters.cost_of_positivity(observed, coefficients)) is None:
        return whole
    misfit = misfit._replace(excess=misfit.excess - cost)
    return replace(_assess(misfit, measured / constraints, doubt, True), has_power=True)


def of_least_squares(observed: Observations, coefficients: Reals, measured: int) -> GoodnessOfFit:
    """Whether the settings agree on the Paulis that they share. Positivity is not tested."""
    share = (measured - 1) / _constraints(observed)
    return _assess(_misfit(observed, coefficients, flat=True), share, _MOST_DOUBT, share < 1)


def reproduces(observed: Observations, state: Spectrum) -> bool:
    """Whether the counts are the state's probabilities, to within rounding."""
    coefficients = state.coefficients()
    gaps = []

    def work(start: int, stop: int) -> None:
        shots = observed.histograms.shots[start:stop, None]
        predicted = observed.chunk(start, stop).probabilities(coefficients) * shots
        counts = histogram_rows(observed.histograms, start, stop)
        gaps.append((np.abs(counts - predicted) > 1e-12 * shots).any())

    observed.transform.each_chunk(work, "Testing the fit")
    return not any(gaps)


def _constraints(observed: Observations) -> int:
    """The independent frequencies, and at least 1. A subsystem's settings may have fewer bits."""
    bits = np.count_nonzero(observed.transform.generators[observed.histograms.shots > 0], axis=1)
    return max(int(np.sum((1 << bits) - 1)), 1)


def _misfit(observed: Observations, coefficients: Reals, *, flat: bool) -> _Misfit:
    from shallowtomo.estimators import _likelihood_kernels

    shots = observed.histograms.shots
    if shots.max() < 1.5:  # The test compares the shots of one setting with each other.
        return _Misfit()
    parts: list[Reals] = []

    def work(start: int, stop: int) -> Commit:
        predicted = observed.chunk(start, stop).probabilities(coefficients)
        counts = histogram_rows(observed.histograms, start, stop)
        part = _likelihood_kernels.misfit(counts, predicted, shots[start:stop], float(flat))
        return lambda: parts.append(part)

    observed.transform.each_chunk(work, "Testing the fit")
    slack = _calibration_misfit(observed, coefficients, flat=flat)
    return _Misfit(*np.sum(parts, axis=0).tolist())._replace(slack=slack)


def _assess(misfit: _Misfit, share: float, doubt: float, overdetermined: bool) -> GoodnessOfFit:
    """`share` is the fit's parameters over the constraints, and `doubt` its relative error."""
    from scipy.special import chdtrc

    if not any(misfit):
        return GoodnessOfFit(0.0, 0.0, 1.0, has_power=False)
    excess, expected, half_variance, gross, slack = misfit
    share = min(share, 1.0)
    absorbed = share * max(expected, 0)
    # The tail is that of a chi-squared variable, moved to the right mean, with the right variance.
    shape = max(half_variance * (1 - share) + (doubt * absorbed) ** 2 / 2 + slack**2, 1.0)
    p_value = chdtrc(shape, max(shape + excess + absorbed - slack, 0))
    freedom = max(expected - absorbed, 0.0) + slack
    # A pass means something only if probabilities that are wrong by their own size would fail.
    has_power = overdetermined and bool(chdtrc(shape, shape + gross * (1 - share)) < _ALARM)
    return GoodnessOfFit(max(excess + expected, 0.0), float(freedom), float(p_value), has_power)


def _calibration_misfit(observed: Observations, coefficients: Reals, *, flat: bool) -> float:
    """The χ² that the calibration's own uncertainty would add if the fit absorbed none of it."""
    noise = observed.noise
    if noise is None or not noise.stderr.any():
        return 0.0
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DIRECTIONS, len(noise.stderr)))
    others = [replace(observed, noise=noise.moved(steps)) for steps in signs]
    parts: list[float] = []

    def work(start: int, stop: int) -> Commit:
        shots = observed.histograms.shots[start:stop, None]
        means = shots * observed.chunk(start, stop).probabilities(coefficients)
        sizes = 1 + (shots / observed.dimension if flat else np.maximum(means, 0))
        moved = (shots * other.chunk(start, stop).probabilities(coefficients) for other in others)
        part = sum(float(np.sum((counts - means) ** 2 / sizes)) for counts in moved)
        return lambda: parts.append(part)

    observed.transform.each_chunk(work, "Testing the fit")
    return sum(parts) / _DIRECTIONS
