"""Least squares through any forward model."""

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo.estimators.transforms._forward import ForwardModel

# Far below any shot noise. A well-posed problem gets there in a few dozen steps.
_RESIDUAL = 1e-10
_MOST_STEPS = 500


def normal_product(model: ForwardModel, weights: Reals, vector: Reals) -> Reals:
    """d Aᵀ diag(weights) A vector. `weights` has an entry for each setting, or each outcome."""
    table, product = weights.reshape(len(weights), -1), np.zeros(len(vector))

    def weigh(settings: slice, rows: Reals) -> None:
        rows *= table[settings]

    model.sweep(vector, weigh, product)
    return product


def solve_normal(
    model: ForwardModel, weights: Reals, vector: Reals, tolerance: float = _RESIDUAL
) -> Reals:
    """An x for which normal_product(x) is nearest to `vector`, with 0 for unmeasured Paulis.

    With the shots as `weights` and model.pulled_back(counts) as `vector`, it is the least-squares
    state. If the settings do not determine what `vector` asks for, a residual remains.
    """
    from scipy.sparse.linalg import LinearOperator, minres

    diagonal = model.information(weights.reshape(len(weights), -1).mean(axis=1))
    scales = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(vector)), where=diagonal > 0)

    def product(x: Reals) -> Reals:
        return scales * normal_product(model, weights, scales * x)

    operator = LinearOperator((len(vector),) * 2, product, dtype=np.float64)
    size = float(np.linalg.norm(scales * vector)) or 1.0
    found = minres(operator, scales * vector / size, rtol=tolerance, maxiter=_MOST_STEPS)[0]
    return np.asarray(size * scales * found)
