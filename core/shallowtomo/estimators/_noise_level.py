"""Telling signal from noise in the spectrum of a large least-squares estimate.

Its error is a sum of many Paulis with independent weights, so the error's eigenvalues fill a
semicircle of radius 2σ, where σ² is their variance.
"""

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._threads import Commit
from shallowtomo.estimators._eigen import all_eigenpairs
from shallowtomo.estimators._linear import LinearEstimate
from shallowtomo.estimators._observations import Observations
from shallowtomo.estimators._spectrum import Spectrum, onto_simplex
from shallowtomo.estimators._transform import scatter, walsh_hadamard

_EDGE = 2.1
_FLAT_EXCESS = 0.1


def noise_variance(observed: Observations, linear: LinearEstimate) -> float:
    """σ² = Σ_P Var c_P / d². A Pauli that was never measured is off by a typical coefficient."""
    d = observed.dimension
    weights, squares = np.zeros(d * d), np.zeros(d * d)
    inflation = np.ones(d)
    if observed.noise is not None:
        # Undoing the readout error scales a shot's ±1 to these values for outcomes 0…0 and 1…1.
        corners = np.zeros((2, d))
        corners[0, 0] = corners[1, -1] = 1
        observed.noise.readout_inverse(corners)
        inflation = np.abs(walsh_hadamard(corners).prod(axis=0))

    def work(start: int, stop: int) -> Commit:
        chunk = observed.chunk(start, stop)
        shots = np.repeat(observed.histograms.shots[start:stop, None], d, axis=1)
        if chunk.damping is not None:
            shots *= chunk.damping**2

        def commit() -> None:
            scatter(shots, chunk.paulis, weights, signed=False)
            scatter(shots * inflation, chunk.paulis, squares, signed=False)

        return commit

    observed.transform.each_chunk(work, "Sizing the noise")
    np.divide(squares, np.square(weights, out=weights), out=squares, where=weights > 0)
    typical = linear.coefficients @ linear.coefficients / (d * d - linear.unmeasured)
    return float(squares.sum() + linear.unmeasured * typical) / d**2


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
