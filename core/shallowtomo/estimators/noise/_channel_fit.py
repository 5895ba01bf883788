"""Learning the channel that follows one pair's CZ, from the counts of random sequences.

Preparation and one-qubit gates are taken to be perfect, up to a loss of contrast on each qubit
that does not grow with the sequence. The fit is Gauss–Newton on the likelihood. Each group of
parameters has a normal prior whose width is learned from the same counts (MacKay, Neural
Computation 4, 415), so what the shots cannot see stays near zero, and stays in the error bar.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shallowtomo._arrays import Bytes, Reals
from shallowtomo.data import (
    NUM_PARAMETERS,
    PAULI_RATES,
    WALSH,
    confusion_matrices,
    generator_basis,
    transfer_matrices,
)
from shallowtomo.estimators.noise._gate_model import clifford_transfer, pair_product
from shallowtomo.estimators.noise._misfit import Misfit

_STEPS = 12  # A safeguard: an error of half a radian needs five.
_SETTLED = 0.5  # The χ² that a further step would gain.
_PRIOR_ROUNDS = 6  # For each step. The widths carry over, and go on improving.
_FLAT = 1.0  # A variance that constrains no angle or rate.
_STANDS_OUT = 4.0  # Standard deviations, past which a parameter gets a prior of its own.
_FEW_COUNTS = 0.5  # Added to each variance, since a normal law understates rare counts.
_SHARED = NUM_PARAMETERS  # The column of the depolarising rate. The two contrasts follow it.
_ZS = [0, 3, 12, 15]


class Sequences:
    """The circuits of one pair, and the `counts` of its four outcomes in each.

    Taking the crosstalk out has `removed` some counts, and left their noise.
    """

    def __init__(self, layers: Sequence[Bytes], counts: Reals, removed: Reals) -> None:
        self.removed = removed
        self.counts, self.lengths = counts, np.array([len(each) - 1 for each in layers])
        codes = np.zeros((len(layers), self.lengths.max() + 1, 2), dtype=np.uint8)
        for row, each in zip(codes, layers, strict=True):
            row[: len(each)] = each
        single, self._cz = clifford_transfer()
        self._layers = pair_product(single[codes[..., 0]], single[codes[..., 1]]).swapaxes(0, 1)

    def probabilities(self, channel: Reals) -> tuple[Reals, Reals]:
        """Of each circuit before the readout, and their derivatives by the channel's entries."""
        gate, states = channel @ self._cz, []
        state = self._layers[0][:, :, _ZS].sum(axis=2)
        for turn, layer in enumerate(self._layers[1:]):
            running = (turn < self.lengths)[:, None]
            states.append(state @ self._cz.T * running)
            state = np.where(running, np.vecdot(layer, (state @ gate.T)[:, None]), state)
        effects, after = np.tile(WALSH @ np.eye(16)[_ZS] / 4, (len(state), 1, 1)), []
        for turn in reversed(range(len(states))):
            after.append(effects @ self._layers[turn + 1])
            effects = np.where((turn < self.lengths)[:, None, None], after[-1] @ gate, effects)
        stacked = np.stack(after[::-1], axis=3).reshape(len(state), 64, -1)
        return state[:, _ZS] @ WALSH / 4, (stacked @ np.stack(states, axis=1)).reshape(-1, 4, 256)


class ChannelFit(NamedTuple):
    """`root` times normal numbers is a random error of the `parameters`.

    `held_out` is the misfit of each circuit to a fit of all the others, and `surprise` is -2 times
    the logarithm of their predicted chance. `drift` is a χ² and its degrees of freedom.
    """

    parameters: Reals
    root: Reals
    held_out: Misfit
    surprise: float
    drift: tuple[float, int]


