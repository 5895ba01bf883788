"""The neutral gate: the bridge between frameworks, and the input of native compilation."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes, frozen
from shallowtomo.clifford import _gates

_CZ = frozen(np.diag([1, 1, 1, -1 + 0j]))
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Gate:
    """A unitary `matrix` on `qubits`, of which the first is the most significant.

    The qubits are a framework's own labels. `name` is "cz" for `Gate.cz`, and is otherwise free
    for a runner to mark its native entangling gate. A global phase has no meaning.

    >>> import numpy as np
    >>> from shallowtomo.hooks import Gate
    >>> Gate(np.diag([1, 1j]), ("a",)).word
    ('s',)
    """

    matrix: Complexes
    qubits: tuple[Any, ...]
    name: str = ""

    @classmethod
    def cz(cls, a: Any, b: Any) -> "Gate":
        """The controlled-Z gate.

        >>> from shallowtomo.hooks import Gate
        >>> Gate.cz(0, 1).name
        'cz'
        """
        return cls(_CZ, (a, b), "cz")

    @cached_property
    def word(self) -> tuple[str, ...] | None:
        """A one-qubit Clifford as the fewest of h, s, sdg, x, y and z in time order, else None.

        >>> import numpy as np
        >>> from shallowtomo.hooks import Gate
        >>> Gate(np.array([[1, -1j], [1, 1j]]) / np.sqrt(2), (0,)).word
        ('sdg', 'h')
        """
        code = clifford_code(self.matrix) if len(self.qubits) == 1 else None
        return None if code is None else _gates.WORDS[code]


def clifford_code(matrix: Complexes) -> int | None:
    """Which one-qubit Clifford a 2×2 unitary is, up to its phase and rounding."""
    return _code_of(np.asarray(matrix, dtype=np.complex128).tobytes())


@lru_cache(maxsize=1024)
def _code_of(entries: bytes) -> int | None:
    matrix = np.frombuffer(entries, dtype=np.complex128).reshape(2, 2)
    overlaps = _gates.MATRICES.reshape(-1, 4).conj() @ np.ravel(matrix) / 2
    code = int(np.abs(overlaps).argmax())
    distance = np.abs(matrix - overlaps[code] * _gates.MATRICES[code]).max()
    return code if distance < _ROUNDING else None


def euler_angles(matrix: Complexes) -> tuple[float, float, float]:
    """(θ, φ, λ) such that a 2×2 unitary is Rz(φ) Ry(θ) Rz(λ), up to its phase.

    θ is in [0, π], and φ and λ in (-π, π]. φ is 0 if θ is 0 or π. An angle within rounding of a
    multiple of π/4 is that multiple exactly, since some devices refuse a wrong last digit.

    >>> import numpy as np
    >>> from shallowtomo.hooks import euler_angles
    >>> euler_angles(np.array([[1, 1], [1, -1]]) / np.sqrt(2)) == (np.pi / 2, 0, np.pi)
    True
    """
    special = np.asarray(matrix, dtype=complex) / np.sqrt(complex(np.linalg.det(matrix)))
    theta = _snapped(2 * math.atan2(abs(special[1, 0]), abs(special[1, 1])))
    half_sum, half_difference = float(np.angle(special[1, 1])), float(np.angle(special[1, 0]))
    if theta == 0:
        return theta, 0.0, _snapped(2 * half_sum)
    if theta == math.pi:
        return theta, 0.0, _snapped(-2 * half_difference)
    return theta, _snapped(half_sum + half_difference), _snapped(half_sum - half_difference)


def _snapped(angle: float) -> float:
    eighths = round(angle / (math.pi / 4))
    if abs(angle - eighths * math.pi / 4) < 10 * _ROUNDING:
        return ((eighths + 3) % 8 - 3) * math.pi / 4
    return math.remainder(angle, math.tau)
