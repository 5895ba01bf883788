"""The neutral gate: the bridge between frameworks, and the input of native compilation."""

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
