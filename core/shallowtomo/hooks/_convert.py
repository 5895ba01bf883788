"""Users' states in, and states and reports out, whatever their framework."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes
from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError, TomographyError, warn
from shallowtomo._limits import require_dense, require_memory
from shallowtomo.data._dataset import Dataset
from shallowtomo.data._origin import origin_in
from shallowtomo.hooks import _registry
from shallowtomo.hooks._preparations import Source, distinct, is_qasm, listed, read_preparation
from shallowtomo.hooks._qubits import OnQubits, found_positions, measured_names, preparation_order

_TOLERANCE = 1e-5  # Some simulators work in single precision.
_PURE = 1e-12
_SAME = 1e-9  # No feasible number of shots tells apart two states this close.
_LARGEST_CHECKED_SPECTRUM = 1 << 11


def as_state(target: object, qubits: object = None) -> Complexes:
    """A checked vector or density matrix, from an array, a state object, a circuit or OpenQASM.

    With `qubits`, it is the state of those in that order: a vector if that state is known to be
    pure. They are labels for a circuit, and positions for anything else.
    """
    state = given_state(target)
    if state is None:
        source = read_preparation(target)
        return circuit_state(source, source.select(qubits, None))
    return state if qubits is None else reduce_state(state, positions(qubits, state))


def target_state(target: object, data: Dataset, subset: Sequence[int] | None = None) -> Complexes:
    """The state to compare with `data`, or with the qubits at the positions `subset` of it.

    A target that names its qubits, as a circuit does, is read on those that the run measured, in
    the run's order, if it is the run's own preparation or is written on them. An array, and any
    other target, is in the order of the result, with a warning if the preparation's would differ.
    """
    places = list(range(data.num_qubits) if subset is None else subset)
    if isinstance(target, OnQubits):
        return _placed_state(target, data, places)
    state = given_state(target)
    if state is None:
        _warn_of_noted_qubits(data)
        source = read_preparation(target)
        known = {source.name(qubit): qubit for qubit in source.preparation.qubits}
        if _names_the_measured(source, set(known), data, len(places)):
            measured = measured_names(data)
            return circuit_state(source, [known.get(measured[at], object()) for at in places])
        size = len(known)
        qubits = source.select(None, len(places) if size < len(places) else size)
        return _by_position(circuit_state(source, qubits), data, places)
    if (order := _named_places(target, state, data)) is not None:
        return reduce_state(state, [order[at] for at in places])
    found = _by_position(state, data, places)
    _warn_if_order_matters(state, found, data, places)
    return found


def _by_position(state: Complexes, data: Dataset, places: list[int]) -> Complexes:
    size = len(state).bit_length() - 1
    if size == len(places):
        return state
    if size == data.num_qubits:
        return reduce_state(state, places)
    raise InputError(
        f"The target is a state of {size} qubits, but {len(places)} were measured. "
        "Give the state of the measured qubits, or the circuit that was run."
    )


def _placed_state(placed: OnQubits, data: Dataset, places: list[int]) -> Complexes:
    state = as_state(placed.target)
    return reduce_state(state, own_places(placed, len(state), data, places))


def own_places(placed: OnQubits, dimension: int, data: Dataset, places: list[int]) -> list[int]:
    """Which of its own qubits each of the measured qubits `places` is."""
    qubits, size = placed.qubits, dimension.bit_length() - 1
    if len(distinct("qubits", list(qubits), None)) != size:
        raise InputError(f"OnQubits names {show(qubits)} for a target of {size} qubits.")
    found = found_positions(qubits, data)
    if lacking := [measured_names(data)[at] for at in places if at not in found]:
        raise InputError(
            f"The target is on the qubits {show(qubits)}, which leave out the measured qubits "
            f"{show(lacking)}. Give it on all of them."
        )
    return list(map(found.index, places))


def same_state(a: Complexes, b: Complexes) -> bool:
    if a.ndim != b.ndim:
        return False
    return bool(abs(np.vdot(a, b)) >= max(np.vdot(a, a).real, np.vdot(b, b).real) - _SAME)


def _warn_if_order_matters(
    state: Complexes, found: Complexes, data: Dataset, places: list[int]
) -> None:
    """An array names no qubits, so it may as well list them as the preparation does."""
    order, is_whole = preparation_order(data), len(state) == 1 << data.num_qubits
    if order == sorted(order) and not is_whole:
        return
    read = places if len(state) == 1 << len(places) else list(range(data.num_qubits))
    other = sorted(read, key=order.__getitem__)
    if other != read and not same_state(found, reduce_state(state, [*map(other.index, places)])):
        warn(order_doubt("target", data, read, other))


def order_doubt(what: str, data: Dataset, read: list[int], other: list[int]) -> str:
    names = [int(name) if name.isdecimal() else name for name in measured_names(data)]
    ours, theirs = (show([names[at] for at in order]) for order in (read, other))
    return (
        f"The {what} names no qubits, so it is read in the order of the result, {ours}. In the "
        f"order of the preparation, {theirs}, it would be another one. Say which you mean: "
        f"st.OnQubits({what}, {ours}) or st.OnQubits({what}, {theirs})."
    )


def _warn_of_noted_qubits(data: Dataset) -> None:
    """Release 0.1.0 matched a target to the labels in a user's own notes."""
    noted = origin_in(data.provenance, data.num_qubits).qubits
    if data.origin.qubits is None and noted and list(noted) != measured_names(data):
        warn(
            f"The provenance names the qubits {show(list(noted))}, but it holds only notes, so the "
            "target is read by position. To match it by label, make the dataset with "
            "origin=st.Origin(qubits=...)."
        )


