"""Complete sets of mutually unbiased bases: 2^k + 1 bases that hold each Pauli exactly once."""

import functools

import numpy as np

from shallowtomo._arrays import Bytes, frozen
from shallowtomo.clifford._synthesis import basis_moves
from shallowtomo.clifford._tables import MAX_MUB_SIZE, mub_table


def _remainder(polynomial: int, divisor: int) -> int:
    while polynomial.bit_length() >= divisor.bit_length():
        polynomial ^= divisor << (polynomial.bit_length() - divisor.bit_length())
    return polynomial


def _irreducible_polynomial(degree: int) -> int:
    divisors = range(2, 2 << degree // 2)
    candidates = range(1 << degree | 1, 2 << degree, 2)
    return next(p for p in candidates if all(_remainder(p, divisor) for divisor in divisors))


def field_bases(size: int) -> Bytes:
    """The set built on the field GF(2^size), as rows of letters.

    For a linear functional f on the field, basis f has the generators X_i ∏_j Z_j^f(t^(i+j)).
    The matrix f(t^(i+j)) is symmetric, so they commute, and it is invertible unless f = 0, so two
    bases share no Pauli. The last basis is Z...Z.
    """
    modulus = _irreducible_polynomial(size)
    powers = np.array([_remainder(1 << power, modulus) for power in range(2 * size - 1)])
    values = np.bitwise_count(np.arange(1 << size)[:, None] & powers) & 1
    single = np.eye(size, dtype=np.uint8)
    graphs = values[:, np.add.outer(np.arange(size), np.arange(size))]
    return np.concatenate([single + 2 * graphs, [2 * single]], dtype=np.uint8)


@functools.lru_cache(maxsize=8)
def mub_moves(size: int, connectivity: str) -> Bytes:
    """The moves that measure each basis of a complete set."""
    if size <= MAX_MUB_SIZE:
        return mub_table(size, connectivity)
    attempts = max(3, min(128, 2**15 >> size))
    return frozen(basis_moves(field_bases(size), connectivity, attempts))
