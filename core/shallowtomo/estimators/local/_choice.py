"""The kind of estimate that suits a dataset."""

from collections.abc import Sequence
from typing import TypeAlias, get_args

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._checks import one_of, show
from shallowtomo._errors import InputError, LimitError
from shallowtomo._limits import WORD_QUBITS
from shallowtomo.data import (
    Calibration,
    Dataset,
    Exposures,
    detection_of,
    histograms_of,
    marginal,
    restricted,
)
from shallowtomo.estimators.local._cells import PhotonState, TableState
from shallowtomo.estimators.local._crosstalk import without_crosstalk
from shallowtomo.estimators.local._fixed import IF_RANDOM, FixedState, is_ample
from shallowtomo.estimators.local._local_shots import LocalShots
from shallowtomo.estimators.local._measured import MeasuredState
from shallowtomo.estimators.local._pauli_state import PauliState
from shallowtomo.estimators.local._sampled import Estimator, SampledState
from shallowtomo.estimators.means import (
    PauliMeans,
    SubsystemPaulis,
    checked_dataset,
    pauli_means,
    require_vectors,
    window_around,
)
from shallowtomo.estimators.noise import mixing_errors, noise_of
from shallowtomo.estimators.uncertainty import stderr_of_means
from shallowtomo.plans import circuits_of, closure
from shallowtomo.targets import Positions, positions_of

AnyState: TypeAlias = PauliMeans | MeasuredState


def measured_state(
    data: Dataset,
    calibration: Calibration | None = None,
    qubits: Sequence[int] | None = None,
    estimator: object = "auto",
) -> AnyState:
    """The state of the qubits at these positions, by default of all."""
    kind: Estimator = one_of("estimator", estimator, get_args(Estimator))
    everything = list(range(checked_dataset(data).num_qubits))
    chosen = everything if qubits is None else list(qubits)
    detection = detection_of(data)
    if kind != "auto":
        _require_even_settings(data, kind)
    is_drawn = data.plan.design == "uniform"
    by_pauli = detection is None and circuits_of(data.plan).rotations is None
    # On a complete plan the shadow estimator, over different shots, is that of the Paulis' means.
    by_pauli &= kind == "auto" or (kind == "shadow" and not is_drawn)
    if not by_pauli:
        data = without_crosstalk(data, calibration)
    if isinstance(detection, Exposures):
        return PhotonState(data, noise_of(data, calibration), chosen)
    if chosen != everything:
        needed, learned = closure(data.plan, chosen), mixing_errors(data, calibration)
        is_cut = len(needed) > len(chosen)
        reaches_out = learned is not None and (is_cut or learned.crosstalk.size > 0)
        if reaches_out and by_pauli and (window := window_around(data, calibration, chosen)):
            return PauliState.of(pauli_means(window.data, window.calibration), window.places)
        if is_cut:
            return _cut_blocks(data, calibration, chosen, needed)
        data, calibration = _part(data, calibration, chosen)
    if detection is not None:
        return TableState(data, noise_of(data, calibration))
    if by_pauli:
        return pauli_means(data, calibration)
    if not is_drawn and kind == "auto":
        require_vectors(data.num_qubits, 4)
    shots = LocalShots(data, noise_of(data, calibration))
    if kind == "auto" and (not is_drawn or is_ample(len(shots), data.num_qubits)):
        fixed = FixedState(shots)
        if not is_drawn or fixed.is_determined():
            return fixed
    return SampledState(shots, kind)


def general(state: AnyState) -> MeasuredState:
    return PauliState.of(state) if isinstance(state, PauliMeans) else state


def stderr_of(state: AnyState) -> Reals:
    """Of each mean. It is 1, the whole range, for a Pauli that the settings do not determine."""
    if isinstance(state, PauliMeans):
        return stderr_of_means(state)
    variances = np.where(state.measured(), sum(each**2 for each in state.errors()), 1)
    variances[0] = 0
    return np.sqrt(variances)


def _require_even_settings(data: Dataset, estimator: str) -> None:
    plan = data.plan
    if detection_of(data) is not None or plan.block_size > 1:
        raise InputError(
            f"The {estimator!r} estimator needs whole histograms of one-qubit settings, got "
            f"{data!r}. Leave out estimator=."
        )
    is_whole = plan.design == "complete" and histograms_of(data).shots.min() > 1.5
    if plan.design != "uniform" and not is_whole:
        raise InputError(
            f"The {estimator!r} estimator needs random settings, or all Pauli settings with two "
            f"shots or more. On these it would be biased. {IF_RANDOM} Or leave out estimator=."
        )


def _part(
    data: Dataset, calibration: Calibration | None, qubits: Sequence[int]
) -> tuple[Dataset, Calibration | None]:
    if calibration is None:
        return marginal(data, qubits), None
    noise_of(data, calibration)  # Only the whole shows whether it describes these data.
    return marginal(data, qubits), restricted(calibration, qubits)


def _cut_blocks(
    data: Dataset, calibration: Calibration | None, chosen: list[int], needed: list[int]
) -> PauliState:
    """Qubits that the plan measures jointly with others."""
    require_vectors(len(chosen), 24)
    if len(needed) > WORD_QUBITS:
        raise LimitError(
            f"The qubits {show(chosen)} are measured jointly with others, {len(needed)} in all, "
            f"and the limit is {WORD_QUBITS}. Choose whole blocks, or fewer qubits."
        )
    if len(needed) < data.num_qubits:
        data, calibration = _part(data, calibration, needed)
    places = [needed.index(qubit) for qubit in chosen]
    source = SubsystemPaulis(data, noise_of(data, calibration), places)
    found = source.means()
    return PauliState(data, found, source, lambda n: SubsystemPaulis(data, n, places).means().means)


def chosen_qubits(qubits: object, data: Dataset, name: str = "data") -> Positions | None:
    """The positions that the argument `qubits` stands for. None for all of them, in their order."""
    everything = tuple(range(checked_dataset(data, name).num_qubits))
    chosen = None if qubits is None else positions_of(qubits, data)
    return None if chosen == everything else chosen
