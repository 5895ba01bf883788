"""Circuits with known answers, and the error rates that their counts imply.

Readout errors come from four bitstrings. A pair's gate error comes from random mirror circuits of
two lengths: the ratio of their signals is (1 - p) to the power of the extra CZs, whatever the
errors of preparation and readout. Random one-qubit Cliffords between the CZs average any other
kind of gate error into that p.
"""

from dataclasses import replace

import numpy as np

from shallowtomo._arrays import Bits, Reals
from shallowtomo._errors import TomographyError
from shallowtomo.clifford import CZ, IDENTITY, INVERSE, THEN, Circuits, X
from shallowtomo.data import Calibration, Dataset, Pair, count_readout_errors, histograms_of
from shallowtomo.estimators.noise._rates import MeasurementNoise
from shallowtomo.plans import Ensemble, Plan, circuits_of

_Rows = list[tuple[int, int, int]]

_PATTERNS = ((0, 0), (1, 1), (0, 1), (1, 0))
_SHORT, _LONG = 2, 12  # Ten more CZs leave a clear signal up to an error of 20%.
_SEQUENCES = 12  # Enough for their scatter to give an error bar.
_CLEAR_SIGNAL = 4.0  # Standard errors. Below them a ratio is not normal.


class Experiment:
    """The circuits that calibrate a plan. They are always the same, so a journal can resume."""

    def __init__(self, plan: Plan, shots: int) -> None:
        n = plan.num_qubits
        self._rounds = _disjoint_rounds(circuits_of(plan).couplers)
        stream = np.random.default_rng(0)
        circuits = [[(X, q, q) for q in range(n) if pattern[q % 2]] for pattern in _PATTERNS]
        circuits += [
            [row for pair in pairs for row in _mirror(pair, length, stream)]
            for pairs in self._rounds
            for _ in range(_SEQUENCES)
            for length in (_SHORT, _LONG)
        ]
        mirrors = len(circuits) - len(_PATTERNS)
        each = np.full(len(circuits), max(shots // 3 // max(mirrors, 1), 1))
        each[: len(_PATTERNS)] = max((shots - mirrors * each[-1]) // len(_PATTERNS), 1)
        ensemble = Ensemble.single_qubit("calibration", n)
        self.plan = Plan(ensemble, Circuits.from_lists(n, circuits), each)

    def calibration(self, data: Dataset) -> Calibration:
        # Every circuit is a Pauli in all, so the signs of its generators are its ideal outcome.
        answers = circuits_of(self.plan).generators.signs
        readout, readout_stderr = count_readout_errors(
            answers[: len(_PATTERNS)], histograms_of(data)
        )
        values = MeasurementNoise(self.plan, Calibration(readout)).eigenvalues
        errors, stderr = {}, {}
        for index, pairs in enumerate(self._rounds):
            settings = len(_PATTERNS) + 2 * _SEQUENCES * index + np.arange(2 * _SEQUENCES)
            for pair in pairs:
                signals = [_signal(data, s, answers, pair, values) for s in settings.tolist()]
                errors[pair], stderr[pair] = _decay(pair, np.reshape(signals, (_SEQUENCES, 2, 3)))
        provenance = data.provenance | {"shots": data.total_shots}
        provenance.pop("preparation", None)
        return Calibration(
            readout,
            errors,
            readout_stderr=readout_stderr,
            gate_stderr=stderr,
            provenance=provenance,
            origin=replace(data.origin, preparation=None),
        )


def _disjoint_rounds(pairs: frozenset[Pair]) -> list[list[Pair]]:
    """Pairs that share no qubit run side by side, as they do in a plan."""
    rounds: list[list[Pair]] = []
    for pair in sorted(pairs, key=lambda pair: (pair[1] - pair[0], pair[0] % 2, pair)):
        for taken in rounds:
            if all(set(pair).isdisjoint(other) for other in taken):
                taken.append(pair)
                break
        else:
            rounds.append([pair])
    return rounds


def _mirror(pair: Pair, length: int, stream: np.random.Generator) -> _Rows:
    """`length` CZs: a random circuit, then its inverse.

    A random Pauli in each layer keeps the way back from undoing coherent errors.
    """
    forward = stream.integers(CZ, size=(length // 2, 2))
    layers = np.concatenate([forward, [[IDENTITY, IDENTITY]], INVERSE[forward[::-1]]])
    rows: _Rows = []
    for codes in THEN[layers, stream.integers(4, size=layers.shape)].tolist():
        rows += [(code, q, q) for code, q in zip(codes, pair, strict=True) if code != IDENTITY]
        rows.append((CZ, *pair))
    return rows[:-1]


def _signal(data: Dataset, setting: int, answers: Bits, pair: Pair, values: Reals) -> Reals:
    """The mean of the pair's three parities, ideally 1, then its variance and its shots."""
    outcomes, counts = histograms_of(data).entries(setting)
    shifts = (data.num_qubits - 1 - np.array(pair)).astype(np.uint64)
    signs = 1 - 2.0 * (answers[setting] >> shifts & 1)
    first, second = (signs * values[pair, outcomes[:, None] >> shifts & 1]).T
    scores = (first + second + first * second) / 3
    shots = histograms_of(data).shots[setting]
    mean = counts @ scores / shots
    return np.array([mean, counts @ (scores - mean) ** 2 / shots**2, shots])


def _decay(pair: Pair, signals: Reals) -> tuple[float, float]:
    """The error of one CZ and its standard error, from `_signal` of each sequence and length."""
    means, variances, shots = signals.transpose(2, 0, 1)
    short, long = signal = means.mean(axis=0)
    # Sequences differ by more than shot noise where the error is not depolarising. And one wrong
    # shot is added, so that a count of none does not look exact.
    variance = np.maximum(means.var(axis=0, ddof=1), variances.mean(axis=0)) / _SEQUENCES
    variance += (4 / 3 / shots.sum(axis=0)) ** 2
    if (signal < _CLEAR_SIGNAL * np.sqrt(variance)).any():
        raise TomographyError(
            f"The gate on the plan's qubits {pair} is too noisy to calibrate: {_LONG} of them left "
            f"a signal of {long:.2g} ± {np.sqrt(variance[1]):.1g} out of 1. Use other qubits, a "
            "Pauli plan or more shots."
        )
    survival = (long / short) ** (1 / (_LONG - _SHORT))
    stderr = survival * np.sqrt(np.sum(variance / signal**2)) / (_LONG - _SHORT)
    return max(float(1 - survival), 0.0), float(stderr)
