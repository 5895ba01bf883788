"""The plans that can meet a request, in order of merit."""

import math
from collections.abc import Callable, Iterator

from shallowtomo._errors import InputError, warn
from shallowtomo.clifford import MAX_BASIS_SIZE, MAX_MUB_SIZE
from shallowtomo.plans._ensemble import Ensemble, Kind
from shallowtomo.plans._partitions import block_ensemble, brickwork_ensemble
from shallowtomo.plans._shots import MAX_TOTAL_SHOTS
from shallowtomo.plans.adviser._candidate import Candidate
from shallowtomo.plans.adviser._prediction import DeviceErrors, Predictor
from shallowtomo.plans.adviser._request import Request

_NEARLY_BEST = 1.12  # Predictions are no better than this, so fewer gates decide.
_SHOTS_WORTH_A_CIRCUIT = 10  # Only breaks ties: any real fee is far higher.
# A stabilizer state shows in only d of the Paulis, of which n independent ones must be measured.
_STABILIZER_HITS_PER_QUBIT = 8


class Weighing:
    """The candidates for one request, each with the shots that the request gives it."""

    def __init__(
        self,
        num_qubits: int,
        connectivity: str,
        rank: int | None,
        noise: DeviceErrors,
        request: Request,
    ) -> None:
        self._n, self._connectivity = num_qubits, connectivity
        self._rank, self._noise, self._request = rank, noise, request
        # For each number of blocks, the size that makes them most nearly equal.
        self._sizes = sorted({-(-num_qubits // blocks) for blocks in range(1, num_qubits + 1)})
        self._least_error = 2.0

    def ranked(self) -> list[Candidate]:
        """The choice, then the others from the best to the worst."""
        candidates = list(self._complete())
        # Only a low rank makes up for unmeasured Paulis, and only dear circuits make that pay.
        if not candidates or (self._rank is not None and self._request.price_per_circuit):
            candidates += self._partial(self._safe_lengths)
        candidates += self._gate_free(candidates)
        candidates = candidates or list(self._partial(self._forced_lengths))
        if not candidates:
            raise self._out_of_reach()
        candidates.sort(key=self._score)
        close = _NEARLY_BEST * self._score(candidates[0])
        choice = min(
            (candidate for candidate in candidates if self._score(candidate) <= close),
            key=lambda c: (c.kind not in ("pauli", "mub"), round(c.two_qubit_gates, 6)),
        )
        self._warn_if_too_short(choice)
        return [choice, *(candidate for candidate in candidates if candidate is not choice)]

    def _complete(self) -> Iterator[Candidate]:
        """Plans that measure every Pauli."""
        for size in self._sizes:
            if size <= MAX_MUB_SIZE:
                kind: Kind = "mub" if size > 1 else "pauli"
                ensemble = block_ensemble(kind, self._n, size, self._connectivity)
                yield from self._sized(self._predictor(ensemble), ensemble.unbiased_bases)
        if self._n > 2:
            predictor = self._predictor(self._brickwork())
            # With this many draws, all 4^n Paulis are measured at least 99 times in 100.
            covering = math.log(100 * 4**self._n) / predictor.rarest
            yield from self._sized(predictor, math.ceil(covering))

    def _partial(self, lengths: Callable[[Predictor], set[int]]) -> Iterator[Candidate]:
        """For each random ensemble, its best plan among those too short to measure every Pauli."""
        ensembles = [
            block_ensemble("block", self._n, size, self._connectivity)
            for size in self._sizes
            if size <= MAX_BASIS_SIZE
        ] + [self._brickwork()] * (self._n > 2)
        for predictor in map(self._predictor, ensembles):
            short = sorted(n for n in lengths(predictor) if n < predictor.ensemble.unbiased_bases)
            sized = [c for settings in short for c in self._sized(predictor, settings)]
            if sized:
                yield min(sized, key=self._score)

    def _gate_free(self, others: list[Candidate]) -> list[Candidate]:
        """Random Pauli settings, for when gates are noisy and all 3^n settings are too many."""
        longest = max((c.settings for c in others if c.kind == "mub"), default=0)
        if not (longest and self._noise.gate_error) or any(c.block_size == 1 for c in others):
            return []
        ensemble = block_ensemble("block", self._n, 1, self._connectivity)
        return list(self._sized(self._predictor(ensemble), longest))

    def _score(self, candidate: Candidate) -> float:
        """The squared error times the cost, which stays the same as a plan's shots grow."""
        request = self._request
        per_shot = request.price_per_shot or float(not request.price_per_circuit)
        per_circuit = request.price_per_circuit or _SHOTS_WORTH_A_CIRCUIT * per_shot
        effort = candidate.shots * per_shot + candidate.circuits * per_circuit
        effort += candidate.calibration_shots * per_shot
        effort += candidate.calibration_circuits * per_circuit
        if request.budget is not None:
            effort += request.budget - (candidate.cost or 0)  # Money left over is no gain.
        return effort * (request.error or candidate.error) ** 2

    def _out_of_reach(self) -> InputError:
        if self._request.error is None:
            return InputError(
                f"budget={self._request.budget:g} does not pay for a plan and its calibration. "
                "Raise it, or give calibration_shots= if you have a calibration."
            )
        remedies = ["Ask for a larger error"]
        if self._request.max_settings is not None:
            remedies.append("raise max_settings")
        if (self._noise.gate_error or self._noise.readout_error) and not self._noise.calibrated:
            remedies.append("correct the noise with calibrate and pass calibrated=True")
        return InputError(
            f"No plan reaches error={self._request.error:g}: with all the shots that a plan can "
            f"hold, the best stays at about {self._least_error:.3g}. {', or '.join(remedies)}."
        )

    def _brickwork(self) -> Ensemble:
        return brickwork_ensemble(self._n, 2, connectivity=self._connectivity)

    def _predictor(self, ensemble: Ensemble) -> Predictor:
        return Predictor(ensemble, self._rank, self._noise)

    def _warn_if_too_short(self, choice: Candidate) -> None:
        """Without a rank, the predicted error itself shows that settings are missing."""
        if self._rank is None or choice.kind in ("pauli", "mub"):
            return
        ensemble = self._brickwork()
        if choice.kind == "block":
            ensemble = block_ensemble("block", self._n, choice.block_size, self._connectivity)
        enough = min(self._safe_length(self._predictor(ensemble)), ensemble.unbiased_bases)
        if choice.settings < enough:
            warn(
                f"The limits leave too few random settings ({choice.settings:,}). The predicted "
                "error holds for a typical state, but a structured one such as GHZ may come out "
                "wholly wrong, however many shots it gets. Allow more settings if you can."
            )

    def _safe_length(self, predictor: Predictor) -> int:
        """The settings that determine even a structured state of the given rank."""
        hits = _STABILIZER_HITS_PER_QUBIT * self._n * (self._rank or 1 << self._n)
        return math.ceil(hits / (2.0**self._n * predictor.rarest))

    def _safe_lengths(self, predictor: Predictor) -> set[int]:
        safe = self._safe_length(predictor)
        most = max(safe, self._request.most_settings)
        return {min(safe << doublings, most) for doublings in range(6)}

    def _forced_lengths(self, predictor: Predictor) -> set[int]:
        """As many settings as the limits allow, or fewer where money can go to shots instead."""
        parts = (1, 2, 4) if self._request.budget and self._request.price_per_circuit else (1,)
        return {-(-self._request.most_settings // part) for part in parts}

    def _sized(self, predictor: Predictor, settings: int) -> Iterator[Candidate]:
        """The plan of so many settings, if it can meet the request."""
        request, ensemble = self._request, predictor.ensemble
        if settings > request.most_settings:
            return
        if (left := request.less_calibration(settings, predictor.calibration)) is None:
            return
        shots = left.total_shots(settings, lambda total: predictor.error(settings, total))
        if shots is None:
            self._least_error = min(self._least_error, predictor.error(settings, MAX_TOTAL_SHOTS))
            return
        circuits = request.circuits(settings, shots)
        more_circuits, more_shots = predictor.calibration(shots)
        yield Candidate(
            num_qubits=self._n,
            kind=ensemble.kind,
            block_size=ensemble.block_size,
            connectivity=ensemble.connectivity,
            settings=settings,
            circuits=circuits,
            shots=shots,
            two_qubit_gates=predictor.two_qubit_gates,
            error=predictor.error(settings, shots),
            bias=predictor.bias(shots),
            cost=request.cost(circuits + more_circuits, shots + more_shots),
            calibration_circuits=more_circuits,
            calibration_shots=more_shots,
        )
