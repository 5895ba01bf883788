"""The Paulis that a batch of circuits measures, followed backwards through their gates."""

import numpy as np

from shallowtomo._arrays import AnyArray, Bits, Bytes
from shallowtomo.clifford._gates import CZ, PULL_BACK

_ONE = np.uint64(1)


def _masks() -> Bits:
    """For each gate, words of all ones or all zeros that spell its action without a branch.

    The rows say: x' has x, x' has z, z' has x, z' has z, the sign flips with x, with z, with both,
    and the gate is a CZ. A CZ is the identity in the other rows.
    """
    of_x, of_z, of_y = np.vstack([PULL_BACK, np.arange(4)])[:, 1:].T
    is_cz = np.arange(len(of_x)) == len(PULL_BACK)
    bits = [
        of_x,
        of_z,
        of_x >> 1,
        of_z >> 1,
        of_x >> 2,
        of_z >> 2,
        (of_x ^ of_z ^ of_y) >> 2,
        is_cz,
    ]
    return (-(np.array(bits, dtype=np.int64) & 1)).view(np.uint64)


_MASKS = _masks()


class Tableaux:
    """For each of `count` circuits, n signed Paulis, which start as Z on each qubit.

    They are held by column: a word has one qubit's x or z bit of every Pauli.
    """

    def __init__(self, count: int, num_qubits: int) -> None:
        self._n = num_qubits
        self._origins = np.arange(count) * num_qubits
        self._x = np.zeros(count * num_qubits, dtype=np.uint64)
        self._z = np.tile(_ONE << np.arange(num_qubits, dtype=np.uint64)[::-1], count)
        self._signs = np.zeros(count, dtype=np.uint64)

    def pull_back(self, gates: Bytes) -> None:
        """Replace each Pauli P of circuit s by g† P g, where g is gates[s]."""
        xx, xz, zx, zz, flip_x, flip_z, flip_both, is_cz = _MASKS.take(gates[:, 0], axis=1)
        a, b = self._origins[: len(gates)] + gates[:, 1:].T
        x, z, other_x, other_z = self._x[a], self._z[a], self._x[b] & is_cz, self._z[b]
        flips = x & (flip_x ^ (z & flip_both) ^ (other_x & (z ^ other_z))) ^ (z & flip_z)
        self._signs[: len(gates)] ^= flips
        self._z[b] = other_z ^ (x & is_cz)  # First, since b is a for a single-qubit gate.
        self._x[a] = (x & xx) ^ (z & xz)
        self._z[a] = (x & zx) ^ (z & zz) ^ other_x

    def rows(self) -> tuple[Bits, Bits, Bits]:
        """The x and z of each circuit's Paulis, and their signs."""
        return self._transposed(self._x), self._transposed(self._z), self._signs

    def _transposed(self, columns: Bits) -> Bits:
        """Transpose every n×n matrix of bits, by swapping ever smaller off-diagonal squares."""
        size = 1 << (self._n - 1).bit_length()
        words = np.zeros((size, len(self._signs)), dtype=np.uint64)
        words[size - self._n :] = columns.reshape(-1, self._n).T
        width = size
        while width := width // 2:
            upper, lower = words.reshape(-1, 2, width, words.shape[1]).swapaxes(0, 1)
            low_halves = np.uint64((2**64 - 1) // (2**width + 1))
            swapped = (upper ^ lower >> np.uint64(width)) & low_halves
            upper ^= swapped
            lower ^= swapped << np.uint64(width)
        return words[size - self._n :].T


def measured_labels(gates: AnyArray, num_qubits: int) -> tuple[str, ...]:
    """The signed Pauli behind each output bit of one circuit, at any width."""
    letters = 2 * np.eye(num_qubits, dtype=np.uint8)  # By qubit and output, as x + 2z.
    negative = np.zeros(num_qubits, dtype=np.uint8)
    for code, a, b in gates[::-1].tolist():
        if code == CZ:
            negative ^= letters[a] & letters[b] & (letters[a] ^ letters[b]) >> 1 & 1
            letters[a] ^= (letters[b] & 1) << 1
            letters[b] ^= (letters[a] & 1) << 1
        else:
            images = PULL_BACK[code, letters[a]]
            letters[a] = images & 3
            negative ^= images >> 2
    rows = np.frombuffer(b"IXZY", dtype=np.uint8)[letters.T]
    return tuple(
        "+-"[sign] + row.tobytes().decode() for sign, row in zip(negative, rows, strict=True)
    )
