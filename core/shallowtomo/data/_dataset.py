"""A plan together with what was counted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from shallowtomo._archive import field, write_archive
from shallowtomo._arrays import AnyArray, Ints, frozen
from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath
from shallowtomo.data._histograms import Histograms
from shallowtomo.data._origin import Origin, checked_origin, json_copy, origin_in, origin_record
from shallowtomo.data._stored import histograms_from_stored, histograms_to_stored
from shallowtomo.data.notation import (
    BitOrder,
    Notation,
    OutcomeFormat,
    Tally,
    pauli_counts,
    pauli_entries,
)
from shallowtomo.plans import Plan, plan_from_stored, plan_to_stored


class Dataset:
    """The counts of every setting of a plan, and where they came from. Never changed.

    Made by `run`, `simulate`, `collect`, `load`, `from_counts` or `from_pauli_counts`. Shots may
    differ between settings, and settings may be missing. Datasets are equal if their plans and
    counts are, they have the same labels for their qubits, and both or neither are exact.

    >>> import shallowtomo as st
    >>> st.Dataset.from_counts(st.pauli_plan(1), [{"0": 9}, {}, {"1": 5}], bit_order="q0-first")
    <Dataset: 1 qubit, pauli plan, 3 settings (1 missing), 14 shots>
    """

    def __init__(
        self,
        plan: Plan,
        histograms: Histograms,
        provenance: Mapping[str, Any],
        origin: Origin | None = None,
    ) -> None:
        if not isinstance(histograms, Histograms):
            raise InputError(
                f"For counts such as {show(histograms)}, use Dataset.from_counts or "
                "Dataset.from_pauli_counts."
            )
        self._plan = plan
        self._histograms = histograms
        self._provenance = json_copy(provenance)
        self._origin = checked_origin(origin, plan.num_qubits)

    @classmethod
    def from_counts(
        cls,
        plan: Plan,
        counts: Iterable[Mapping[Any, float] | None],
        *,
        bit_order: BitOrder,
        shots: int | Sequence[int] | None = None,
        outcome_format: OutcomeFormat | None = None,
        provenance: Mapping[str, Any] | None = None,
        origin: Origin | None = None,
    ) -> "Dataset":
        """One mapping from outcome to count for each setting of `plan`, in the plan's order.

        Args:
            counts: Keys are bitstrings (spaces are ignored), "0x" strings, tuples of bits, or
                integers, which stand for their bitstring in binary. None or an empty mapping
                marks a missing setting.
            bit_order: "q0-first" if qubit 0 is the leftmost bit, "q0-last" if it is the rightmost.
            shots: Give this if the values are probabilities: the shots behind each setting.
            outcome_format: "binary", "decimal" or "hex", for strings that are no full bitstrings.
                "binary" also takes an integer's digits as bits, so that 11 is "011".
            provenance: Anything worth keeping with the data, as JSON data.
            origin: What is known of the measurement, such as the qubits' labels.

        >>> import shallowtomo as st
        >>> plan = st.pauli_plan(2, shots=10)
        >>> st.Dataset.from_counts(plan, [{"01": 7, 3: 3}] * 9, bit_order="q0-last").counts(0)
        {'10': 7, '11': 3}
        """
        notation = Notation(bit_order, outcome_format)
        if not isinstance(plan, Plan):
            raise InputError(f"plan must be a Plan, got {show(plan)}.")
        if isinstance(counts, Mapping | str) or not isinstance(counts, Iterable):
            raise InputError(
                f"counts must be a list with one mapping for each setting, got {show(counts)}. "
                "For counts named by Pauli label, use Dataset.from_pauli_counts."
            )
        tally = Tally()
        for index, histogram in enumerate(counts):
            tally.add_mapping(index, histogram)
        if len(tally.names) != len(plan):
            raise InputError(
                f"The plan has {len(plan)} settings, but counts has {len(tally.names)}. Give one "
                "mapping for each setting, in order, and None for one that was not measured."
            )
        histograms = tally.histograms(plan.num_qubits, len(plan), tally.names, notation, shots)
        return cls(plan, histograms, {} if provenance is None else provenance, origin)

    @classmethod
    def from_pauli_counts(
        cls,
        counts: Mapping[Any, Mapping[Any, float] | None],
        *,
        bit_order: BitOrder,
        shots: int | Sequence[int] | None = None,
        outcome_format: OutcomeFormat | None = None,
        provenance: Mapping[str, Any] | None = None,
        origin: Origin | None = None,
        setting_order: BitOrder | None = None,
    ) -> "Dataset":
        """Counts named by their Pauli setting. Bit 0 stands for eigenvalue +1.

        The plan is made of the settings given, in their order. `bit_order` applies to labels and
        outcomes alike, unless `setting_order` gives the labels their own: Qiskit Ignis has
        bit_order="q0-last" and setting_order="q0-first". The other options are those of
        `from_counts`.

        >>> import shallowtomo as st
        >>> counts = {"XZ": {"00": 0.75, "10": 0.25}, "ZZ": {"00": 1.0}}
        >>> st.Dataset.from_pauli_counts(counts, bit_order="q0-first", shots=200).counts(0)
        {'00': 150, '10': 50}
        """
        notation = Notation(bit_order, outcome_format, setting_order=setting_order)
        if not isinstance(counts, Mapping) or not counts:
            raise InputError(
                "counts must be a mapping such as {'XZ': {'01': 12}}, "
                f"got {show(counts)}. For a file, use load(path, bit_order=...)."
            )
        tally = Tally()
        for label, histogram in counts.items():
            tally.add_mapping(label, histogram)
        labels, entries = pauli_entries(tally, notation)
        [(plan, histograms)] = pauli_counts(tally, notation, shots, labels, [entries])
        return cls(plan, histograms, {} if provenance is None else provenance, origin)

    @property
    def plan(self) -> Plan:
        """The plan that was measured.

        >>> import shallowtomo as st
        >>> st.simulate(st.pauli_plan(1, shots=10), [1, 0], seed=1).plan.kind
        'pauli'
        """
        return self._plan

    @property
    def num_qubits(self) -> int:
        """How many qubits were measured.

        >>> import shallowtomo as st
        >>> st.simulate(st.pauli_plan(1, shots=10), [1, 0], seed=1).num_qubits
        1
        """
        return self._plan.num_qubits

    @property
    def shots(self) -> Ints:
        """The shots counted in each setting, which may differ from those planned.

        >>> import shallowtomo as st
        >>> st.simulate(st.pauli_plan(1, shots=10), [1, 0], seed=1).shots
        array([10, 10, 10])
        """
        return frozen(np.rint(self._histograms.shots).astype(np.int64))

    @property
    def total_shots(self) -> int:
        """The shots counted in all settings together.

        >>> import shallowtomo as st
        >>> st.simulate(st.pauli_plan(1, shots=10), [1, 0], seed=1).total_shots
        30
        """
        return int(self.shots.sum())

    @property
    def missing_settings(self) -> list[int]:
        """The indices of the settings that have no shots.

        >>> import shallowtomo as st
        >>> counts = {"X": {"0": 9}, "Y": {}}
        >>> st.Dataset.from_pauli_counts(counts, bit_order="q0-first").missing_settings
        [1]
        """
        return [int(index) for index in np.flatnonzero(self._histograms.shots == 0)]

    @property
    def origin(self) -> Origin:
        """What is known of the measurement: the qubits' labels, the device and so on.

        >>> import shallowtomo as st
        >>> st.simulate(st.pauli_plan(1), [1, 0], exact=True).origin.exact
        True
        """
        return self._origin

    @property
    def provenance(self) -> dict[str, Any]:
        """Notes, as JSON data, which change no number. A run notes its jobs, versions and so on.

        >>> import shallowtomo as st
        >>> st.simulate(st.pauli_plan(1, shots=10), [1, 0], seed=1).provenance["seed"]
        1
        """
        return json_copy(self._provenance)

    def counts(self, setting: int) -> dict[str, float]:
        """The histogram of one setting, with qubit 0 leftmost in each key.

        The counts are ints, unless they come from probabilities that give no whole numbers.

        >>> import shallowtomo as st
        >>> st.Dataset.from_pauli_counts({"XZ": {"01": 12}}, bit_order="q0-first").counts(0)
        {'01': 12}
        """
        index = whole_number("setting", setting, low=0, high=len(self._plan) - 1)
        outcomes, counts = self._histograms.entries(index)
        width = self.num_qubits
        return {
            f"{outcome:0{width}b}": count
            for outcome, count in zip(outcomes.tolist(), counts.tolist(), strict=True)
        }

    def save(self, path: FilePath) -> None:
        """Write the plan, the counts and the provenance to one file, atomically.

        >>> import tempfile
        >>> import shallowtomo as st
        >>> data = st.Dataset.from_pauli_counts({"XZ": {"01": 12}}, bit_order="q0-first")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     data.save(f"{folder}/run.tomo")
        ...     st.load(f"{folder}/run.tomo").counts(0)
        {'01': 12}
        """
        write_archive(path, "dataset", *self._to_stored())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Dataset):
            return NotImplemented
        return self._meaning() == other._meaning() and all(
            np.array_equal(ours, theirs)
            for setting in range(len(self._plan))
            for ours, theirs in zip(
                self._histograms.entries(setting), other._histograms.entries(setting), strict=True
            )
        )

    def _meaning(self) -> tuple[object, ...]:
        """All but the counts that decides which numbers the dataset gives."""
        names = self._origin.qubits or tuple(map(str, range(self.num_qubits)))
        return self._plan, self._origin.exact, names

    def __hash__(self) -> int:
        return hash(self._plan)

    def __repr__(self) -> str:
        missing = len(self.missing_settings)
        parts = [
            _counted(self.num_qubits, "qubit"),
            f"{self._plan.kind} plan",
            _counted(len(self._plan), "setting") + (f" ({missing:,} missing)" if missing else ""),
            _counted(self.total_shots, "shot"),
        ]
        if backend := self._origin.backend or self._provenance.get("backend"):
            parts.append(f"from {show(backend)}")
        return f"<Dataset: {', '.join(parts)}>"

    def _to_stored(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        header, arrays = plan_to_stored(self._plan)
        header |= {"provenance": self._provenance, "origin": origin_record(self._origin)}
        return header, arrays | histograms_to_stored(self._histograms)


def histograms_of(data: Dataset) -> Histograms:
    return data._histograms


def dataset_from_stored(header: Mapping[str, Any], arrays: Mapping[str, AnyArray]) -> Dataset:
    plan = plan_from_stored(header, arrays)
    histograms = histograms_from_stored(arrays, plan.num_qubits, len(plan))
    notes = field(header, "provenance", dict)
    if "origin" in header:
        return Dataset(plan, histograms, notes, Origin(**field(header, "origin", dict)))
    # Release 0.1.0 kept the facts among the notes, beside its versions or a file's digest.
    is_ours = "versions" in notes or "sha256" in notes
    return Dataset(plan, histograms, notes, origin_in(notes, plan.num_qubits) if is_ours else None)


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
