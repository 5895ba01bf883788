"""A list of measurement settings, each with its circuit and its shots."""

import numpy as np

from shallowtomo._arrays import Ints, frozen
from shallowtomo.clifford._circuits import Circuits
from shallowtomo.clifford._pauli import parse_pauli
from shallowtomo.plans._ensemble import Ensemble


class Plan:
    """The settings to measure. Made by `pauli_plan` and its kin, and never changed.

    >>> import shallowtomo as st
    >>> plan = st.pauli_plan(2, shots=100)
    >>> len(plan), plan.total_shots
    (9, 900)
    """

    def __init__(
        self, ensemble: Ensemble, circuits: Circuits, shots: Ints, seed: int | None = None
    ) -> None:
        self._ensemble = ensemble
        self._circuits = circuits
        self._shots = shots
        self._seed = seed

    def __len__(self) -> int:
        return len(self._circuits)

    @property
    def num_qubits(self) -> int:
        """How many qubits are measured."""
        return self._ensemble.num_qubits

    @property
    def shots(self) -> Ints:
        """The shots planned for each setting."""
        return frozen(self._shots)

    @property
    def total_shots(self) -> int:
        """The shots planned for all settings together."""
        return int(self._shots.sum())

    @property
    def _couplers(self) -> frozenset[tuple[int, int]]:
        """The pairs of qubits that some setting's CZ joins, the lower qubit first."""
        return self._circuits.couplers

    def shadow_eigenvalue(self, pauli: str) -> float:
        """m_P: the chance that a setting of this plan's ensemble measures the Pauli."""
        x, z = parse_pauli(pauli, self.num_qubits)
        return float(self._ensemble.eigenvalues(np.array([x | z], dtype=np.uint64))[0])
