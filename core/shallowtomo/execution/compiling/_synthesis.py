"""Any unitary as one-qubit gates and CZ, and any one-qubit gate as three angles."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from shallowtomo._arrays import AnyArray, Complexes, Reals
from shallowtomo.hooks import Gate

_ROUNDING = 1e-9

_I = np.eye(2, dtype=complex)
_X = np.array([[0, 1], [1, 0]], dtype=complex)
_Y = np.array([[0, -1j], [1j, 0]])
_Z = np.diag([1, -1 + 0j])
_H = (_X + _Z) / math.sqrt(2)
_S = np.diag([1, 1j])
_CYCLE = _H @ _S.conj()  # Conjugation sends X to Y, Y to Z and Z to X.

# In this basis, products of one-qubit gates are real rotations, and XX, YY and ZZ are diagonal.
_MAGIC = np.array([[1, 0, 0, 1j], [0, 1j, 1, 0], [0, 1j, -1, 0], [1, 0, 0, -1j]]) / math.sqrt(2)
_MAGIC_SIGNS = np.array([[1, 1, -1, -1], [-1, 1, -1, 1], [1, -1, -1, 1]])


def decompose(gate: Gate) -> list[Gate]:
    """A gate as one-qubit gates and CZ, in time order, up to its phase.

    Two qubits take the fewest CZ possible, and a two-qubit Clifford gives only Cliffords.
    """
    if gate.name == "cz" or len(gate.qubits) == 1:
        return [gate]
    if not gate.qubits:
        return []
    # The nearest unitary: matrices that were typed in, or held in single precision, are not exact.
    left, _, right = np.linalg.svd(np.asarray(gate.matrix, dtype=complex))
    return _any_width(left @ right, gate.qubits)


def _any_width(matrix: Complexes, qubits: tuple[Any, ...]) -> list[Gate]:
    """The quantum Shannon decomposition, with a short cut for controlled one-qubit gates."""
    if len(qubits) == 2:
        return _two_qubits(matrix, *qubits)
    from scipy.linalg import cossin

    _, basis = _eigenbasis(matrix[-2:, -2:] + np.sqrt(2) * matrix[:2, :2])
    change = np.kron(np.eye(len(matrix) // 2), basis)
    turned = change.conj().T @ matrix @ change
    if _negligible(turned - np.diag(turned.diagonal())):
        phases = _diagonal(np.angle(turned.diagonal()), qubits)
        return [Gate(basis.conj().T, qubits[-1:]), *phases, Gate(basis, qubits[-1:])]
    half = len(matrix) // 2
    if _negligible(matrix[:half, half:]):
        return _either(matrix[:half, :half], matrix[half:, half:], qubits)
    (u0, u1), angles, (v0, v1) = cossin(matrix, p=half, q=half, separate=True)
    middle = _selected_rotation(_Y, -angles, qubits[0], qubits[1:])
    return [*_either(v0, v1, qubits), *middle, *_either(u0, u1, qubits)]


def _either(first: Complexes, second: Complexes, qubits: tuple[Any, ...]) -> list[Gate]:
    """The first qubit selects a gate for the rest: V D W or V D† W, with D diagonal."""
    if _negligible(first - second):
        return _any_width(first, qubits[1:])
    values, outer = _eigenbasis(first @ second.conj().T)
    angles = np.angle(values) / 2
    inner = np.exp(1j * angles)[:, None] * (outer.conj().T @ second)
    middle = _selected_rotation(_Z, angles, qubits[0], qubits[1:])
    return [*_any_width(inner, qubits[1:]), *middle, *_any_width(outer, qubits[1:])]


def _diagonal(phases: Reals, qubits: tuple[Any, ...]) -> list[Gate]:
    if not qubits:
        return []
    zero, one = phases.reshape(-1, 2).T
    last = _selected_rotation(_Z, (zero - one) / 2, qubits[-1], qubits[:-1])
    return [*_diagonal((zero + one) / 2, qubits[:-1]), *last]


def _selected_rotation(
    axis: Complexes, angles: Reals, target: Any, controls: Sequence[Any]
) -> list[Gate]:
    """exp(i angles[c] axis) on the target when the controls hold c. The axis is Y or Z."""
    gates: list[Gate] = []
    applied = 0

    def flip_by_parity(mask: int) -> None:
        nonlocal applied
        for place, control in enumerate(reversed(controls)):
            if (mask ^ applied) >> place & 1:
                gates.extend(_cnot(control, target))
        applied = mask

    # Each Walsh term of the angles is a rotation whose sign is a parity. In Gray code order,
    # neighbouring parities differ by one control.
    for mask in (step ^ step >> 1 for step in range(len(angles))):
        signs = [1 - 2 * ((mask & value).bit_count() & 1) for value in range(len(angles))]
        term = float(np.mean(angles * signs))
        if abs(term) > _ROUNDING:
            flip_by_parity(mask)
            gates.append(Gate(_exp(term, axis), (target,)))
    flip_by_parity(0)
    return gates


def _two_qubits(matrix: Complexes, a: Any, b: Any) -> list[Gate]:
    for template, undo in _clifford_cosets():
        if (rest := _local_pair(matrix @ undo, a, b)) is not None:
            labels = (a, b)
            start = [Gate(g.matrix, tuple(labels[q] for q in g.qubits), g.name) for g in template]
            return [*start, *rest]
    strengths, before = _cartan(matrix)
    present = np.abs(strengths) > _ROUNDING
    # Relabel the axes, so that a lone term is ZZ and a missing one is YY.
    turns = (2 - present.argmax() if present.sum() == 1 else 1 - present.argmin()) % 3
    relabel = np.linalg.matrix_power(_CYCLE, int(turns))
    x, y, z = np.roll(np.where(present, strengths, 0.0), turns)
    core = _interaction(x, y, z, a, b)
    start = [*_split(np.kron(relabel, relabel) @ before, a, b), *core]
    return [*start, *_split(matrix @ _product(start, a).conj().T, a, b)]


@functools.cache
def _clifford_cosets() -> list[tuple[list[Gate], Complexes]]:
    """Every two-qubit Clifford is one of these 20 circuits, followed by one-qubit Cliffords."""
    cz, turn = Gate.cz(0, 1), [Gate(_H, (0,)), Gate(_H, (1,))]
    circuits: list[list[Gate]] = [[]]
    for core in ([cz], [cz, *turn, cz]):
        for first, second in itertools.product(range(3), repeat=2):
            circuits.append([Gate(_CYCLE, (0,))] * first + [Gate(_CYCLE, (1,))] * second + core)
    circuits.append([cz, *turn, cz, *turn, cz])
    return [(circuit, _product(circuit, 0).conj().T) for circuit in circuits]


def _cartan(matrix: Complexes) -> tuple[Reals, Complexes]:
    """(x, y, z) within ±π/4, and a local B: matrix = (local) exp(i(x XX + y YY + z ZZ)) B."""
    magic = _MAGIC.conj().T @ matrix @ _MAGIC / complex(np.linalg.det(matrix)) ** 0.25
    square = magic.T @ magic
    # The real and imaginary parts of this symmetric unitary commute, so all but a few mixtures
    # of the two have its eigenvectors.
    rotation = min(
        (np.linalg.eigh((square * np.exp(1j * mixture)).real)[1] for mixture in range(1, 8)),
        key=lambda basis: np.abs(np.triu(basis.T @ square @ basis, 1)).max(),
    )
    rotation[:, 0] *= np.sign(np.linalg.det(rotation))
    phases = np.angle((rotation.T @ square @ rotation).diagonal()) / 2
    phases[0] -= phases.sum()
    strengths = _MAGIC_SIGNS @ phases / 4
    # exp(iπ/2 XX) is local, and so are its kin.
    strengths -= np.round(strengths / (np.pi / 2)) * np.pi / 2
    return strengths, _MAGIC @ rotation.T @ _MAGIC.conj().T


def _interaction(x: float, y: float, z: float, a: Any, b: Any) -> list[Gate]:
    """exp(i(x XX + y YY + z ZZ)), up to one-qubit gates after it."""
    if x == y == z == 0:
        return []
    if x == y == 0 and abs(abs(z) - np.pi / 4) < _ROUNDING:
        return [Gate.cz(a, b)]
    # CNOT sends XX to XI, ZZ to IZ and YY to -XZ; CZ sends XZ on to XI.
    end = [Gate(_exp(x, _X), (a,)), Gate(_exp(z, _Z), (b,)), *_cnot(a, b)]
    if y == 0:
        return [*_cnot(a, b), *end]
    cnot_then_cz = [Gate(_S.conj(), (b,)), *_cnot(a, b), Gate(_S, (b,)), Gate(_S, (a,))]
    return [*cnot_then_cz, Gate(_exp(-y, _X), (a,)), Gate.cz(a, b), *end]


def _local_pair(matrix: Complexes, a: Any, b: Any) -> list[Gate] | None:
    first, second = _split(matrix, a, b)
    return [first, second] if _negligible(np.kron(first.matrix, second.matrix) - matrix) else None


def _split(matrix: Complexes, a: Any, b: Any) -> list[Gate]:
    """The two factors of the nearest tensor product."""
    left, _, right = np.linalg.svd(matrix.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    factors = math.sqrt(2) * np.array([left[:, 0], right[0]]).reshape(2, 2, 2)
    return [Gate(factors[0], (a,)), Gate(factors[1], (b,))]


def _product(gates: Sequence[Gate], first: Any) -> Complexes:
    """The matrix of gates on two qubits, of which `first` is the more significant."""
    total = np.eye(4, dtype=complex)
    for gate in gates:
        if gate.name == "cz":
            total = gate.matrix @ total
        else:
            pair = (gate.matrix, _I) if gate.qubits == (first,) else (_I, gate.matrix)
            total = np.kron(*pair) @ total
    return total


def _cnot(control: Any, target: Any) -> list[Gate]:
    return [Gate(_H, (target,)), Gate.cz(control, target), Gate(_H, (target,))]


def _exp(angle: float, pauli: Complexes) -> Complexes:
    return math.cos(angle) * _I + 1j * math.sin(angle) * pauli


def _eigenbasis(normal: Complexes) -> tuple[Complexes, Complexes]:
    """The Schur form keeps the eigenvectors orthogonal where eigenvalues repeat."""
    from scipy.linalg import schur

    triangle, basis = schur(normal, output="complex")
    return triangle.diagonal(), basis


def _negligible(array: AnyArray) -> bool:
    return bool(np.abs(array).max() < _ROUNDING)
