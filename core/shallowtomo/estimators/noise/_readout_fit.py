"""Learning the readout from known bitstrings: each qubit's flips, and their crosstalk."""

from collections.abc import Sequence

import numpy as np

from shallowtomo._arrays import Ints, Reals
from shallowtomo.clifford import bits_of
from shallowtomo.data import Dataset, Pair, confusion_matrices, flip_rates, histograms_of
from shallowtomo.estimators.noise._experiment import Experiment
from shallowtomo.estimators.noise._gate_model import pair_product
from shallowtomo.estimators.noise._misfit import Misfit
from shallowtomo.estimators.noise._readout import apply_factors

_REACH = 2  # Two layers of crosstalk carry a bit this far.
_ROUNDS = 3  # Each leaves an error smaller by the size of the crosstalk.
_CLEAR_GAIN = 4.5  # In held-out log-likelihood: odds of 90 to 1.


class Marginals:
    """The counts of a few qubits in each setting, at any width."""

    def __init__(self, data: Dataset) -> None:
        entries = histograms_of(data).sparse()
        self.num_qubits, self._offsets = data.num_qubits, entries.offsets
        self._bits = np.ascontiguousarray(bits_of(entries.outcomes, self.num_qubits).T)
        self._counts = entries.counts.astype(np.float64)

    def cells(self, settings: Sequence[int], qubits: Sequence[int]) -> tuple[Ints, Reals]:
        """For each entry of these settings, its place in their flattened table, and its count."""
        spans = [np.arange(*self._offsets[s : s + 2]) for s in settings]
        entries = np.concatenate(spans)
        places = np.repeat(np.arange(len(spans)), list(map(len, spans)))
        for qubit in qubits:
            places = 2 * places + self._bits[qubit, entries]
        return places, self._counts[entries]

    def table(self, settings: Sequence[int], qubits: Sequence[int]) -> Reals:
        found = np.bincount(*self.cells(settings, qubits), len(settings) << len(qubits))
        return found.reshape(len(settings), -1).astype(np.float64)

    def of_pair(self, settings: Sequence[int], pair: Pair, crosstalk: Reals) -> Reals:
        """The counts that the pair would have had without the crosstalk."""
        reach = range(-_REACH, _REACH + 1) if len(crosstalk) else [0]
        window = sorted({q + step for q in pair for step in reach} & {*range(self.num_qubits)})
        links = [q for q in window if q + 1 in window and len(crosstalk)]
        links.sort(key=lambda q: -(q % 2))
        undo = [(window.index(q), np.linalg.inv(crosstalk[q])) for q in links]
        table = apply_factors(self.table(settings, window), undo).reshape(-1, *[2] * len(window))
        others = tuple(1 + place for place, qubit in enumerate(window) if qubit not in pair)
        return np.asarray(table.sum(axis=others).reshape(-1, 4))


