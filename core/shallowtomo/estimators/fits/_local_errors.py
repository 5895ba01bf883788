"""A nearly pure state whose errors lie on single qubits.

To first order, any noise on each qubit of ψ stays in the span of ψ and of the 3n vectors P ψ. In so
small a space least squares is precise, where a free fit of as many vectors would follow shot noise.
"""

import math

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo.estimators.numerics import Spectrum, onto_simplex
from shallowtomo.estimators.transforms import apply_packed, to_packed

# Of the weight that ψ lacks. The rest becomes a flat floor, which is wrong by twice its size.
_LEAST_SHARE = 0.7
_CLEAR = 5.0  # Standard errors, by which that span must hold more than a floor would put there.
_INDEPENDENT = 0.05  # A smaller squared singular value is the noise of ψ: in GHZ all Z ψ are one.


def with_local_errors(vector: Complexes, coefficients: Reals, variance: float) -> Spectrum | None:
    """The part of a linear estimate in that span, over a floor. None if it leaves out too much.

    `variance` is that of `noise_variance`.
    """
    d, places = len(vector), np.arange(len(vector))
    errors = []
    for bit in 1 << np.arange(d.bit_length() - 1):
        signed = np.where(places & bit, -vector, vector)
        errors += [vector[places ^ bit], signed, signed[places ^ bit]]
    span = np.transpose(errors)
    span -= np.outer(vector, vector.conj() @ span)
    sizes, mixtures = np.linalg.eigh(span.conj().T @ span)
    kept = sizes > _INDEPENDENT
    basis = np.column_stack([vector, span @ (mixtures[:, kept] / np.sqrt(sizes[kept]))])
    small = basis.conj().T @ apply_packed(to_packed(coefficients), basis)
    rank, lacking = len(small), 1 - small[0, 0].real
    held = float(np.trace(small[1:, 1:]).real)
    beyond_a_floor = held - lacking * rank / d
    if held < _LEAST_SHARE * lacking or beyond_a_floor < _CLEAR * math.sqrt(variance * rank / d):
        return None
    values, rotations = np.linalg.eigh(small)
    floor = max(lacking - held, 0) / (d - rank)
    above = onto_simplex((values[::-1] - floor) / (1 - d * floor)) * (1 - d * floor)
    return Spectrum(above + floor, basis @ rotations[:, ::-1], floor)
