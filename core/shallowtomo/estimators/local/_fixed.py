"""Least squares on any list of one-qubit settings, solved for each support on its own."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from shallowtomo._arrays import AnyArray, Reals
from shallowtomo._errors import InputError, LimitError
from shallowtomo._limits import require_memory
from shallowtomo.estimators.local._local_shots import LocalShots, row_products
from shallowtomo.estimators.local._measured import (
    Finding,
    MeasuredState,
    rate_differences,
    sums_by_support,
    supports,
)
from shallowtomo.estimators.local._sampled import SampledState
from shallowtomo.estimators.noise import MeasurementNoise
from shallowtomo.estimators.uncertainty import Spread

_LARGEST_SYSTEM = 3**8  # Its eigenvectors take about a minute.
_SINGULAR = 1e-10  # Of the largest eigenvalue: rounding errors of the axes, squared, stay below.
# With more than this share of a quantity unknown, its bound is too wide to say anything.
_MOST_UNKNOWN = 0.2
_AMPLE = 5  # Settings for each unknown: standard errors from shots are then within 12%.
_QUICK_PRODUCTS = 3e9  # Multiplications, in a Gram matrix that takes under a second.
IF_RANDOM = (
    "If the settings were drawn at random, say so with random=True where the data are read, and "
    "they are weighted as a sample."
)


class SupportFit:
    """The normal equations of one support. `axes` has the shape (settings, its qubits, 3).

    With rows √shots·v_s, the design matrix is Q √Λ Uᵀ. Q and Λ come from the smaller of its two
    Gram matrices, so few settings may be on any number of qubits.
    """

    def __init__(self, axes: Reals, shots: Reals) -> None:
        settings, self.size = len(axes), 3 ** axes.shape[1]
        if (smaller := min(settings, self.size)) > _LARGEST_SYSTEM:
            raise LimitError(
                f"Least squares on {settings:,} fixed settings that are not Pauli bases is limited "
                f"to 8 qubits at a time, got {axes.shape[1]}. Choose fewer. {IF_RANDOM}"
            )
        require_memory(32.0 * settings * smaller, "Least squares", "Choose fewer qubits.")
        self._roots = np.sqrt(shots)
        if self.size <= settings:
            design = row_products(axes) * self._roots[:, None]
            values, vectors = np.linalg.eigh(design.T @ design)
        else:
            gram = np.outer(self._roots, self._roots)
            for qubit in range(axes.shape[1]):
                gram *= axes[:, qubit] @ axes[:, qubit].T
            values, vectors = np.linalg.eigh(gram)
        kept = values > _SINGULAR * values[-1]
        self._values, self._basis = values[kept], vectors[:, kept]
        if self.size <= settings:
            self._basis = design @ (self._basis / np.sqrt(self._values))
        self.unknown = self.size - len(self._values)

    def solve(self, column: Reals) -> Reals:
        """For the column v_s·w, the weights of the parities in the estimate of w·c.

        For the parities themselves, the weights of the vectors v_s in the estimate of c.
        """
        parts = (self._roots * column) @ self._basis / self._values
        return np.asarray(self._roots * (self._basis @ parts))

    def missing(self, column: Reals, norm: float) -> float:
        """The squared length of the unknown part of w, from the column v_s·w and from w·w."""
        left = norm - float(column @ self.solve(column)) if self.unknown else 0.0
        return left if left > 1e-6 * norm else 0.0

    def gains(self) -> Reals:
        """What a unit of variance in each setting's parity adds to the squared length of c."""
        return np.asarray(self._roots**2 * (self._basis**2 @ (1 / self._values)))

    def held_out(self, parities: Reals) -> Reals:
        """Each setting's parity as the others predict it. NaN where they cannot."""
        leverages = np.sum(self._basis**2, axis=1)
        fitted = self._basis @ ((self._roots * parities) @ self._basis) / self._roots
        rest = np.where(leverages < 1 - 1e-6, 1 - leverages, np.nan)
        return np.asarray((fitted - leverages * parities) / rest)


def is_ample(settings: int, num_qubits: int) -> bool:
    """Whether random settings are so many that least squares beats shadows, and is still quick.

    It has no error from the draw, and its shot noise is larger by only S / (S - 3^n).
    """
    unknowns = 3**num_qubits
    return bool(_AMPLE * unknowns <= settings <= _QUICK_PRODUCTS / unknowns**2)


def require_determined(missing: float, whole: float, settings: int) -> None:
    if missing > _MOST_UNKNOWN * whole:
        raise InputError(
            f"Taken as a fixed list, these {settings:,} settings leave at least "
            f"{missing / whole:.0%} of this quantity undetermined. {IF_RANDOM} Otherwise measure "
            "more settings, or choose fewer qubits."
        )


