"""The result of `suite` and `load_suite`."""

from collections.abc import Mapping
from typing import Any, TypeVar

from shallowtomo._files import FilePath, as_path, require_writable, write_text
from shallowtomo._html import data_frame
from shallowtomo.comparison._display import tables_as_html, tables_as_text
from shallowtomo.comparison._significance import Difference
from shallowtomo.comparison.suites._scoring import Key, SuiteFindings
from shallowtomo.comparison.suites._summary import (
    SUITE_COLUMNS,
    suite_document,
    suite_remarks,
    suite_rows,
    suite_tables,
    suite_verdict,
    widest_certified,
)
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.uncertainty import Estimate
from shallowtomo.hooks._registry import render_page, render_plot


class SuiteResult:
    """The suite's scores. It prints as tables, and shows in a notebook.

    A figure's key is a device's name and a test's: "ghz-8", "cluster-8", "random-4" or "gate-2".

    >>> import shallowtomo as st
    >>> result = st.suite({"a": "builtin"}, widths=2, error=0.1, seed=1)
    >>> result
    <SuiteResult of 'a' on up to 2 qubits>
    >>> round(result.fidelity["a", "ghz-2"], 1), result.entangled, result.failures
    (1.0, {'a': 2}, {})
    >>> result.datasets["a", "gate-2"].total_shots
    20736
    >>> result.to_dict()["devices"]["a"]["entangled"]["raw"]
    {'ghz': 2, 'cluster': 2}
    """

    def __init__(self, findings: SuiteFindings) -> None:
        self._found = findings

    @property
    def names(self) -> list[str]:
        """The devices."""
        return [record.name for record in self._found.records]

    @property
    def level(self) -> float:
        """The confidence of the intervals shown, of significance and of certification."""
        return self._found.level

    @property
    def fidelity(self) -> dict[tuple[str, str], Estimate]:
        """The unbiased fidelities, corrected for readout. The gate's is a process fidelity."""
        return _by_names(self._found.calibrated)

    @property
    def raw_fidelity(self) -> dict[tuple[str, str], Estimate]:
        """The same with no correction, so that they rest on no calibration."""
        return _by_names(self._found.raw)

    @property
    def entangled(self) -> dict[str, int]:
        """For each device, the most qubits certified as entangled all together, or 0.

        That takes a GHZ or cluster state with a `fidelity` above ½. The chance that any of a
        device's states is certified wrongly is at most 1 - `level`.
        """
        return {each.name: widest_certified(self._found, each) for each in self._found.records}

    @property
    def verdict(self) -> str:
        """`entangled` in one sentence."""
        return suite_verdict(self._found)

    @property
    def differences(self) -> list[Difference]:
        """Each pair of devices on each test, which is the `quantity`. All are adjusted together."""
        return list(self._found.differences)

    @property
    def datasets(self) -> dict[tuple[str, str], Dataset]:
        """All that was counted, by a test that did not finish too."""
        return {
            (record.name, trial.name): data
            for record in self._found.records
            for trial, data in (record.datasets | record.unfinished).items()
        }

    @property
    def calibrations(self) -> dict[tuple[str, str], Calibration]:
        """The readout errors of each test's qubits."""
        return {
            (record.name, trial.name): calibration
            for record in self._found.records
            for trial, calibration in record.calibrations.items()
        }

    @property
    def failures(self) -> dict[tuple[str, str], str]:
        """What went wrong, for each test that lacks a figure."""
        return _by_names(self._found.failures)

    @property
    def warnings(self) -> list[str]:
        """The reasons for doubt that were met on the way."""
        return list(self._found.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Every figure, with the vendor's own and the provenance, as JSON data.

        >>> import shallowtomo as st
        >>> result = st.suite({"a": "builtin"}, widths=2, error=0.1, seed=1)
        >>> result.to_dict()["suite"]
        1
        """
        return suite_document(self._found)

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each fidelity, calibrated and raw.

        >>> import shallowtomo as st
        >>> result = st.suite({"a": "builtin"}, widths=2, error=0.1, seed=1)
        >>> len(result.to_dataframe())
        8
        """
        return data_frame(list(suite_rows(self._found)), columns=SUITE_COLUMNS)

    def plot(self) -> Any:
        """A matplotlib figure of fidelity against width. It needs the extra "report".

        >>> import shallowtomo as st
        >>> result = st.suite({"a": "builtin"}, widths=2, error=0.1, seed=1)
        >>> figure = result.plot()
        """
        return render_plot(self)

    def save_html(self, path: FilePath) -> None:
        """Write the report: one page that works offline. It needs the extra "report".

        >>> import shallowtomo as st
        >>> result = st.suite({"a": "builtin"}, widths=2, error=0.1, seed=1)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save_html(f"{folder}/suite.html")
        """
        require_writable(path)
        write_text(path, render_page(self))

    def save(self, folder: FilePath) -> None:
        """Write the counts, for `load_suite`. A suite with a journal has done so already.

        >>> import shallowtomo as st
        >>> result = st.suite({"a": "builtin"}, widths=2, error=0.1, seed=1)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(folder)
        """
        root = as_path(folder)
        for record in self._found.records:
            record.require_room(root)
        for record in self._found.records:
            record.save(root)

    def __repr__(self) -> str:
        widest = max((trial.width for trial in self._found.trials), default=0)
        failed = f", {len(self._found.failures)} failed" if self._found.failures else ""
        return (
            f"<SuiteResult of {', '.join(map(repr, self.names))} on up to {widest} qubits{failed}>"
        )

    def __str__(self) -> str:
        return tables_as_text(suite_tables(self._found), suite_remarks(self._found))

    def _repr_html_(self) -> str:
        return tables_as_html(suite_tables(self._found), suite_remarks(self._found))


_Figure = TypeVar("_Figure")


def _by_names(figures: Mapping[Key, _Figure]) -> dict[tuple[str, str], _Figure]:
    return {(name, trial.name): figure for (name, trial), figure in figures.items()}