def _names_the_measured(source: Source, known: set[str], data: Dataset, wanted: int) -> bool:
    """Whether a circuit on the qubits `known` means by them the qubits of the run."""
    measured = set(measured_names(data))
    if data.origin.preparation == source.fingerprint or measured <= known:
        return True
    if len(known) < wanted and known <= measured:
        # It may have forgotten its idle qubits, unless its framework declares them all.
        with suppress(TomographyError):
            for name in filter(str.isdecimal, measured - known):
                source.qubit(int(name))
            return True
    numbers = {str(place) for place in range(data.num_qubits)}
    by_position = measured == numbers or known <= numbers or known <= measured
    if known & measured and not by_position:
        raise InputError(
            f"The target is on the qubits {show(sorted(known))} and the data on "
            f"{show(measured_names(data))}, which agree only in part. Give the target a gate on "
            "each measured qubit, such as the identity, or give its state as an array in the order "
            "of the result."
        )
    return False


def _named_places(target: object, state: Complexes, data: Dataset) -> list[int] | None:
    """Where each measured qubit is in a state object, if it names its qubits and has them all."""
    framework = None if type(target) is np.ndarray else _registry.owner(target)
    names = None if framework is None else _registry.load(framework).state_qubits(target)
    if names is None or data.origin.qubits is None:
        return None
    if data.origin.preparation == state_fingerprint(state):  # It went by position.
        return list(map(int, measured_names(data)))
    places = {name: place for place, name in enumerate(names)}
    measured = measured_names(data)
    return [places[name] for name in measured] if set(measured) <= set(places) else None


def given_state(value: object) -> Complexes | None:
    """The checked vector or matrix of an array or a state object. None for anything else."""
    if is_qasm(value):
        return None
    framework = None if type(value) is np.ndarray else _registry.owner(value)
    if framework is not None:
        state = _registry.load(framework).state(value)
        if state is not None:
            return _checked(state)
        if not isinstance(value, np.ndarray):
            return None
    return _checked(value) if isinstance(value, list | tuple) or hasattr(value, "shape") else None