class FixedState(MeasuredState):
    """Unbiased whatever the settings are and however they were chosen, if they determine it."""

    def __init__(self, shots: LocalShots) -> None:
        super().__init__(shots.data, shots.noise, shots.num_qubits)
        self._shots = shots
        self._fits: dict[int, SupportFit] = {}

    def is_determined(self) -> bool:
        return not self._fit(self.dimension - 1).unknown

    def for_products(self) -> MeasuredState:
        return SampledState(self._shots, "auto") if self.data.plan.design == "uniform" else self

    def _fit(self, support: int) -> SupportFit:
        if support not in self._fits:
            n, shots = self.num_qubits, self._shots
            qubits = [q for q in range(n) if support >> (n - 1 - q) & 1]
            self._fits[support] = SupportFit(shots.axes[:, qubits], shots.shots)
        return self._fits[support]

    def _by_column(self, table: Reals, work: Callable[[SupportFit, Reals], Reals]) -> Reals:
        found = np.zeros_like(table)
        for support in np.flatnonzero(np.abs(table).max(axis=0) > 1e-14 * np.abs(table).max()):
            found[:, support] = work(self._fit(int(support)), table[:, support])
        return found

    def _solve(self, table: Reals) -> Reals:
        return self._by_column(table, SupportFit.solve)

    def means_under(self, noise: MeasurementNoise | None) -> Reals:
        self.unknown()
        return self._shots.lift(self._solve(self._shots.mean_parities(noise)))

    def linear(self, weights: Reals) -> Finding:
        table = self._solve(self._shots.project(weights))
        value = float(np.vdot(table, self._shots.parities))
        return Finding(value, self._spread(table), self._shifts(table))

    def spread(self, weights: Reals) -> Spread:
        return self._spread(self._solve(self._shots.project(weights)))

    def shifts(self, weights: Reals) -> Reals:
        return self._shifts(self._solve(self._shots.project(weights)))

    def _spread(self, table: Reals) -> Spread:
        return self._shots.spread(table, np.nan_to_num(self._centres(table.any(axis=0))))

    def _shifts(self, table: Reals) -> Reals:
        return rate_differences(self.noise, lambda n: np.vdot(table, self._shots.mean_parities(n)))

    def _centres(self, needed: AnyArray | np.bool_ = np.True_) -> Reals:
        """A lone shot is compared with what the other settings predict."""
        shots = self._shots
        if shots.repeated.all():
            return shots.parities
        others = self._by_column(shots.parities * needed, SupportFit.held_out)
        others[:, 0] = 1
        return np.where(shots.repeated[:, None], shots.parities, others)

    def squares(self) -> Reals:
        """A lone shot y has the unbiased variance y (y - its prediction by the other settings).

        That is the leave-out estimator of Kline, Saggio and Sølvsten, arXiv:1806.01494.
        """
        shots, found = self._shots, sums_by_support(self.means**2)
        variances = shots.variances(self.noise, shots.parities)
        variances += shots.parities * (shots.parities - self._centres())
        if np.isnan(variances).any():
            raise InputError(
                "A square needs two shots, and some settings have one shot that no other setting "
                f"can stand in for. Use more shots. {IF_RANDOM}"
            )
        return found - [self._fit(a).gains() @ variances[:, a] for a in range(self.dimension)]

    def draw_noise(self, stream: np.random.Generator) -> Reals:
        table = self._shots.draw_noise(stream, np.nan_to_num(self._centres()))
        return self._shots.lift(self._solve(table))

    def measured(self) -> NDArray[np.bool_]:
        """Only the supports that are determined in full count."""
        whole = np.array([not self._fit(a).unknown for a in range(self.dimension)])
        return np.asarray(whole[supports(self.num_qubits)])

    def unknown(self, times: int = 1) -> int:
        settings, whole = len(self._shots), self.dimension**2 - 1
        sizes = 3.0 ** np.bitwise_count(np.arange(self.dimension))
        require_determined(float(np.maximum(sizes - settings, 0).sum()), whole, settings)
        count = sum(self._fit(support).unknown for support in range(self.dimension))
        require_determined(count, whole, settings)
        return count

    def gap(self, weights: Reals) -> float:
        table, norms = self._shots.project(weights), sums_by_support(weights**2)
        missing, whole = 0.0, float(norms[1:].sum())
        # The widest supports are the least determined, so a refusal comes soon.
        for support in sorted(range(1, self.dimension), key=int.bit_count, reverse=True):
            if norms[support] > 1e-20 * whole:
                missing += self._fit(support).missing(table[:, support], norms[support])
                require_determined(missing, whole, len(table))
        return math.sqrt(missing * self.dimension)