class ReadoutFit:
    """Each qubit's `flips` with their `stderr`, and the `crosstalk` once that is learned."""

    def __init__(self, counts: Marginals, experiment: Experiment) -> None:
        self._counts, self._settings = counts, experiment.patterns
        self._prepared = experiment.prepared
        self._links = [(q, q + 1) for q in range(counts.num_qubits - 1)]
        self._singles = np.array(
            [counts.table(self._settings, [q]) for q in range(counts.num_qubits)]
        )
        self.flips, self.stderr = flip_rates(self._by_truth(self._singles, 1))
        self.crosstalk = np.zeros((0, 4, 4))

    def shows_crosstalk(self) -> bool:
        """Whether it lets either half of the bitstrings predict the other half better."""
        pairs, gains = self._pairs(), np.zeros(len(self._links))
        first = (np.arange(len(self._settings)) < len(self._settings) / 2)[:, None]
        for seen in (first, ~first):
            known, unseen = (self._by_truth(pairs * each, 2) for each in (seen, ~seen))
            apart = self._independent(known + 1e-3)
            together = (known + apart) / (known.sum(axis=-2, keepdims=True) + 1)
            # One imagined shot keeps a joint flip that was never counted from being impossible.
            floor = 1 / (known.sum(axis=-2, keepdims=True) + 1)
            gains += np.sum(unseen * np.log((together + floor) / (apart + floor)), axis=(1, 2))
        return bool(max(gains.sum(), gains.max(initial=0) - np.log1p(len(gains))) > _CLEAR_GAIN)

    def learn_crosstalk(self) -> None:
        self.crosstalk = np.tile(np.eye(4), (len(self._links), 1, 1))
        for _ in range(_ROUNDS if self._links else 0):
            self.crosstalk = self._corrected(self._by_truth(self._pairs(), 2))
        if self._links:
            bits = self._pairs().reshape(len(self._links), -1, 2, 2)
            self._singles = np.concatenate([bits.sum(axis=3), bits[-1:].sum(axis=2)])
            self.flips = flip_rates(np.maximum(self._by_truth(self._singles, 1), 0))[0]

    def replicas(self, count: int, stream: np.random.Generator) -> tuple[Reals, Reals]:
        """The flips and the crosstalk, then those of counts moved by their own random error."""
        from scipy.sparse import csr_array

        counts = self._counts.cells(self._settings, [])[1]
        noise = np.sqrt(counts)[:, None] * stream.standard_normal((len(counts), count + 1))
        noise[:, 0] = 0

        def moved(qubits: Sequence[int]) -> Reals:
            places = self._counts.cells(self._settings, qubits)[0]
            shape = len(self._settings) << len(qubits), len(places)
            ones = csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape)
            return np.asarray((ones @ noise).T.reshape(count + 1, len(self._settings), -1))

        singles = self._singles + np.stack([moved([q]) for q in range(len(self.flips))], axis=1)
        flips = flip_rates(np.maximum(self._by_truth(singles, 1), 0))[0]
        if not len(self.crosstalk):
            return flips, np.zeros((count + 1, 0, 4, 4))
        pairs = self._pairs() + np.stack([moved(link) for link in self._links], axis=1)
        return flips, self._corrected(self._by_truth(pairs, 2))

    def misfit(self) -> Misfit:
        """Of each bitstring, on pairs that share no qubit. Most of it the fit never saw."""
        n = len(self.flips) // 2 * 2
        counts, single = self._pairs()[::2], confusion_matrices(self.flips)
        truths = (2 * self._prepared[:, 0:n:2] + self._prepared[:, 1:n:2]).T
        if not n:
            return Misfit()
        both = pair_product(single[0:n:2], single[1:n:2])
        chances = np.take_along_axis(both.mT, truths[..., None], axis=1)
        shots = counts.sum(axis=2, keepdims=True)
        residuals = counts - chances * shots
        read = np.array([self._counts.table(self._settings, link) for link in self._links[::2]])
        means = np.maximum(read - residuals, 0)
        found = Misfit.of(float(np.sum(residuals**2 / (means + 1))), means, shots, 1)
        fitted = (12 if len(self.crosstalk) else 4) / (3 * len(self._settings))
        return found._replace(expected=found.expected * (1 - fitted))

    def drift(self) -> tuple[float, int]:
        """χ² of the flip rates at the end of the run against those at its start."""
        first = (np.arange(len(self._settings)) < len(self._settings) / 2)[:, None]
        (early, a), (late, b) = (
            flip_rates(self._by_truth(self._singles * each, 1)) for each in (first, ~first)
        )
        return float(np.sum((early - late) ** 2 / (a**2 + b**2))), int(np.count_nonzero(self.flips))

    def _pairs(self) -> Reals:
        tables = [self._counts.of_pair(self._settings, q, self.crosstalk) for q in self._links]
        return np.reshape(tables, (len(self._links), len(self._settings), 4))

    def _by_truth(self, tables: Reals, width: int) -> Reals:
        """From (qubits or links, settings, read) to (qubits or links, read, prepared)."""
        truths = (
            self._prepared if width == 1 else 2 * self._prepared[:, :-1] + self._prepared[:, 1:]
        )
        return np.asarray(tables.mT @ np.eye(1 << width)[truths.T])

    def _independent(self, counts: Reals) -> Reals:
        """The product of the two qubits' own confusion matrices."""
        tensor = counts.reshape(*counts.shape[:-2], 2, 2, 2, 2)
        first, second = tensor.sum(axis=(-3, -1)), tensor.sum(axis=(-4, -2))
        return pair_product(*(each / each.sum(axis=-2, keepdims=True) for each in (first, second)))

    def _corrected(self, counts: Reals) -> Reals:
        """The crosstalk, improved by what is left of it in these counts."""
        chances = counts / counts.sum(axis=-2, keepdims=True)
        return np.asarray(self.crosstalk @ chances @ np.linalg.inv(self._independent(counts)))
