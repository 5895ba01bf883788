"""States as eigenvalues and eigenvectors, and the projection of a matrix onto them."""

from dataclasses import dataclass

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo.estimators.numerics._eigen import all_eigenpairs, leading_eigenpairs
from shallowtomo.estimators.transforms import from_packed, packed_product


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
        matrix = (self.vectors * (self.values - self.floor)) @ self.vectors.conj().T
        diagonal = np.einsum("ii->i", matrix)
        diagonal[:] = diagonal.real + self.floor
        return matrix

    def coefficients(self) -> Reals:
        scaled = self.vectors * (self.values - self.floor)
        coefficients = from_packed(packed_product(scaled, self.vectors))
        coefficients[0] += self.floor * len(self.vectors)
        return coefficients


def onto_simplex(values: Reals, sizes: Reals | None = None) -> Reals:
    """The nearest distribution to falling `values`, where value j is taken sizes[j] times."""
    sizes = np.ones(len(values)) if sizes is None else sizes
    shifts = (np.cumsum(values * sizes) - 1) / np.cumsum(sizes)
    return np.asarray(np.maximum(values - shifts.max(), 0))


def project(coefficients: Reals, rank: int | None) -> Spectrum:
    """The nearest state of at most this rank, in Frobenius norm."""
    if rank is None:
        values, vectors = all_eigenpairs(coefficients, lambda v: int((onto_simplex(v) > 0).sum()))
    else:
        values, vectors = leading_eigenpairs(coefficients, rank)
    return Spectrum(onto_simplex(values[: vectors.shape[1]]), vectors)
