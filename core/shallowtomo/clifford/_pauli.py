"""Paulis as two words of bits.

(x, z) stands for the Hermitian operator i^|x&z| X^x Z^z. Qubit 0 is the most significant bit.
"""

from shallowtomo._checks import show
from shallowtomo._errors import InputError

_X_BITS = str.maketrans("IXYZ", "0110")
_Z_BITS = str.maketrans("IXYZ", "0011")


def parse_pauli(label: object, num_qubits: int) -> tuple[int, int]:
    """The (x, z) of a label such as "XIZ", with qubit 0 leftmost."""
    if not isinstance(label, str) or len(label) != num_qubits or label.upper().strip("IXYZ"):
        raise InputError(
            f"A Pauli label on {num_qubits} qubits needs exactly {num_qubits} letters from "
            f"I, X, Y and Z, got {show(label)}."
        )
    letters = label.upper()
    return int(letters.translate(_X_BITS), 2), int(letters.translate(_Z_BITS), 2)


def pauli_label(x: int, z: int, num_qubits: int) -> str:
    return "".join(
        "IXZY"[(x >> bit & 1) | (z >> bit & 1) << 1] for bit in reversed(range(num_qubits))
    )


def label_at(index: int, num_qubits: int) -> str:
    """The Pauli at this place in IXYZ order."""
    return "".join("IXYZ"[index >> 2 * place & 3] for place in reversed(range(num_qubits)))
