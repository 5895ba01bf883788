"""The compiled sum of covariances between Paulis that feed the same matrix elements."""

import numpy as np

from shallowtomo._arrays import AnyArray, Bytes, Ints, Reals
from shallowtomo._jit import kernel

_INDEX = 0x7FFF_FFFF
_LOW_BITS = 0x5555_5555


@kernel
def add_covariances(
    paulis: AnyArray,
    sizes: Ints,
    shots: Reals,
    factors: Reals,
    products: Reals,
    parts: Bytes,
    totals: Reals,
) -> None:
    """Add the covariance of each P and PK in one setting, for K made of Zs, at (P's x, K's z).

    It is factors[P, 0] factors[PK, 0] products[K] - factors[P, 1] factors[PK, 1] for each shot.
    """
    for s in range(len(paulis)):
        for b in range(sizes[s]):
            k = np.int64(paulis[s, b]) & _INDEX
            if (k ^ k >> 1) & _LOW_BITS:
                continue
            product = products[k]
            for a in range(sizes[s]):
                if a ^ b < a:
                    continue
                p = np.int64(paulis[s, a]) & _INDEX
                q = p ^ k
                covariance = factors[p, 0] * factors[q, 0] * product - factors[p, 1] * factors[q, 1]
                place = (p ^ p >> 1) & _LOW_BITS ^ k
                totals[parts[p], place] += (2 if b else 1) * shots[s] * covariance
