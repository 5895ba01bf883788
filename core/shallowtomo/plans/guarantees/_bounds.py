"""The concentration bounds of the paper, for blocks of any sizes.

Each is a pair (a, b): with T shots, and except with the chance of failure, the error ε satisfies
T ε² < a + b ε.
"""

import math

import numpy as np

from shallowtomo.plans._ensemble import Ensemble


def mub_bound(ensemble: Ensemble, failure: float) -> tuple[float, float]:
    """McDiarmid's inequality for the Frobenius error, which is at least ε / √d."""
    sizes = [2.0 ** len(block) for block in ensemble.layers[0]]
    spread = math.prod(z * (z * z + z - 1) for z in sizes)
    return (1 + math.sqrt(-2 * math.log(failure))) ** 2 * spread, 0.0


def full_rank_bound(ensemble: Ensemble, each: int, failure: float) -> tuple[float, float]:
    """For a brickwork with `each` shots for a setting."""
    d, largest = 2.0**ensemble.num_qubits, largest_inverse(ensemble)
    root = math.sqrt(d + each) + math.sqrt(largest) * (math.log(2) - math.log(failure))
    return d * largest * root**2, 0.0


def low_rank_bound(ensemble: Ensemble, rank: int, failure: float) -> tuple[float, float]:
    """The two-sided matrix Bernstein inequality, at the operator-norm error ε / 6r."""
    twice_log = 2 * ((ensemble.num_qubits + 1) * math.log(2) - math.log(failure))
    return (
        twice_log * second_moment_bound(ensemble) * (6.0 * rank) ** 2,
        twice_log * (_snapshot_norm(ensemble) + 1) / 3 * (6.0 * rank),
    )


def largest_inverse(ensemble: Ensemble) -> float:
    """L, the largest 1/m_P. Touching one more block never makes a Pauli likelier to be measured."""
    everywhere = np.array([2**ensemble.num_qubits - 1], dtype=np.uint64)
    return float(1 / ensemble.eigenvalues(everywhere)[0])


def second_moment_bound(ensemble: Ensemble) -> float:
    """σ², which is (1 + 1/z)^2m Tr (FG)^m on a ring of m blocks."""
    return (_snapshot_norm(ensemble) / 2.0**ensemble.num_qubits) ** 2 * _pair_sum(ensemble)


def _snapshot_norm(ensemble: Ensemble) -> float:
    """The paper's (z + 1)^m. Where blocks are uneven, L itself may be the larger."""
    products = (math.prod(2.0 ** len(block) + 1 for block in layer) for layer in ensemble.layers)
    return max(min(products), largest_inverse(ensemble))


def _pair_sum(ensemble: Ensemble) -> float:
    """Σ τ₂(P, Q) f₁(P, Q), as the trace of a product with one matrix for each first-layer block.

    A block's f is 1/(z-1) + (z-2)/(z-1)·[P = Q on it], and its index chooses between these terms.
    Over the pairs that agree on all but j qubits of a last-layer block, τ sums to
    z (1 + (4^j - 1)/(z + 1)). That gives the paper's G, whose first entry is then z.
    """
    first, last = ensemble.layers
    product = np.eye(2)
    for block in first:
        z = 2.0 ** len(block)
        transfer = np.outer([1, z - 2], [1, 1]) / (z - 1)
        for later in (later for later in last if later[0] in block):
            here = len(set(later) & set(block))
            free = np.add.outer([here, 0], [len(later) - here, 0])
            z = 2.0 ** len(later)
            transfer *= z * (1 + (4.0**free - 1) / (z + 1))
        product = product @ transfer
    return float(np.trace(product))
