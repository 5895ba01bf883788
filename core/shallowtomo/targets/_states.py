"""A user's state as a checked array, whatever its framework."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes
from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError
from shallowtomo._limits import require_dense, require_memory
from shallowtomo.hooks import Gate, _registry
from shallowtomo.targets._preparations import Source, distinct, is_qasm, listed, read_preparation
from shallowtomo.targets._stabilisers import given_stabilisers

_TOLERANCE = 1e-5  # Some simulators work in single precision.


_PURE = 1e-12  # Rounding, over a few thousand gates.


_LARGEST_CHECKED_SPECTRUM = 1 << 11  # Larger ones would take many seconds.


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


def given_state(value: object) -> Complexes | None:
    """The checked vector or matrix of an array, a state object or stabilisers, or else None."""
    if is_qasm(value):
        return None
    if (stabilisers := given_stabilisers(value)) is not None:
        return stabilisers.vector()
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


def light_cone(gates: Sequence[Gate], qubits: Sequence[Any]) -> tuple[list[Gate], int]:
    """The gates that can affect `qubits`, and how many qubits they need.

    In these gates, `qubits` are numbered from 0, and the others follow.
    """
    axes = {qubit: axis for axis, qubit in enumerate(qubits)}
    cone = []
    for gate in reversed(gates):
        if any(qubit in axes for qubit in gate.qubits):
            cone.append(
                Gate(gate.matrix, tuple(axes.setdefault(q, len(axes)) for q in gate.qubits))
            )
    return cone[::-1], len(axes)


def circuit_state(source: Source, qubits: Sequence[Any]) -> Complexes:
    """The state in which a unitary circuit leaves `qubits`."""
    return gates_state(*light_cone(source.gates(), qubits), len(qubits))


def gates_state(gates: Iterable[Gate], width: int, keep: int) -> Complexes:
    """The state of the first `keep` qubits, after gates on the numbers below `width`."""
    require_memory(
        48 * 2.0 ** min(width, 500),
        f"The state vector of a circuit on {width} qubits",
        "Give the state of the measured qubits as an array instead.",
    )
    tensor = np.zeros((2,) * width, dtype=np.complex128)
    tensor.flat[0] = 1
    for gate in gates:
        size = len(gate.qubits)
        matrix = np.reshape(gate.matrix, (2,) * 2 * size)
        tensor = np.tensordot(matrix, tensor, (list(range(size, 2 * size)), gate.qubits))
        tensor = np.moveaxis(tensor, list(range(size)), gate.qubits)
    return reduce_state(tensor.ravel() / np.linalg.norm(tensor), range(keep))


def vector_if_pure(state: Complexes) -> Complexes | None:
    """The vector of a checked state, or None if it is mixed."""
    if state.ndim == 1:
        return state
    if np.vdot(state, state).real < 1 - _TOLERANCE:
        return None
    column = state @ state[:, state.diagonal().real.argmax()]
    return np.asarray(column / np.linalg.norm(column))
