"""Rényi-2 entropy and mutual information, from unbiased purities."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from shallowtomo._errors import InputError
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.local import chosen_qubits, general, measured_state
from shallowtomo.estimators.means import checked_dataset
from shallowtomo.estimators.quantities._gaps import finished, pair_gap
from shallowtomo.estimators.quantities._overlap import purity_of
from shallowtomo.estimators.uncertainty import Estimate
from shallowtomo.targets import positions_of


@dataclass(frozen=True, repr=False)
class _Entropy(Estimate):
    """-log2 of `_purity`, which no state has below `_least`. The interval is that of the purity."""

    _purity: Estimate
    _least: float

    def _reach(self, tail: float) -> tuple[float, float]:
        ends = self._purity.interval(1 - 2 * tail)
        high, low = (-math.log2(max(end, self._least)) for end in ends)
        return self.value - low - self.bias, high - self.value


def renyi_entropy(
    data: Dataset,
    *,
    qubits: Iterable[Any] | None = None,
    calibration: Calibration | None = None,
    estimator: str = "auto",
) -> Estimate:
    """The second Rényi entropy -log2 Tr ρ², in bits. The arguments are those of `purity`.

    The logarithm of an unbiased purity is a little high, by its `bias`. It is cut at the number of
    qubits, where noise takes the purity below that of any state.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.pauli_plan(2, shots=2000), [0.6, 0, 0, 0.8j], seed=1)
    >>> round(st.renyi_entropy(data, qubits=[0]).value, 1)
    0.9
    """
    state = measured_state(data, calibration, chosen_qubits(qubits, data), estimator)
    found, least = purity_of(state), 1 / state.dimension
    kept = max(found.value, least)
    share = found.stderr / kept
    bias = share**2 / (2 * math.log(2))
    return _Entropy(-math.log2(kept), share / math.log(2), found, least, bias=bias)


def mutual_information(
    data: Dataset,
    first: Iterable[Any],
    second: Iterable[Any],
    *,
    calibration: Calibration | None = None,
    estimator: str = "auto",
) -> Estimate:
    """The Rényi-2 mutual information S(first) + S(second) - S(both) of two sets of qubits, in bits.

    The three entropies come from the same shots, and the error bar allows for that. Like them it
    is not quite unbiased.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.pauli_plan(2, shots=2000), [0.6, 0, 0, 0.8j], seed=1)
    >>> round(st.mutual_information(data, [0], [1]).value, 1)
    1.8
    """
    left = positions_of(first, checked_dataset(data), "first")
    right = positions_of(second, data, "second")
    if shared := sorted(set(left) & set(right)):
        raise InputError(
            f"first and second must have no qubit in common, but both have the positions {shared}."
        )
    state = general(measured_state(data, calibration, [*left, *right], estimator)).for_products()
    every, low = np.arange(state.dimension), (1 << len(right)) - 1
    squares, value, slopes = state.squares(), 0.0, np.zeros(state.dimension)
    for sign, outside in ((1, 0), (-1, low), (-1, ~low)):
        weights = (every & outside == 0) / np.count_nonzero(every & outside == 0)
        part = max(float(weights @ squares), weights[0])
        value += sign * math.log2(part)
        slopes += sign * weights / (part * math.log(2))
    gap = pair_gap(state.unknown(2), state.dimension) * state.dimension * np.abs(slopes[1:]).max()
    finding = state.quadratic(slopes)._replace(value=value)
    return finished(finding, float(gap), state.data, "mutual information")
