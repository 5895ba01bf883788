"""Telling signal from noise in the spectrum of a large least-squares estimate.

Its error is a sum of many Paulis with independent weights, so the error's eigenvalues fill a
semicircle of radius 2σ, where σ² is their variance.
"""

import math

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo.estimators.means import LinearEstimate
from shallowtomo.estimators.numerics import Spectrum, all_eigenpairs, onto_simplex, rough_eigenpairs
from shallowtomo.estimators.transforms import Observations

_EDGE = 2.1  # The semicircle's 2, and room for its largest value to stray.
_FLAT_EXCESS = 0.1  # σ² itself is known no better.


def noise_variance(observed: Observations, linear: LinearEstimate) -> float:
    """σ² = Σ_P Var c_P / d². A Pauli that was never measured is off by a typical coefficient."""
    d = observed.dimension
    shots = observed.model.information(observed.histograms.shots)
    typical = linear.coefficients @ linear.coefficients / (d * d - linear.unmeasured)
    return float(linear.gain * np.sum(1 / shots[shots > 0]) + linear.unmeasured * typical) / d**2


def stands_out(leading: Reals, coefficients: Reals, variance: float) -> int | None:
    """How many of the leading eigenvalues exceed the noise. None if the rest is not only noise."""
    d = int(np.sqrt(len(coefficients)))
    signals = int((leading > 1 / d + _EDGE * np.sqrt(variance)).sum())
    strong = leading[:signals]
    rest = (
        coefficients @ coefficients / d - strong @ strong - (1 - strong.sum()) ** 2 / (d - signals)
    )
    # Each signal takes 2σ² of the noise with it.
    flat = rest <= (1 + _FLAT_EXCESS) * variance * (d - 2 * signals) + 1e-14
    return signals if flat and signals < len(leading) else None


def shrink(coefficients: Reals, variance: float) -> Spectrum:
    """Keep the eigenvectors, each with the weight that the true state is expected to have there.

    That is λ - 2σ² Re g(λ), with g the Stieltjes transform of the observed spectrum.
    """
    from scipy.optimize import isotonic_regression

    values, vectors = all_eigenpairs(coefficients)
    smoothing = np.sqrt(variance) * len(values) ** (-1 / 3)
    pressure = [(1 / (value - values + 1j * smoothing)).real.mean() for value in values]
    falling = isotonic_regression(values - 2 * variance * np.array(pressure), increasing=False).x
    return Spectrum(onto_simplex(falling), vectors)


def is_only_noise(residual: Reals, variance: float) -> bool:
    """Whether these Pauli coefficients are no larger than noise, in all and in any direction."""
    is_flat = residual @ residual <= (1 + _FLAT_EXCESS) * variance * len(residual)
    return bool(is_flat and rough_eigenpairs(residual, 1)[0][0] < _EDGE * math.sqrt(variance))
