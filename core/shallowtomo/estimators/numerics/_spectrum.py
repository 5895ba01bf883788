"""States as eigenvalues and eigenvectors, and the projection of a matrix onto them."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo._errors import TomographyError
from shallowtomo.estimators.numerics._eigen import all_eigenpairs, leading_eigenpairs
from shallowtomo.estimators.transforms import (
    SMALL_DIMENSION,
    from_packed,
    packed_product,
    small_matrix,
)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The state Σ_j values[j] v_j v_j†, plus `floor` on all directions that `vectors` leave out.

    The vectors are orthonormal columns, and the values fall.
    """

    values: Reals
    vectors: Complexes
    floor: float = 0.0

    @classmethod
    def of_factor(cls, factor: Complexes, floor: float = 0.0) -> "Spectrum":
        """The state A A† + floor I, brought to trace 1."""
        vectors, singular, _ = np.linalg.svd(factor, full_matrices=False)
        trace = float(singular @ singular) + floor * len(factor)
        return cls((singular**2 + floor) / trace, vectors, floor / trace)

    @property
    def eigenvalues(self) -> Reals:
        d, rank = self.vectors.shape
        return np.concatenate([self.values, np.full(d - rank, self.floor)])

    def matrix(self) -> Complexes:
        matrix = (self.vectors * (self.values - self.floor)).dot(self.vectors.conj().T)
        diagonal = matrix.ravel()[:: len(matrix) + 1]
        diagonal[:] = diagonal.real + self.floor
        return np.asarray(matrix)

    def coefficients(self) -> Reals:
        scaled = self.vectors * (self.values - self.floor)
        coefficients = from_packed(packed_product(scaled, self.vectors))
        coefficients[0] += self.floor * len(self.vectors)
        return coefficients


def onto_simplex(values: Reals, sizes: Reals | None = None) -> Reals:
    """The nearest distribution to falling `values`, where value j is taken sizes[j] times."""
    if sizes is None:
        shifts = (values.cumsum() - 1) / np.arange(1.0, len(values) + 1)
    else:
        shifts = ((values * sizes).cumsum() - 1) / sizes.cumsum()
    return np.asarray(np.maximum(values - shifts[shifts.argmax()], 0))


@functools.cache
def _heev() -> Any:
    """NumPy's wrapper of it takes as long as the rest of a two-qubit projection."""
    from scipy.linalg import lapack

    return lapack.zheevd


def project(coefficients: Reals, rank: int | None) -> Spectrum:
    """The nearest state of at most this rank, in Frobenius norm."""
    if rank is None and len(coefficients) <= SMALL_DIMENSION**2:
        values, vectors, failure = _heev()(
            small_matrix(coefficients, math.isqrt(len(coefficients)))
        )
        if failure:
            raise TomographyError(f"LAPACK's zheevd failed with code {failure}.")
        values = onto_simplex(values[::-1])
        count = np.count_nonzero(values)
        return Spectrum(values[:count], vectors[:, : -count - 1 : -1])
    if rank is None:
        values, vectors = all_eigenpairs(coefficients, lambda v: int((onto_simplex(v) > 0).sum()))
    else:
        values, vectors = leading_eigenpairs(coefficients, rank)
    return Spectrum(onto_simplex(values[: vectors.shape[1]]), vectors)