def fit_channel(sequences: Sequences, readout: Reals, *, whole: bool) -> ChannelFit:
    """The `whole` channel, or a depolarising one. `readout` has the flip rates of the pair."""
    spread = np.zeros((NUM_PARAMETERS, NUM_PARAMETERS + 3))
    spread[:, :_SHARED], spread[PAULI_RATES, _SHARED] = np.eye(NUM_PARAMETERS), 1
    spread = spread if whole else spread[:, _SHARED:]
    basis = np.tensordot(spread.T[:-2], generator_basis(), axes=1)
    confusion, shots = np.kron(*confusion_matrices(readout)), sequences.counts.sum(axis=1)[:, None]
    position, prior = np.zeros(spread.shape[1]), _Prior(whole)
    for step in range(_STEPS):
        chances, slopes = _linearised(sequences, basis, spread @ position, position[-2:])
        expected = shots * (chances @ confusion.T)
        # Until the model is near, the counts themselves are the better guess of their variance.
        means = np.maximum((expected if step else sequences.counts) + sequences.removed, 0)
        deviations = np.sqrt(means + _FEW_COUNTS)
        residuals = (sequences.counts - expected) / deviations
        jacobian = (confusion @ slopes * (shots / deviations)[..., None]).reshape(-1, len(position))
        curvature = jacobian.T @ jacobian
        found, covariance = prior.fit(
            curvature, jacobian.T @ residuals.ravel() + curvature @ position
        )
        change, position = found - position, found
        if step and change @ curvature @ change < _SETTLED:
            break
    residuals -= (jacobian @ change).reshape(-1, 4)
    rows = jacobian.reshape(-1, 4, len(position))
    unexplained = np.eye(4) - (jacobian @ covariance).reshape(rows.shape) @ rows.mT
    squares = float(np.vdot(residuals, np.linalg.solve(unexplained, residuals[..., None])))
    return ChannelFit(
        spread @ position,
        spread @ np.linalg.cholesky((covariance + covariance.T) / 2),
        Misfit.of(squares, means, shots, _FEW_COUNTS),
        squares - float(np.linalg.slogdet(unexplained)[1].sum()) + 2 * np.log(deviations).sum(),
        _drift(rows, residuals, covariance),
    )


def _linearised(
    sequences: Sequences, basis: Reals, parameters: Reals, losses: Reals
) -> tuple[Reals, Reals]:
    half = transfer_matrices(parameters / 2)
    channel = half @ half
    # Simpson's rule for the derivative of an exponential, ∫ exp(sL) dL exp((1 - s)L) ds.
    changes = (channel @ basis + 4 * half @ basis @ half + basis @ channel) / 6
    chances, slopes = sequences.probabilities(channel)
    touched = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    fading = WALSH * np.exp(-losses @ touched) @ WALSH / 4
    chances = chances @ fading
    by_loss = -((chances @ WALSH)[:, None] * touched @ WALSH).mT / 4
    by_channel = (slopes.reshape(-1, 256) @ changes.reshape(-1, 256).T).reshape(len(chances), 4, -1)
    return chances, np.concatenate([fading @ by_channel, by_loss], axis=2)


class _Prior:
    """The groups: rotations, Pauli errors of both qubits, other errors of one, and the rest."""

    def __init__(self, whole: bool) -> None:
        self._groups = np.full(NUM_PARAMETERS * whole + 3, -1)
        self._variances = np.full(len(self._groups), _FLAT)
        if whole:
            qubit = np.array([2, 2, 2, 1, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0])
            local = (qubit[:, None] == qubit) & (qubit > 0)
            self._groups[:15], self._groups[15:_SHARED] = 0, np.where(local, 2, 3).ravel()
            self._groups[PAULI_RATES] = 1
            self._variances[15:_SHARED] = 1e-5  # A first guess: errors of a few per cent in all.
            # Damping and dephasing are here. Shrinking them would bias the fidelity of GHZ.
            self._groups[PAULI_RATES[qubit > 0]] = -1
            self._variances[PAULI_RATES[qubit > 0]] = _FLAT

    def fit(self, curvature: Reals, pull: Reals) -> tuple[Reals, Reals]:
        """The posterior's mean and covariance."""
        for _ in range(_PRIOR_ROUNDS):
            widths = np.sqrt(self._variances)
            scaled = curvature * widths * widths[:, None] + np.eye(len(pull))
            covariance = np.linalg.inv(scaled) * widths * widths[:, None]
            mean = covariance @ pull
            known = np.maximum(1 - covariance.diagonal() / self._variances, 1e-9)
            alone = (mean**2 > _STANDS_OUT**2 * known * self._variances) & (self._groups > 0)
            self._groups[alone] = -1
            precisions = known / self._variances
            self._variances[alone] = (mean / known)[alone] ** 2
            for group in set(self._groups.tolist()) - {-1}:
                at = self._groups == group
                # No width is taken to be below its own standard error.
                least = np.sqrt(2 / np.sum(precisions[at] ** 2))
                self._variances[at] = min(max(mean[at] @ mean[at] / known[at].sum(), least), _FLAT)
        return mean, covariance


def _drift(rows: Reals, residuals: Reals, covariance: Reals) -> tuple[float, int]:
    """The score test of a change in the rate or the angles, between the halves of the run."""
    columns = [*range(15), _SHARED] if rows.shape[2] > 3 else [0]
    halves = np.sign(np.arange(len(rows)) - (len(rows) - 1) / 2)[:, None, None]
    changes = (rows[..., columns] * halves).reshape(-1, len(columns))
    shared = rows.reshape(len(changes), -1).T @ changes
    score = changes.T @ residuals.ravel()
    spread = changes.T @ changes - shared.T @ covariance @ shared
    return float(score @ np.linalg.pinv(spread) @ score), len(columns)
