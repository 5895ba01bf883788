"""Errors of the readout, as Kronecker factors on the outcomes."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._threads import scratch
from shallowtomo.estimators.transforms import ForwardModel, WrappedModel

Factors: TypeAlias = list[tuple[int, Reals]]
"""Matrices in time order, each with the first of the neighbouring bits on which it acts."""

_WIDEST = 32  # A wider factor costs more in arithmetic than it saves in passes over the memory.


def joined(first: int, matrices: Iterable[Reals]) -> Factors:
    """Matrices that lie side by side from the bit `first` on, as a few wide ones."""
    factors: Factors = []
    for matrix in matrices:
        if factors and len(last := factors[-1][1]) * len(matrix) <= _WIDEST:
            wide = last[:, None, :, None] * matrix[:, None]
            factors[-1] = factors[-1][0], wide.reshape(len(last) * len(matrix), -1)
        else:
            factors.append((first, matrix))
        first += len(matrix).bit_length() - 1
    return factors


def crosstalk_factors(crosstalk: Reals) -> Factors:
    return joined(0, crosstalk[::2]) + joined(1, crosstalk[1::2])


def apply_factors(rows: Reals, factors: Factors) -> Reals:
    """In place, on a C-contiguous array whose last axis holds the outcomes."""
    source, target = rows, scratch("factors", rows.shape)
    for first, matrix in factors:
        after = (rows.shape[-1] >> first) // len(matrix)
        if after == 1:
            np.matmul(
                source.reshape(-1, len(matrix)), matrix.T, out=target.reshape(-1, len(matrix))
            )
        else:
            shape = -1, len(matrix), after
            np.matmul(matrix, source.reshape(shape), out=target.reshape(shape))
        source, target = target, source
    if source is not rows:
        rows[...] = source
    return rows


def apply_per_qubit(rows: Reals, matrices: Reals) -> Reals:
    """Multiply each row, in place, by the Kronecker product of one 2×2 matrix for each qubit."""
    return apply_factors(rows, joined(0, matrices))


class ReadoutModel(WrappedModel):
    def __init__(self, inner: ForwardModel, factors: Factors) -> None:
        super().__init__(inner)
        self._factors = factors, [(first, matrix.T.copy()) for first, matrix in factors[::-1]]

    def apply(self, settings: slice, rows: Reals, *, transposed: bool) -> None:
        apply_factors(rows, self._factors[transposed])

    def undo(self, rows: Reals) -> None:
        inverses = [(at, np.asarray(np.linalg.inv(each), float)) for at, each in self._factors[0]]
        apply_factors(rows, inverses[::-1])
