"""Plans that rotate each qubit by itself, by any unitary."""

import math

import numpy as np
from numpy.typing import ArrayLike

from shallowtomo._arrays import Complexes, Ints
from shallowtomo._checks import Seed, one_of, random_stream, require_flag, show, whole_number
from shallowtomo._errors import InputError, warn
from shallowtomo._limits import qubit_count, require_memory
from shallowtomo.clifford import AXIS_CODES, MATRICES, Circuits, bloch_axes
from shallowtomo.plans._ensemble import Ensemble, Kind
from shallowtomo.plans._pauli_plan import plan_of_axes
from shallowtomo.plans._plan import Plan, circuits_of
from shallowtomo.plans._shots import Shots, shots_per_setting

_ROUNDED_ENTRIES = 1e-3  # Unitaries that were printed with four decimals pass.
_UNEVEN_SIGMAS = 6.0  # Among the 6,144 moments of the widest plan, a false alarm in 10^5.


def checked_unitaries(unitaries: object) -> Complexes:
    """A copy of shape (settings, qubits, 2, 2), with the rounding of its entries mended."""
    try:
        array = np.array(unitaries, dtype=np.complex128, order="C")
    except (TypeError, ValueError):
        array = np.zeros(0, dtype=np.complex128)
    if array.ndim != 4 or array.shape[2:] != (2, 2) or not array.size:
        got = f"the shape {array.shape}" if array.size else show(unitaries)
        raise InputError(f"unitaries must have the shape (settings, qubits, 2, 2), got {got}.")
    qubit_count("The number of qubits", array.shape[1])
    with np.errstate(all="ignore"):
        faults = np.abs(array @ array.conj().swapaxes(2, 3) - np.eye(2)).max(axis=(2, 3))
    if not (faults < _ROUNDED_ENTRIES).all():
        setting, qubit = np.argwhere(~(faults < _ROUNDED_ENTRIES))[0]
        raise InputError(
            f"unitaries[{setting}, {qubit}] is {show(array[setting, qubit].tolist())}, and not "
            "unitary. Give the rotation before a Z measurement, to at least four decimals."
        )
    rounded = faults > 1e-13
    left, _, right = np.linalg.svd(array[rounded])
    array[rounded] = left @ right
    return array


def plan_of_unitaries(unitaries: Complexes, shots: Ints, *, random: bool = False) -> Plan:
    circuits = Circuits.from_unitaries(unitaries)
    kind: Kind = "local"
    if circuits.rotations is None and circuits.layer is not None:
        if random:
            kind = "block"
        elif np.isin(circuits.layer, AXIS_CODES).all():
            kind = "pauli"
    ensemble = Ensemble.single_qubit(kind, circuits.num_qubits)
    return Plan(ensemble, circuits, shots, design="uniform" if random else None)


def local_unitaries(plan: Plan) -> Complexes:
    """The unitary on each qubit in each setting, of a plan that has no CZ."""
    circuits = circuits_of(plan)
    if circuits.layer is None:
        raise InputError(f"This needs settings with no two-qubit gates, got {plan!r}.")
    gates = MATRICES[circuits.layer]
    return np.asarray(gates if circuits.rotations is None else circuits.rotations @ gates)


def uneven_qubit(plan: Plan) -> int | None:
    """A qubit whose axes are evidently no uniform draws: their second moments are not I/3."""
    circuits = circuits_of(plan)
    if circuits.rotations is None and circuits.layer is not None:
        sample = circuits.layer[:: len(plan) // 50_000 + 1]  # Enough to see a bias of 1%.
        count, axes = len(sample), bloch_axes(MATRICES)
        seen = np.array([np.bincount(codes, minlength=len(axes)) for codes in sample.T])
        moments = np.einsum("qc,ci,cj->qij", seen, axes, axes)
    else:
        count, axes = len(plan), bloch_axes(local_unitaries(plan))
        moments = np.einsum("sqi,sqj->qij", axes, axes)
    excess = np.abs(moments - count * np.eye(3) / 3).max(axis=(1, 2))
    # No entry varies more than one on the diagonal does under random Paulis.
    limit = _UNEVEN_SIGMAS * math.sqrt(count * 2 / 9) + 1
    return int(excess.argmax()) if excess.max() > limit else None


def warn_if_uneven(plan: Plan) -> None:
    if plan.design == "uniform" and (qubit := uneven_qubit(plan)) is not None:
        warn(
            f"random=True says that the settings were drawn uniformly, but those of qubit {qubit} "
            "favour one axis beyond chance, so estimates will be biased. Leave that option out."
        )


def local_plan(unitaries: ArrayLike, shots: Shots = 1000, *, random: bool = False) -> Plan:
    """Settings that apply unitaries[s, q] to each qubit q, and then measure Z.

    The shape is (settings, qubits, 2, 2), and `shots` are for each setting. Pass `random=True` if
    each unitary was drawn independently and uniformly: by the Haar measure, or among X, Y and Z.

    >>> import numpy as np
    >>> import shallowtomo as st
    >>> tilt = np.array([[0.8, 0.6], [-0.6, 0.8]])
    >>> st.local_plan([[tilt, np.eye(2)], [tilt, tilt]], shots=100)
    <Plan: one-qubit rotations, 2 qubits, 2 settings, 200 shots>
    """
    require_flag("random", random)
    checked = checked_unitaries(unitaries)
    plan = plan_of_unitaries(checked, shots_per_setting(shots, len(checked)), random=random)
    warn_if_uneven(plan)
    return plan


def random_local_plan(
    num_qubits: int,
    settings: int = 1000,
    shots: Shots = 100,
    ensemble: str = "pauli",
    seed: Seed = None,
) -> Plan:
    """Random settings with no two-qubit gates, and `shots` for each.

    Each qubit is measured along X, Y or Z ("pauli"), or along a uniform direction ("haar").

    >>> import shallowtomo as st
    >>> st.random_local_plan(100, settings=600, shots=100, seed=1)
    <Plan: random Pauli bases, 100 qubits, 600 settings, 60,000 shots>
    """
    n = qubit_count("num_qubits", num_qubits)
    count = whole_number("settings", settings, high=2**62)
    is_haar = one_of("ensemble", ensemble, ("pauli", "haar")) == "haar"
    require_memory(
        count * (n * (200 if is_haar else 8) + 32),
        f"A plan of {count:,} settings on {n} qubits",
        "Use fewer settings, with more shots for each.",
    )
    planned, rng = shots_per_setting(shots, count), random_stream(seed)
    recorded = None if seed is None or isinstance(seed, np.random.Generator) else int(seed)
    if not is_haar:
        axes = rng.integers(3, size=(count, n), dtype=np.uint8)
        return plan_of_axes(axes, planned, random=True, seed=recorded)
    # A uniform point on the 3-sphere is a Haar-random element of SU(2).
    points = rng.standard_normal((count, n, 4))
    points /= np.linalg.norm(points, axis=2, keepdims=True)
    a, b = np.moveaxis(points.view(np.complex128), 2, 0)
    unitaries = np.stack([a, b, -b.conj(), a.conj()], axis=2).reshape(count, n, 2, 2)
    circuits = Circuits.from_unitaries(unitaries)
    return Plan(Ensemble.single_qubit("local", n), circuits, planned, recorded, "uniform")
