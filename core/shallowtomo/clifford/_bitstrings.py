"""Outcomes and masks as integers whose most significant bit is qubit 0, at any width.

Up to `WORD_QUBITS` they are uint64. Wider ones are Python ints in an array of objects.
"""

from typing import Any

import numpy as np

from shallowtomo._arrays import AnyArray, Bytes
from shallowtomo._limits import WORD_QUBITS


def outcome_type(num_qubits: int) -> Any:
    return np.uint64 if num_qubits <= WORD_QUBITS else object


def packed(outcomes: AnyArray, num_qubits: int) -> Bytes:
    """Each outcome as big-endian bytes."""
    size = -(-num_qubits // 8)
    if outcomes.dtype == object:
        joined = b"".join([int(outcome).to_bytes(size) for outcome in outcomes.tolist()])
        return np.frombuffer(joined, dtype=np.uint8).reshape(-1, size)
    words = outcomes.astype(">u8").view(np.uint8).reshape(-1, 8)
    return words[:, 8 - size :] if size <= 8 else np.pad(words, ((0, 0), (size - 8, 0)))


def unpacked(rows: Bytes) -> AnyArray:
    """The inverse of `packed`."""
    count, size = rows.shape
    if size > 8:
        joined = rows.tobytes()
        values = (int.from_bytes(joined[at : at + size]) for at in range(0, len(joined), size))
        return np.fromiter(values, dtype=object, count=count)
    words = np.zeros((count, 8), dtype=np.uint8)
    words[:, 8 - size :] = rows
    return words.view(">u8").ravel().astype(np.uint64)


def bits_of(outcomes: AnyArray, num_qubits: int) -> Bytes:
    """A row of bits for each outcome, qubit 0 first."""
    return np.unpackbits(packed(outcomes, num_qubits), axis=1)[:, -num_qubits:]


def outcomes_of(bits: AnyArray) -> AnyArray:
    """The outcome of each row of bits."""
    count, num_qubits = bits.shape
    padded = np.zeros((count, num_qubits + -num_qubits % 8), dtype=np.uint8)
    padded[:, -num_qubits:] = bits
    return unpacked(np.packbits(padded).reshape(count, padded.shape[1] // 8))
