"""The gates of every measurement circuit: the 24 single-qubit Cliffords, and CZ.

Stored plans hold these codes, so their meaning can never change. Code 4c + p is the gates of
`_AXIS_WORDS[c]`, in time order, followed by the Pauli "IXYZ"[p].
"""

import functools
import itertools

import numpy as np

from shallowtomo._arrays import Bytes, Complexes, Reals

IDENTITY = 0
X = 1
H = 4
Y_TO_Z = 12
CZ = 24

_AXIS_WORDS = ((), ("h",), ("s",), ("sdg", "h"), ("h", "s"), ("h", "s", "h"))
_NAMED = {
    "h": np.array([[1, 1], [1, -1]], dtype=complex) / np.sqrt(2),
    "s": np.diag([1, 1j]),
    "sdg": np.diag([1, -1j]),
    "x": np.array([[0, 1], [1, 0]], dtype=complex),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.diag([1, -1 + 0j]),
}


def _product(word: tuple[str, ...]) -> Complexes:
    return functools.reduce(lambda done, name: _NAMED[name] @ done, word, np.eye(2, dtype=complex))


MATRICES = np.array(
    [_product(axis + pauli) for axis in _AXIS_WORDS for pauli in ((), ("x",), ("y",), ("z",))]
)


def _codes(unitaries: Complexes) -> np.ndarray:
    """The code of each Clifford in a stack, whatever its global phase."""
    overlaps = np.abs(np.einsum("...ij,cij->...c", unitaries, MATRICES.conj()))
    return np.asarray(overlaps.argmax(axis=-1), dtype=np.uint8)


def _shortest_words() -> tuple[tuple[str, ...], ...]:
    words = [word for size in range(4) for word in itertools.product(_NAMED, repeat=size)]
    codes = _codes(np.array([_product(word) for word in words])).tolist()
    return tuple(words[codes.index(code)] for code in range(24))


def _pull_back_table() -> np.ndarray:
    paulis = np.array([np.eye(2), _NAMED["x"], _NAMED["z"], _NAMED["y"]])
    images = np.einsum("cji,pjk,ckl,qli->cpq", MATRICES.conj(), paulis, MATRICES, paulis).real
    return np.asarray(np.abs(images).argmax(axis=2) + 4 * (images.sum(axis=2) < 0), dtype=np.uint8)


THEN = _codes(MATRICES[None, :] @ MATRICES[:, None])
"""THEN[a, b] is gate a followed by gate b."""

INVERSE = _codes(MATRICES.conj().transpose(0, 2, 1))

WORDS = _shortest_words()
"""Each gate as the fewest of h, s, sdg, x, y and z, in time order."""

PULL_BACK = _pull_back_table()
"""PULL_BACK[g, x + 2z] is g† P g as x' + 2z', plus 4 if its sign is negative."""


AXIS_CODES = np.array([H, Y_TO_Z, IDENTITY], dtype=np.uint8)
"""The gates before a measurement of X, Y and Z."""

# Far above the rounding of a double, and far below what any number of shots resolves.
_SAME_GATE = 1e-9


def clifford_codes(unitaries: Complexes) -> Bytes | None:
    """The code of each unitary in a stack, or None unless they are all Cliffords."""
    flat = unitaries.reshape(-1, 2, 2)
    codes = np.empty(len(flat), dtype=np.uint8)
    step = 4096  # The first batch settles it for most plans that have other gates.
    for start in range(0, len(flat), step):
        part = flat[start : start + step]
        codes[start : start + step] = found = _codes(part)
        rest = part @ MATRICES[INVERSE[found]]
        if np.abs(rest - rest[:, :1, :1] * np.eye(2)).max() > _SAME_GATE:
            return None
    return codes.reshape(unitaries.shape[:-2])


def bloch_axes(unitaries: Complexes) -> Reals:
    """The unit vector (x, y, z) of U† Z U, for each unitary in a stack."""
    up, down = unitaries[..., 0, 0], unitaries[..., 0, 1]
    coherence = 2 * up * down.conj()
    return np.stack([coherence.real, coherence.imag, np.abs(up) ** 2 - np.abs(down) ** 2], axis=-1)
