"""A reconstructed state."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes, Reals, frozen
from shallowtomo._files import FilePath, require_writable, write_text
from shallowtomo._html import data_frame, html_table
from shallowtomo._limits import require_memory
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.fits._auto import goodness_of_counts
from shallowtomo.estimators.fits._goodness import GoodnessOfFit
from shallowtomo.estimators.fits._observe import is_clifford_counts
from shallowtomo.estimators.local import MeasuredState, measured_state, stderr_of
from shallowtomo.estimators.numerics import Spectrum, all_eigenpairs
from shallowtomo.estimators.quantities import state_fidelity
from shallowtomo.estimators.transforms import to_coefficients, to_matrix
from shallowtomo.estimators.uncertainty import matrix_stderr
from shallowtomo.hooks._registry import export_state, render_page, render_plot
from shallowtomo.targets import Positions, target_state, vector_if_pure

MATRIX_TITLE = "Density matrix, with qubit 0 leftmost"
_SHOWN_QUBITS = 3  # A wider matrix does not fit a screen as numbers.
_SHOWN_EIGENVALUES = 6
_ROW_BYTES = 120  # A label as a Python string, three numbers, and their copies.
_QUICK_QUBITS = 8  # Up to here, diagonalising takes no time that one would notice.


def fit_in_words(fit: GoodnessOfFit) -> str:
    return f"{fit.verdict}: {str(fit).removeprefix(f'{fit.verdict}: ')}"


def matrix_rows(matrix: Complexes) -> list[list[str]]:
    """A small density matrix as a table of text, headed by its basis states."""
    names = [f"{index:0{len(matrix).bit_length() - 1}b}" for index in range(len(matrix))]
    cells = [[f"{z.real: z.3f}{z.imag:+z.3f}j" for z in row] for row in matrix]
    header = ["", *(f" {name}" for name in names)]
    return [header, *([name, *row] for name, row in zip(names, cells, strict=True))]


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
        converged: bool = True,
        goodness: GoodnessOfFit | None = None,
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
        if self._goodness is not None and not self._goodness.acceptable:
            doubt += ", poor fit"
        return (
            f"<Reconstruction of {self.num_qubits} qubit{'s' * (self.num_qubits > 1)} by "
            f"{self._method!r} from {self._data.total_shots:,.0f} shots{doubt}>"
        )

    def _repr_html_(self) -> str:
        """Nothing is fitted or diagonalised at length just to be shown."""
        rows = [
            ("qubits", " ".join(map(str, self.qubits))),
            ("counts", f"{self._data.total_shots:,.0f} shots in {len(self._data.plan):,} settings"),
            ("method", self._method + ", not converged" * (not self._converged)),
            ("calibration", "none" if self._calibration is None else repr(self._calibration)),
        ]
        if isinstance(self._state, Spectrum) or self.num_qubits <= _QUICK_QUBITS:
            values = [f"{value:z.4f}" for value in self.eigenvalues[:_SHOWN_EIGENVALUES]]
            more = " …" * (len(self.eigenvalues) > len(values))
            rows.append(("eigenvalues", " ".join(values) + more))
        if self._goodness is not None:
            rows.append(("fit", fit_in_words(self._goodness)))
        tables = html_table("Reconstructed state", rows, header=False)
        if self.num_qubits <= _SHOWN_QUBITS:
            tables += html_table(MATRIX_TITLE, matrix_rows(self.density_matrix))
        return tables

    @property
    def calibration(self) -> Calibration | None:
        """The calibration whose errors were taken out, if one was given."""
        return self._calibration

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
        return len(self._qubits) if self._qubits else self._data.num_qubits

    @property
    def method(self) -> str:
        """What ran. "auto" gives "mle+held-out", "mle+floor" or another such name."""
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
        if is_clifford_counts(self._data):
            return frozen(matrix_stderr(self._data, self._method, self._calibration, self._qubits))
        state = measured_state(self._data, self._calibration, self.qubits)
        assert isinstance(state, MeasuredState)
        squares = sum(to_matrix(error).view(np.float64) ** 2 for error in state.errors())
        return frozen(np.sqrt(squares).view(np.complex128))

    @property
    def goodness_of_fit(self) -> GoodnessOfFit:
        """Whether one state explains the counts. After a linear method, reading it runs a fit."""
        if self._goodness is None:
            self._goodness = goodness_of_counts(self._data, self._qubits, self._calibration)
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

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each Pauli, in the order of `pauli_coefficients`.

        `coefficient` is that of this state. `measured` is the estimate straight from the counts,
        with its `stderr`. Both are NaN for a Pauli that no setting measured.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [0.6, 0.8j], seed=1)
        >>> list(st.reconstruct(data).to_dataframe().columns)
        ['pauli', 'coefficient', 'measured', 'stderr']
        """
        n = self.num_qubits
        require_memory(_ROW_BYTES * 4.0**n, f"A table of 4^{n} Paulis", "Use pauli_coefficients.")
        counted = measured_state(self._data, self._calibration, self._qubits)
        known = counted.measured()
        return data_frame(
            {
                "pauli": list(map("".join, itertools.product("IXYZ", repeat=n))),
                "coefficient": self.pauli_coefficients,
                "measured": np.where(known, counted.means, np.nan),
                "stderr": np.where(known, stderr_of(counted), np.nan),
            }
        )

    def plot(self, target: object = None) -> Any:
        """A matplotlib figure of the matrix, the largest Pauli coefficients and the spectrum.

        `target` is a state or a circuit to draw it against. It needs the extra "report".

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [0.6, 0.8j], seed=1)
        >>> figure = st.reconstruct(data).plot([0.6, 0.8j])
        """
        return render_plot(self, self._known(target))

    def save_html(self, path: FilePath, target: object = None) -> None:
        """Write `plot` and the figures as one page that works offline. It needs the extra "report".

        >>> import tempfile
        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [0.6, 0.8j], seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     st.reconstruct(data).save_html(f"{folder}/state.html", target=[0.6, 0.8j])
        """
        require_writable(path)
        write_text(path, render_page(self, self._known(target)))

    def _known(self, target: object) -> Complexes | None:
        if target is None:
            return None
        state = target_state(target, self._data, self._qubits)
        vector = vector_if_pure(state)
        return state if vector is None else vector
