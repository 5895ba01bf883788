"""Whether one state explains the counts of all settings."""

from dataclasses import dataclass, field, replace

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._threads import Commit
from shallowtomo.estimators._observations import Observations
from shallowtomo.estimators._spectrum import Spectrum
from shallowtomo.estimators._transform import histogram_rows

_ALARM = 1e-4
# A fit on the boundary of the states has no exact number of parameters. The doubt goes into the
# variance, so that a fit with millions of them raises no false alarm.
_PARAMETER_DOUBT = 0.15
_DIRECTIONS = 4


@dataclass(frozen=True)
class GoodnessOfFit:
    """A chi-squared test of the counts against the fitted state, valid for few shots too.

    `chi_squared` is near `degrees_of_freedom` if one state explains the counts. `p_value` is the
    chance of a fit as bad from shot noise alone. It is approximate, and errs on the high side.
    With one shot for each setting nothing is tested, and there are no degrees of freedom.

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


def of_likelihood_fit(observed: Observations, state: Spectrum) -> GoodnessOfFit:
    """A matrix element between two eigenvectors is free as far as they stand above the noise."""
    d, rank = state.vectors.shape
    values = state.values - state.floor
    pairs = values[:, None] + values
    free = (pairs / (pairs + observed.resolution)).sum()
    free += 2 * (d - rank) * (values / (values + observed.resolution)).sum()
    return _assess(observed, state.coefficients(), max(free - 1, 0), flat=False)


def of_least_squares(observed: Observations, coefficients: Reals, measured: int) -> GoodnessOfFit:
    """Whether the settings agree on the Paulis that they share. Positivity is not tested."""
    return _assess(observed, coefficients, measured - 1, flat=True)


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


def _assess(
    observed: Observations, coefficients: Reals, parameters: float, *, flat: bool
) -> GoodnessOfFit:
    from scipy.special import chdtrc

    from shallowtomo.estimators import _likelihood_kernels

    shots = observed.histograms.shots
    if shots.max() < 1.5:  # The test compares the shots of one setting with each other.
        return GoodnessOfFit(0.0, 0.0, 1.0, has_power=False)
    parts: list[Reals] = []

    def work(start: int, stop: int) -> Commit:
        predicted = observed.chunk(start, stop).probabilities(coefficients)
        counts = histogram_rows(observed.histograms, start, stop)
        part = _likelihood_kernels.misfit(counts, predicted, shots[start:stop], float(flat))
        return lambda: parts.append(part)

    observed.transform.each_chunk(work, "Testing the fit")
    excess, expected, half_variance = np.sum(parts, axis=0).tolist()
    share = min(parameters / (np.count_nonzero(shots) * (observed.dimension - 1)), 1.0)
    absorbed = share * max(expected, 0)
    # The tail is that of a chi-squared variable, moved to the right mean, with the right variance.
    slack = _calibration_misfit(observed, coefficients, flat=flat)
    shape = half_variance * (1 - share) + (_PARAMETER_DOUBT * absorbed) ** 2 / 2 + slack**2
    shape = max(shape, 1.0)
    p_value = chdtrc(shape, max(shape + excess + absorbed - slack, 0))
    freedom = max(expected - absorbed, 0.0) + slack
    return GoodnessOfFit(max(excess + expected, 0.0), float(freedom), float(p_value))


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
