"""A reconstructed process."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes, Reals, frozen
from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath, require_writable, write_text
from shallowtomo._html import html_table
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.fits import GoodnessOfFit
from shallowtomo.estimators.processes._channel import Channel, transfer_matrix
from shallowtomo.estimators.processes._choi import ChoiCounts, wires_of
from shallowtomo.estimators.processes._error import ErrorChannel, error_channel
from shallowtomo.estimators.processes._linear import ChoiEstimator
from shallowtomo.estimators.processes._targets import process_target
from shallowtomo.estimators.quantities import state_fidelity
from shallowtomo.estimators.transforms import to_coefficients, to_matrix
from shallowtomo.hooks import _registry
from shallowtomo.hooks._registry import render_page, render_plot
from shallowtomo.targets import as_state, measured_names, vector_if_pure


class ProcessReconstruction:
    """What `reconstruct_process` and `process_tomography` return. Its arrays are read-only.

    The first input, and the first output, is the most significant in every array. The process
    preserves the trace, and is completely positive unless the method is "linear".

    >>> import shallowtomo as st
    >>> data = st.simulate(st.process_plan(1), [[0, 1], [1, 0]], exact=True)
    >>> st.reconstruct_process(data).ptm.diagonal().round(6).tolist()
    [1.0, 1.0, -1.0, -1.0]
    """

    def __init__(
        self,
        data: Dataset,
        group: int | None,
        calibration: Calibration | None,
        method: str,
        channel: Channel | Reals,
        converged: bool,
        goodness: GoodnessOfFit | Callable[[], GoodnessOfFit],
    ) -> None:
        self._data = data
        self._group = group
        self._calibration = calibration
        self._method = method
        self._channel = channel
        self._converged = converged
        self._goodness = goodness
        self._wires = wires_of(data, group)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickling and copying forget that an array was read-only."""
        for name, value in state.items():
            vars(self)[name] = frozen(value) if isinstance(value, np.ndarray) else value

    def __repr__(self) -> str:
        doubt = "" if self._converged else ", not converged"
        if isinstance(self._goodness, GoodnessOfFit) and not self._goodness.acceptable:
            doubt += ", poor fit"
        n, m = self.num_inputs, self.num_outputs
        size = f"{n} qubit{'s' * (n > 1)}" + f" to {m}" * (n != m)
        return (
            f"<ProcessReconstruction of {size} by {self._method!r} from "
            f"{self._data.total_shots:,} shots{doubt}>"
        )

    def _repr_html_(self) -> str:
        rows = [
            ("inputs", " ".join(self.inputs)),
            ("outputs", " ".join(self.outputs)),
            ("counts", f"{self._data.total_shots:,} shots in {len(self._data.plan):,} circuits"),
            ("method", self._method + ", not converged" * (not self._converged)),
            ("calibration", "none" if self._calibration is None else repr(self._calibration)),
        ]
        if isinstance(fit := self._goodness, GoodnessOfFit):
            rows.append(("fit", f"{fit.verdict}: {str(fit).removeprefix(f'{fit.verdict}: ')}"))
        return html_table("Reconstructed process", rows, header=False)

    @property
    def data(self) -> Dataset:
        """The counts. Save them: every estimate can be made again from them."""
        return self._data

    @property
    def group(self) -> int | None:
        """Which of the gates that were measured side by side, as `group=` of every estimator."""
        return self._group

    @property
    def calibration(self) -> Calibration | None:
        """The one that corrected it, if any."""
        return self._calibration

    @property
    def inputs(self) -> tuple[str, ...]:
        """The labels of the input qubits, as text, in the order of the arrays."""
        return tuple(measured_names(self._data)[q] for q in self._wires[0])

    @property
    def outputs(self) -> tuple[str, ...]:
        """The labels of the output qubits, as text, in the order of the arrays."""
        return tuple(measured_names(self._data)[q] for q in self._wires[1])

    @property
    def num_inputs(self) -> int:
        """How many qubits go in."""
        return len(self._wires[0])

    @property
    def num_outputs(self) -> int:
        """How many qubits come out."""
        return len(self._wires[1])

    @property
    def method(self) -> str:
        """What ran, as `Reconstruction.method` names it."""
        return self._method

    @property
    def converged(self) -> bool:
        """False if a likelihood fit stopped short of its maximum."""
        return self._converged

    @property
    def goodness_of_fit(self) -> GoodnessOfFit:
        """Whether one process explains the counts. After a linear method, reading it runs a fit."""
        if callable(self._goodness):
            self._goodness = self._goodness()
        return self._goodness

    @cached_property
    def choi(self) -> Complexes:
        """Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|): input ⊗ output, with the trace 2^num_inputs."""
        if isinstance(self._channel, Channel):
            return frozen(self._channel.choi())
        return frozen(to_matrix(self._channel * (1 << self.num_inputs)))

    @cached_property
    def ptm(self) -> Reals:
        """The Pauli transfer matrix, which takes the input's Tr ρP to the output's.

        Rows are outputs, and both axes are in the order of itertools.product("IXYZ", repeat=n).
        """
        d = 1 << self.num_inputs
        known = self._channel
        coefficients = to_coefficients(self.choi) / d if isinstance(known, Channel) else known
        return frozen(transfer_matrix(coefficients, d))

    @cached_property
    def kraus(self) -> Complexes:
        """Orthogonal operators K with Λ(ρ) = Σ K ρ K†, the weightiest first, as one array."""
        if not isinstance(self._channel, Channel):
            raise InputError(
                "The method 'linear' gives no completely positive map, and so no Kraus operators. "
                "Use 'lstsq', which projects it, or 'auto'."
            )
        return frozen(self._channel.kraus())

    def apply(self, state: object) -> Complexes:
        """The density matrix that comes out, for a vector, a matrix or any framework's state.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.process_plan(1), [[0, 1], [1, 0]], exact=True)
        >>> st.reconstruct_process(data).apply([1, 0]).diagonal().real.round(6).tolist()
        [0.0, 1.0]
        """
        known = as_state(state)
        if len(known) != 1 << self.num_inputs:
            raise InputError(
                f"The process takes {self.num_inputs} qubits, but the state has "
                f"{len(known).bit_length() - 1}."
            )
        return to_matrix(self.ptm @ to_coefficients(known))

    def fidelity(self, target: object) -> float:
        """The process fidelity of this fit to a unitary, a circuit or any channel.

        A fit gives a biased figure. To publish one, use `st.process_fidelity(result.data, target)`,
        which is unbiased and has an error bar.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.process_plan(1), [[1, 0], [0, 1j]], exact=True)
        >>> round(st.reconstruct_process(data).fidelity([[1, 0], [0, 1]]), 6)
        0.5
        """
        known, d = process_target(target, self._data, self._group), 1 << self.num_inputs
        if known.ndim == 2:
            return float(state_fidelity(self.choi / d, known))
        return float(np.vdot(known, self.choi @ known).real / d)

    def target_ptm(self, target: object) -> Reals:
        """The transfer matrix of a unitary, a circuit or a channel, to lay beside `ptm`.

        >>> import shallowtomo as st
        >>> result = st.reconstruct_process(st.simulate(st.process_plan(1), [[0, 1], [1, 0]], 1))
        >>> bool(abs(result.ptm - result.target_ptm([[0, 1], [1, 0]])).max() < 0.1)
        True
        """
        known = process_target(target, self._data, self._group)
        return transfer_matrix(to_coefficients(known), 1 << self.num_inputs)

    def error(self, target: object) -> ErrorChannel:
        """What the process does after a unitary target, as a rotation and noise.

        >>> import shallowtomo as st
        >>> flips = [[[0.8, 0], [0, 0.8]], [[0, 0.6], [0.6, 0]]]
        >>> result = st.reconstruct_process(st.simulate(st.process_plan(1), flips, exact=True))
        >>> round(result.error([[1, 0], [0, 1]]).incoherent["X"], 6)
        0.36
        """
        known = vector_if_pure(process_target(target, self._data, self._group))
        if known is None or self.num_inputs != self.num_outputs:
            raise InputError(
                f"An error channel needs a unitary target, got {show(target)} for a process of "
                f"{self.num_inputs} qubits to {self.num_outputs}. Compare ptm with target_ptm."
            )
        d = 1 << self.num_inputs
        variance = ChoiEstimator(ChoiCounts(self._data, self._group, None)).variances.mean()
        return error_channel(self.choi, known.reshape(d, d).T * math.sqrt(d), float(variance))

    def to(self, framework: str) -> Any:
        """The process as that framework holds a channel, in its own qubit order.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.process_plan(1), [[0, 1], [1, 0]], seed=1)
        >>> type(st.reconstruct_process(data).to("qiskit")).__name__
        'Choi'
        """
        adapter = _registry.load(_registry.named(framework))
        return adapter.export_channel(list(self.kraus.copy()))

    def plot(self, target: object = None) -> Any:
        """A matplotlib figure of the transfer matrix, and of its error against any `target`.

        It needs the extra "report".

        >>> import shallowtomo as st
        >>> data = st.simulate(st.process_plan(1), [[0, 1], [1, 0]], seed=1)
        >>> figure = st.reconstruct_process(data).plot([[0, 1], [1, 0]])
        """
        return render_plot(self, target)

    def save_html(self, path: FilePath, target: object = None) -> None:
        """Write `plot` and the figures as one page that works offline. It needs the extra "report".

        >>> import tempfile
        >>> import shallowtomo as st
        >>> data = st.simulate(st.process_plan(1), [[0, 1], [1, 0]], seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     st.reconstruct_process(data).save_html(f"{folder}/gate.html", [[0, 1], [1, 0]])
        """
        require_writable(path)
        write_text(path, render_page(self, target))
