"""The trace-norm error to expect from `reconstruct`, for a typical (Ginibre) state.

A Pauli that g shots measured is known to a variance of about 1/g. A fit of rank r needs only the
directions along which such states can move, a share α of all. These lie at random to the Paulis, so
free probability gives the variance v left in a Pauli: E[1 / (1 - α + g v)] = 1, over all Paulis.
That is α/E[g] for a pure state, whatever the plan, and E[1/g] at full rank, where blocks gain.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shallowtomo._arrays import Bits, Reals
from shallowtomo.clifford import basis_table, count_moves, mub_moves, pair_tables
from shallowtomo.plans._ensemble import Ensemble
from shallowtomo.plans.adviser._calibration_cost import (
    calibration_circuits,
    default_calibration_shots,
    supports_channels,
)

_HITS = np.arange(40)
_LOG_FACTORIALS = np.cumsum(np.log(np.maximum(_HITS, 1)))
_MANY_HITS = 16  # A Poisson spread of a quarter no longer shows in the error.
_FULL_RANK_DISTANCE = 0.74
"""‖ρ - I/d‖₁ for a Ginibre state of full rank."""


# A learned channel's rows are off by this squared norm over the shots (benchmarks/real_errors.py).
_LEARNING_NOISE = 400.0


@dataclass(frozen=True)
class DeviceErrors:
    """`calibration_shots` are those of a calibration at hand. With None, one has to be paid for."""

    gate_error: float
    readout_error: float
    calibrated: bool
    twirled: bool = False
    calibration_shots: int | None = None


class _State(NamedTuple):
    """`share` is α. The error is `scale` √v, and tends to `ceiling` as the shots run out."""

    share: float
    scale: float
    ceiling: float
    distance_to_mixed: float

    @classmethod
    def of_rank(cls, d: int, rank: int) -> "_State":
        """The ceiling, and the distance at high ranks, are fitted to simulations."""
        fill, paulis = rank / d, d * d - 1
        # The error has 2r singular values. They are equal at rank 1, and a semicircle at rank d.
        singular = min(2 * rank, d) * (1 - 0.28 * min(2 * fill, 1) * (rank > 1))
        return cls(
            share=(2 * d * rank - rank * rank - 1) / paulis,
            scale=math.sqrt(singular * paulis / (d + 1 / rank)),
            ceiling=1.15 / fill**0.25,
            distance_to_mixed=max(2 - 2 * fill, _FULL_RANK_DISTANCE * fill**-0.4 * (fill > 0.25)),
        )

    def error(self, weights: Reals, shots: Reals) -> float:
        """The statistical error when these shares of the Paulis were measured by so many shots."""
        from scipy.optimize import brentq

        # Shots that would leave the error at its ceiling stand for what is known with no data.
        known = shots + self.share * (self.scale / self.ceiling) ** 2

        def excess(log_variance: float) -> float:
            return float(weights @ (1 / (1 - self.share + known * math.exp(log_variance)))) - 1

        low, high = math.log(self.share / known.max() / 2), math.log(2 / known.min())
        return self.scale * math.exp(brentq(excess, low, high, xtol=1e-9) / 2)


def _hardest_states(d: int, rank: int | None) -> list[_State]:
    if rank is not None:
        return [_State.of_rank(d, rank)]
    # With no rank, "auto" shrinks towards the maximally mixed state as the shots run out.
    # A state of middling rank is far from that and still needs many shots, so it can be the worst.
    mixed = [_State.of_rank(d, rank) for rank in {d, d // 2, d // 4, d // 16, d // 64} - {0, 1}]
    shrunk = [each._replace(ceiling=min(each.ceiling, each.distance_to_mixed)) for each in mixed]
    return [_State.of_rank(d, 1), *shrunk]


class Predictor:
    """Errors for the plans of one ensemble. Paulis are grouped by the blocks that they touch."""

    def __init__(self, ensemble: Ensemble, rank: int | None, noise: DeviceErrors) -> None:
        self._states = _hardest_states(1 << ensemble.num_qubits, rank)
        self.ensemble = ensemble
        supports, counts = np.zeros(1, dtype=np.uint64), np.ones(1)
        for block in ensemble.layers[0]:
            supports = np.append(supports, supports | np.uint64(ensemble.mask(block)))
            counts = np.append(counts, counts * (4.0 ** len(block) - 1))
        self.two_qubit_gates, damping = _gates_and_damping(ensemble, supports[1:], noise)
        of_gates = _gates_and_damping(ensemble, supports[1:], replace(noise, readout_error=0))[1]
        alike = np.stack([ensemble.eigenvalues(supports[1:]), damping]).astype(np.float32)
        (self._chances, damping), groups = np.unique(alike, axis=1, return_inverse=True)
        self._weights = np.bincount(groups.ravel(), counts[1:]) / counts[1:].sum()
        self._worth = damping**2.0
        self._noise = noise
        self._lost = float(self._weights @ (1 - damping) ** 2)
        # A rotation with the same infidelity as a damping g moves a Pauli by √(1 - g²).
        self._turned = float(counts[1:] @ (1 - of_gates**2) / counts[1:].sum())
        self._distance = max(state.distance_to_mixed for state in self._states)
        widest = ensemble.block_size + len(ensemble.straddling)
        self._rounds = min(widest - 1, 2)
        if ensemble.connectivity == "all" and widest > 2:
            self._rounds = max(ensemble.block_size, 2)

    def calibration(self, shots: float) -> tuple[int, int]:
        """The circuits and shots that must be added to a plan of so many shots."""
        if not self._noise.calibrated or self._noise.calibration_shots is not None:
            return 0, 0
        more = default_calibration_shots(int(shots))
        return calibration_circuits(more, self._rounds, self.ensemble.num_qubits), more

    def bias(self, shots: float) -> float:
        """What the errors of the measurement leave, in the state that they harm the most."""
        return math.sqrt(self._left(shots)[0]) * self._distance

    def _left(self, shots: float) -> tuple[float, float]:
        """The squared relative error of a Pauli: from bias, and from the calibration's own noise.

        Errors that may be coherent are taken to be.
        """
        noise = self._noise
        turned = 0.0 if noise.twirled else self._turned
        if not noise.calibrated:
            return self._lost + turned, 0.0
        spent = noise.calibration_shots or self.calibration(shots)[1]
        # A rate is known as well as the count of its errors allows, in its share of the shots.
        rates = 6 * noise.readout_error * self.ensemble.num_qubits
        rates += 3 * noise.gate_error * self.two_qubit_gates
        if not (turned and supports_channels(spent, self._rounds)):
            return turned, rates / spent
        return 0.0, rates / spent + turned * min(
            _LEARNING_NOISE / spent / (2 * noise.gate_error), 1
        )

    @property
    def rarest(self) -> float:
        """The smallest m_P."""
        return float(self._chances.min())

    def error(self, settings: int, shots: float) -> float:
        weights, fractions = self._coverage(settings)
        relative = math.sqrt(sum(self._left(shots)))
        errors = (
            math.hypot(state.error(weights, shots * fractions), relative * state.distance_to_mixed)
            for state in self._states
        )
        return min(max(errors), 2.0)

    def _coverage(self, settings: int) -> tuple[Reals, Reals]:
        """The share of the Paulis in each group, and the share of the shots that measure one."""
        fractions = self._chances.astype(float) * self._worth
        if not self.ensemble.is_random:
            return self._weights, fractions
        # The settings that measure a Pauli are a Poisson number. Past a few, its spread is no loss.
        mean = np.minimum(settings * self._chances.astype(float), _MANY_HITS)[:, None]
        poisson = np.exp(_HITS * np.log(mean) - mean - _LOG_FACTORIALS)
        poisson *= (self._weights / poisson.sum(axis=1))[:, None]
        return poisson.ravel(), (fractions[:, None] * _HITS / mean).ravel()


def _gates_and_damping(
    ensemble: Ensemble, supports: Bits, noise: DeviceErrors
) -> tuple[float, Reals]:
    """The mean CZs of a circuit, and the factor by which the noise shrinks each kind of Pauli."""
    table = basis_table if ensemble.is_random else mub_moves
    last = ensemble.layers[-1]
    counts = [count_moves(table(len(block), ensemble.connectivity)) for block in last]
    gates = {block: float(count.mean()) for block, count in zip(last, counts, strict=True)}
    # The only brickwork that is ever advised has blocks of two.
    no_cz = {q: np.mean(count == 0) for b, count in zip(last, counts, strict=True) for q in b}
    for left, _, _ in ensemble.straddling:
        cases = np.outer([1 - no_cz[left], no_cz[left]], [1 - no_cz[left + 1], no_cz[left + 1]])
        gates[left, left + 1] = float((cases * count_moves(pair_tables()).mean(axis=2)).sum())
    damping = np.ones(len(supports))
    for block, mean in gates.items():
        z = 2.0 ** len(block)
        readout = (
            ((2 - 2 * noise.readout_error) ** len(block) - 1) / (z - 1) if block in last else 1
        )
        # A CZ's error spares the Paulis that are the identity on its pair.
        exposed = mean * 15 / 16 / (1 - z**-2)
        touched = supports & np.uint64(ensemble.mask(block)) != 0
        damping[touched] *= readout * (1 - noise.gate_error) ** exposed
    return sum(gates.values()), damping
