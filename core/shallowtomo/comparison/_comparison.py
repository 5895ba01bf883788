"""The result of `compare` and `benchmark`."""

import json
from typing import Any

from shallowtomo._arrays import Complexes, frozen
from shallowtomo._files import FilePath, require_writable, write_text
from shallowtomo.comparison import _display, _export
from shallowtomo.comparison._findings import Findings
from shallowtomo.comparison._scores import Scores
from shallowtomo.data import Calibration, Dataset
from shallowtomo.hooks._registry import render_html


class Comparison:
    """Devices' states or processes, side by side. It prints as tables, and shows in a notebook.

    >>> import shallowtomo as st
    >>> plan, target = st.pauli_plan(1), [0.6, 0.8j]
    >>> data = {"a": st.simulate(plan, [1, 0], seed=1), "b": st.simulate(plan, target, seed=2)}
    >>> comparison = st.compare(data, target)
    >>> comparison
    <Comparison of 'b', 'a' on 1 qubit>
    >>> print(comparison.verdict)
    b has the highest fidelity, significantly above a.
    """

    def __init__(self, findings: Findings) -> None:
        self._found = findings

    @property
    def raw(self) -> Scores:
        """The figures as measured, errors of the measurement included.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}).raw
        <Scores of 'a'>
        """
        return self._found.raw

    @property
    def calibrated(self) -> Scores | None:
        """The figures of the devices that have a calibration, with it. None if none has.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}, calibration={"a": st.Calibration([(0, 0)])}).calibrated
        <Scores of 'a'>
        """
        return self._found.calibrated

    @property
    def scores(self) -> Scores:
        """What the ranking rests on: `calibrated` if it covers every device, else `raw`.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}).scores.names
        ['a']
        """
        return self._found.scores

    @property
    def ranking(self) -> list[str]:
        """The names by fidelity, highest first. Empty if there is no target.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}, [1, 0]).ranking
        ['a']
        """
        return self._found.ranking

    @property
    def verdict(self) -> str:
        """Which device is best, and whether the data can tell, in one sentence.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}).verdict
        'With no target there is no ranking.'
        """
        return _display.verdict(self._found)

    @property
    def num_qubits(self) -> int:
        """How many qubits are compared.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}).num_qubits
        1
        """
        return self._found.num_qubits

    @property
    def target(self) -> Complexes | None:
        """The intended state, as a vector or a density matrix.

        For a process it is the unit-trace Choi state. For the data of a `fidelity_plan` it is None.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}, [1, 0]).target
        array([1.+0.j, 0.+0.j])
        """
        return None if self._found.target is None else frozen(self._found.target)

    @property
    def level(self) -> float:
        """The confidence of the intervals shown, and of significance.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}, level=0.9).level
        0.9
        """
        return self._found.level

    @property
    def datasets(self) -> dict[str, Dataset]:
        """All that was counted, by a device that failed too. Save these: the rest follows.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}).datasets["a"] is data
        True
        """
        return dict(self._found.datasets)

    @property
    def calibrations(self) -> dict[str, Calibration]:
        """The calibrations that were given or measured.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}, calibration={"a": st.Calibration([(0, 0)])}).calibrations
        {'a': <Calibration: 1 qubit, mean readout error 0%>}
        """
        return dict(self._found.calibrations)

    @property
    def failures(self) -> dict[str, str]:
        """What went wrong, for each device that lacks its figures or its calibration.

        >>> import shallowtomo as st
        >>> st.benchmark([1, 0], ["builtin"], st.pauli_plan(1)).failures
        {}
        """
        return dict(self._found.failures)

    @property
    def warnings(self) -> list[str]:
        """The reasons for doubt that were met on the way.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}).warnings
        []
        """
        return list(self._found.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Every figure, with the plans and the provenance, as JSON data.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}, [1, 0]).to_dict()["raw"]["fidelity"]["a"]["value"]
        1.0
        """
        return _export.as_dict(self._found)

    def to_dataframe(self) -> Any:
        """The rows of `save_csv` as a pandas table.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}, [1, 0]).to_dataframe()["quantity"].tolist()
        ['fidelity', 'purity']
        """
        return _export.as_frame(self._found)

    def save_json(self, path: FilePath) -> None:
        """Write `to_dict()` to a file.

        >>> import tempfile
        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     st.compare({"a": data}).save_json(f"{folder}/figures.json")
        """
        write_text(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")

    def save_csv(self, path: FilePath) -> None:
        """Write a row for each figure. A name that a spreadsheet would run gets a leading '.

        >>> import tempfile
        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     st.compare({"a": data}).save_csv(f"{folder}/figures.csv")
        """
        write_text(path, _export.as_csv(self._found))

    def save_html(self, path: FilePath) -> None:
        """Write the report: one page that works offline. It needs the extra "report".

        >>> import tempfile
        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     st.compare({"a": data}, [1, 0]).save_html(f"{folder}/report.html")
        """
        require_writable(path)
        write_text(path, render_html(self))

    def __repr__(self) -> str:
        names = ", ".join(map(repr, self.scores.names)) or "nothing"
        failed = f", {len(self._found.failures)} failed" if self._found.failures else ""
        qubits = f"{self.num_qubits} qubit{'s' * (self.num_qubits > 1)}"
        return f"<Comparison of {names} on {qubits}{failed}>"

    def __str__(self) -> str:
        return _display.as_text(self._found)

    def _repr_html_(self) -> str:
        return _display.as_html(self._found)
