"""A reconstructed state."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes, Reals, frozen
from shallowtomo._limits import require_memory
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.fits._goodness import GoodnessOfFit
from shallowtomo.estimators.numerics import Spectrum, all_eigenpairs
from shallowtomo.estimators.quantities import state_fidelity
from shallowtomo.estimators.transforms import to_coefficients, to_matrix
from shallowtomo.estimators.uncertainty import matrix_stderr
from shallowtomo.hooks._registry import export_state
from shallowtomo.targets import Positions, target_state


class Reconstruction:
    """What `reconstruct` and `tomography` return. Its arrays are read-only.

    Qubit 0 is the most significant in every array. Each is computed when it is first read.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.pauli_plan(1), [0.6, 0.8j], exact=True)
    >>> result = st.reconstruct(data)
    >>> (result.pauli_coefficients.round(6) + 0).tolist()
    [1.0, 0.0, 0.96, -0.28]
    """

    def __init__(
        self,
        data: Dataset,
        qubits: tuple[int, ...] | None,
        calibration: Calibration | None,
        method: str,
        state: Spectrum | Reals,
        converged: bool,
        goodness: GoodnessOfFit | Callable[[], GoodnessOfFit],
    ) -> None:
        self._data = data
        self._qubits = qubits
        self._calibration = calibration
        self._method = method
        self._state = state
        self._converged = converged
        self._goodness = goodness

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickling and copying forget that an array was read-only."""
        for name, value in state.items():
            vars(self)[name] = frozen(value) if isinstance(value, np.ndarray) else value

    def __repr__(self) -> str:
        doubt = "" if self._converged else ", not converged"
        if isinstance(self._goodness, GoodnessOfFit) and not self._goodness.acceptable:
            doubt += ", poor fit"
        return (
            f"<Reconstruction of {self.num_qubits} qubit{'s' * (self.num_qubits > 1)} by "
            f"{self._method!r} from {self._data.total_shots:,.0f} shots{doubt}>"
        )

    @property
    def data(self) -> Dataset:
        """The counts. Save them: every estimate can be made again from them."""
        return self._data

    @property
    def qubits(self) -> tuple[int, ...]:
        """The positions in the plan of the qubits that this state describes."""
        return Positions(self._qubits or range(self._data.num_qubits))

    @property
    def num_qubits(self) -> int:
        """How many qubits this state describes."""
        return len(self.qubits)

    @property
    def method(self) -> str:
        """What ran. "auto" gives "mle+held-out", "mle+floor", "mle" or "lstsq+shrinkage"."""
        return self._method

    @property
    def converged(self) -> bool:
        """False if a likelihood fit stopped short of its maximum."""
        return self._converged

    @cached_property
    def density_matrix(self) -> Complexes:
        """The d × d matrix. It has trace 1, and is positive unless the method is "linear"."""
        require_memory(
            16 * 4.0**self.num_qubits,
            f"The density matrix of {self.num_qubits} qubits",
            "fidelity() and eigenvalues work without it.",
        )
        state = self._state
        return frozen(state.matrix() if isinstance(state, Spectrum) else to_matrix(state))

    @cached_property
    def pauli_coefficients(self) -> Reals:
        """Tr(ρP) for all 4^n Paulis, in the order of itertools.product("IXYZ", repeat=n)."""
        state = self._state
        return frozen(state.coefficients() if isinstance(state, Spectrum) else state)

    @cached_property
    def eigenvalues(self) -> Reals:
        """All d eigenvalues, largest first."""
        if isinstance(self._state, Spectrum):
            return frozen(self._state.eigenvalues)
        return frozen(all_eigenpairs(self._state, lambda _: 1)[0])

    @cached_property
    def standard_errors(self) -> Complexes:
        """The error bars of the matrix elements: of Re ρ in its real part, of Im ρ in the other.

        They are those of least squares without positivity. A fit scatters less, but is biased.
        For "linear" and "projected" on a random plan they include the error of its draw.
        """
        return frozen(matrix_stderr(self._data, self._method, self._calibration, self._qubits))

    @property
    def goodness_of_fit(self) -> GoodnessOfFit:
        """Whether one state explains the counts. After a linear method, reading it runs a fit."""
        if callable(self._goodness):
            self._goodness = self._goodness()
        return self._goodness

    def fidelity(self, target: object) -> float:
        """The (squared) fidelity of this matrix to a state or a circuit of any framework.

        A matrix that is forced to be positive gives a biased figure. To publish a fidelity, use
        `st.fidelity(result.data, target)`, which is unbiased and has an error bar.
        """
        known = target_state(target, self._data, self._qubits)
        state = self._state
        if known.ndim == 2:
            return float(state_fidelity(self.density_matrix, known))
        if not isinstance(state, Spectrum):
            return float(state @ to_coefficients(known) / len(known))
        overlaps = np.abs(known.conj() @ state.vectors) ** 2
        return float(overlaps @ (state.values - state.floor) + state.floor)

    def to(self, framework: str) -> Any:
        """The state as that framework holds a density matrix, in its own qubit order."""
        return export_state(framework, self.density_matrix.copy())
