"""One setting of a plan, as users see it."""

from shallowtomo.clifford import CZ, WORDS, Circuits, draw_circuit, pauli_label


class Setting:
    """A circuit after which every qubit is read out. It comes from `plan[i]`, and prints as one.

    >>> import shallowtomo as st
    >>> print(st.pauli_plan(2)[1])
    q0: ──H──M  +XI
    q1: ─S†H─M  +IY
    """

    def __init__(self, circuits: Circuits, index: int, shots: int) -> None:
        self._circuits = circuits
        self._index = index
        self._shots = shots

    @property
    def gates(self) -> tuple[tuple[str, tuple[int, ...]], ...]:
        """The gates in time order, each as its OpenQASM name and its qubits.

        The only two-qubit gate is "cz". An "sdg" and the "h" after it are one rotation: they are
        counted, and compiled for a device, as one gate.

        >>> import shallowtomo as st
        >>> st.pauli_plan(2)[1].gates
        (('h', (0,)), ('sdg', (1,)), ('h', (1,)))
        """
        gates: list[tuple[str, tuple[int, ...]]] = []
        for code, a, b in self._circuits[self._index].tolist():
            gates += [("cz", (a, b))] if code == CZ else [(name, (a,)) for name in WORDS[code]]
        return tuple(gates)

    @property
    def paulis(self) -> tuple[str, ...]:
        """The signed Pauli that each outcome bit measures. A bit of 0 is its eigenvalue +1.

        >>> import shallowtomo as st
        >>> st.pauli_plan(2)[1].paulis
        ('+XI', '+IY')
        """
        n = self._circuits.num_qubits
        x, z, signs = (part[self._index].tolist() for part in self._circuits.generators)
        return tuple("+-"[signs >> (n - 1 - j) & 1] + pauli_label(x[j], z[j], n) for j in range(n))

    @property
    def shots(self) -> int:
        """The shots planned for this setting.

        >>> import shallowtomo as st
        >>> st.pauli_plan(2, shots=100)[1].shots
        100
        """
        return self._shots

    def _identity(self) -> tuple[int, bytes, int]:
        return self._circuits.num_qubits, self._circuits[self._index].tobytes(), self._shots

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Setting):
            return NotImplemented
        return self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return f"<Setting: {' '.join(self.paulis)}, {self._shots:,} shot{'s' * (self._shots != 1)}>"

    def __str__(self) -> str:
        return draw_circuit(self._circuits.num_qubits, self._circuits[self._index], self.paulis)