def _checked(value: Any) -> Complexes:
    try:
        state = np.asarray(value, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"A state must be an array of numbers, got {show(value)}.") from None
    if state.ndim == 2 and 1 in state.shape:
        state = state.ravel()
    size = len(state) if state.ndim else 0
    if size < 2 or size & (size - 1) or state.shape not in ((size,), (size, size)):
        raise InputError(
            f"A state must be a vector of 2^n amplitudes or a 2^n × 2^n matrix, "
            f"got the shape {state.shape}."
        )
    if not np.isfinite(state).all():
        raise InputError("A state must hold finite numbers, got NaN or infinity.")
    weight = float((np.vdot(state, state) if state.ndim == 1 else np.trace(state)).real)
    if abs(weight - 1) > _TOLERANCE:
        measure = "squared norm" if state.ndim == 1 else "trace"
        raise InputError(f"A state's {measure} must be 1, got {weight:.6g}. Normalise it.")
    if state.ndim == 1:
        return np.asarray(state / np.sqrt(weight))
    if (skew := np.abs(state - state.conj().T).max()) > _TOLERANCE:
        raise InputError(f"A density matrix must be Hermitian, but this one is off by {skew:.3g}.")
    small = size <= _LARGEST_CHECKED_SPECTRUM
    lowest = np.linalg.eigvalsh(state)[0] if small else state.diagonal().real.min()
    if lowest < -_TOLERANCE:
        raise InputError(f"A density matrix must be positive, got the eigenvalue {lowest:.3g}.")
    return state / weight


def state_fingerprint(state: Complexes) -> str:
    return hashlib.sha256((np.round(state, 12) + 0).tobytes()).hexdigest()


def positions(qubits: object, state: Complexes) -> list[int]:
    last = len(state).bit_length() - 2
    chosen = [whole_number("Each of qubits", qubit, low=0, high=last) for qubit in listed(qubits)]
    return distinct("qubits", chosen, None)


def reduce_state(state: Complexes, keep: Sequence[int]) -> Complexes:
    """The state of the qubits `keep`, in that order. A vector stays one if it can."""
    n = len(state).bit_length() - 1
    order = [*keep, *(q for q in range(n) if q not in keep)]
    kept, rest = 1 << len(keep), 1 << (n - len(keep))
    if state.ndim == 2:
        tensor = state.reshape((2,) * 2 * n).transpose(order + [n + q for q in order])
        return np.asarray(np.einsum("arbr->ab", tensor.reshape(kept, rest, kept, rest)))
    factor = state.reshape((2,) * n).transpose(order).reshape(kept, rest)
    column = factor[:, np.linalg.norm(factor, axis=0).argmax()]
    column = column / np.linalg.norm(column)
    if np.linalg.norm(column.conj() @ factor) ** 2 > 1 - _PURE:
        return np.asarray(column)
    require_dense(len(keep), "A mixed state", "Choose fewer qubits.")
    return np.asarray(factor @ factor.conj().T)


def circuit_state(source: Source, qubits: Sequence[Any]) -> Complexes:
    """The state in which a unitary circuit leaves `qubits`."""
    gates = source.gates()
    # Going backwards finds the gates that can affect these qubits, and the other qubits they need.
    axes = {qubit: axis for axis, qubit in enumerate(qubits)}
    cone = []
    for gate in reversed(gates):
        if any(qubit in axes for qubit in gate.qubits):
            cone.append(gate)
            for qubit in gate.qubits:
                axes.setdefault(qubit, len(axes))
    require_memory(
        48 * 2.0 ** len(axes),
        f"The state vector of a circuit on {len(axes)} qubits",
        "Give the state of the measured qubits as an array instead.",
    )
    tensor = np.zeros((2,) * len(axes), dtype=np.complex128)
    tensor.flat[0] = 1
    for gate in reversed(cone):
        width = len(gate.qubits)
        places = [axes[qubit] for qubit in gate.qubits]
        matrix = np.reshape(gate.matrix, (2,) * 2 * width)
        tensor = np.tensordot(matrix, tensor, (list(range(width, 2 * width)), places))
        tensor = np.moveaxis(tensor, list(range(width)), places)
    return reduce_state(tensor.ravel() / np.linalg.norm(tensor), range(len(qubits)))


def export_state(name: str, matrix: Complexes) -> Any:
    return _registry.load(_registry.named(name)).export_state(matrix)


def render_html(comparison: object) -> str:
    page = _registry.plugins().hook.shallowtomo_render_html(comparison=comparison)
    if page is None:
        raise TomographyError("No installed plug-in renders HTML. Reinstall shallowtomo.")
    return str(page)
