"""A plan together with what was counted."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shallowtomo._archive import field, write_archive
from shallowtomo._arrays import AnyArray, Ints, Reals, frozen
from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError, warn
from shallowtomo._files import FilePath, as_path
from shallowtomo._html import data_frame, html_table
from shallowtomo.data._detection import ClassicalBits, Detection, Tabulated
from shallowtomo.data._histograms import (
    Histograms,
    entries_of,
    from_entries,
    planned_shots,
    summed_onto,
)
from shallowtomo.data._merging import (
    added,
    joined_tables,
    merged_origin,
    merged_plan,
    moved,
    warn_of_counts,
)
from shallowtomo.data._origin import (
    Origin,
    checked_origin,
    json_copy,
    origin_in,
    origin_on,
    origin_record,
)
from shallowtomo.data._selection import selected, wanted_bits
from shallowtomo.data._stored import (
    detection_from_stored,
    detection_to_stored,
    histograms_from_stored,
    histograms_to_stored,
)
from shallowtomo.data._table import table_columns, write_table
from shallowtomo.data.notation import (
    BitOrder,
    Notation,
    OutcomeFormat,
    Tally,
    ket_directions,
    named_directions,
    number_array,
    number_for_each,
    of_expectations,
    of_projections,
    pauli_counts,
    pauli_entries,
    shot_outcomes,
    shots_as_counts,
)
from shallowtomo.plans import Plan, local_plan, plan_format, plan_from_stored, plan_to_stored


class Dataset:
    """The counts of every setting of a plan, and where they came from. Never changed.

    Made by `run`, `simulate`, `collect`, `load` or a `from_...` method. Shots may differ between
    settings, and settings may be missing. `a + b` merges two runs, and warns if they disagree
    beyond shot noise. Datasets are equal if their plans and counts are, they have the same labels
    for their qubits, and both or neither are exact, or twirled.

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
        detection: Detection | None = None,
        classical: ClassicalBits | None = None,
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
        self._detection = detection
        self._classical = classical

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
                marks a missing setting. A list of bitstrings, one for each shot, or of the counts
                of all 2^n outcomes may stand for a mapping.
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
        histograms = _histograms_for(plan, counts, notation, shots)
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
        random: bool | None = None,
    ) -> "Dataset":
        """Counts named by their Pauli setting. Bit 0 stands for eigenvalue +1.

        The plan is made of the settings given, in their order. `bit_order` applies to labels and
        outcomes alike, unless `setting_order` gives the labels their own: Qiskit Ignis has
        bit_order="q0-last" and setting_order="q0-first". `random` is as in `from_shots`, and
        the other options are those of `from_counts`.

        >>> import shallowtomo as st
        >>> counts = {"XZ": {"00": 0.75, "10": 0.25}, "ZZ": {"00": 1.0}}
        >>> st.Dataset.from_pauli_counts(counts, bit_order="q0-first", shots=200).counts(0)
        {'00': 150, '10': 50}
        """
        notation = Notation(bit_order, outcome_format, setting_order=setting_order, random=random)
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

    @classmethod
    def from_shots(
        cls,
        bases: ArrayLike,
        outcomes: ArrayLike,
        *,
        bit_order: BitOrder,
        random: bool | None = None,
        codes: str = "XYZ",
        setting_order: BitOrder | None = None,
        outcome_format: OutcomeFormat | None = None,
        provenance: Mapping[str, Any] | None = None,
        origin: Origin | None = None,
    ) -> "Dataset":
        """Single shots in Pauli bases, such as a classical shadow.

        Args:
            bases: A label such as "XZ" for each shot, or an array of shape (shots, qubits).
            outcomes: A bitstring for each shot, or an array of bits or of eigenvalues ±1. With the
                shape (settings, shots, qubits), `bases` has an item for each setting.
            bit_order: "q0-first" if qubit 0 is the first character or column, else "q0-last".
            random: True if every basis was drawn uniformly and independently. Otherwise each Pauli
                is averaged over the shots that measured it. That is right for any list of
                settings, but leaves open the Paulis that no shot measured.
            codes: The bases that 0, 1 and 2 stand for. The default is PennyLane's.

        >>> import shallowtomo as st
        >>> st.Dataset.from_shots(["XZ", "ZZ", "XZ"], ["01", "00", "11"], bit_order="q0-first")
        <Dataset: 2 qubits, pauli plan, 2 settings, 3 shots>
        """
        notation = Notation(bit_order, outcome_format, None, False, setting_order, random, codes)
        plan, histograms = shots_as_counts(bases, outcomes, notation)
        return cls(plan, histograms, {} if provenance is None else provenance, origin)

    @classmethod
    def from_local_unitaries(
        cls,
        unitaries: ArrayLike,
        counts: Iterable[Any],
        *,
        bit_order: BitOrder,
        random: bool | None = None,
        shots: int | Sequence[int] | None = None,
        outcome_format: OutcomeFormat | None = None,
        provenance: Mapping[str, Any] | None = None,
        origin: Origin | None = None,
    ) -> "Dataset":
        """Counts of Z measurements after the rotation unitaries[s, q] on each qubit q.

        `counts` has a mapping for each setting, or is an array of bits of shape (settings, shots,
        qubits). `bit_order` is that of the outcomes only. Pass `random=True` if the unitaries were
        drawn by the Haar measure, or among X, Y and Z. The rest is as in `from_counts`.

        >>> import shallowtomo as st
        >>> tilt = [[0.8, 0.6], [-0.6, 0.8]]
        >>> st.Dataset.from_local_unitaries([[tilt]], [{"0": 64, "1": 36}], bit_order="q0-first")
        <Dataset: 1 qubit, local plan, 1 setting, 100 shots>
        """
        notation = Notation(bit_order, outcome_format, random=random)
        plan = local_plan(unitaries, random=bool(random))
        histograms = _histograms_for(plan, counts, notation, shots)
        plan = plan.with_shots(planned_shots(histograms))
        return cls(plan, histograms, {} if provenance is None else provenance, origin)

    @classmethod
    def from_projector_counts(
        cls,
        counts: Mapping[Any, float] | ArrayLike,
        *,
        circular: str | None = None,
        exposure: Mapping[Any, float] | ArrayLike = 1.0,
        projectors: ArrayLike | None = None,
        provenance: Mapping[str, Any] | None = None,
        origin: Origin | None = None,
    ) -> "Dataset":
        """Counts behind one projector at a time, as in photon counting. They may be fractional.

        The first letter or ket is qubit 0. H and V are |0⟩ and |1⟩, and D and A are ±X.

        Args:
            counts: A mapping from names such as "HD", or a list that goes with `projectors`.
            circular: "R=+Y" if R is (H + iV)/√2, or "R=-Y". Needed if R or L occurs.
            exposure: The time or efficiency behind each count, in any unit: a mapping or a list.
            projectors: The kets' H and V amplitudes, of shape (projections, qubits, 2), or names.

        >>> import shallowtomo as st
        >>> counts = {"H": 980, "V": 20, "D": 510, "R": 470}
        >>> st.Dataset.from_projector_counts(counts, circular="R=+Y")
        <Dataset: 1 qubit, pauli plan, 3 settings, 1,980 counts of single projections>
        """
        names: list[Any]
        if projectors is None:
            names, values = _named_numbers("counts", counts, "{'HV': 1214}")
        else:
            names = list(projectors) if isinstance(projectors, Iterable) else [projectors]
            values = number_array("counts", counts)
            if values.shape != (len(names),):
                raise InputError(f"There are {len(names)} projectors, but {values.size} counts.")
        place = "Projection {}".format
        if projectors is None or isinstance(names[0], str):
            directions = named_directions(names, circular, place)
        else:
            directions, names = ket_directions(projectors), list(range(len(names)))
        times = number_for_each("exposure", exposure, names)
        plan, histograms, exposures = of_projections(directions, values, times, place)
        return cls(plan, histograms, {} if provenance is None else provenance, origin, exposures)

    @classmethod
    def from_expectations(
        cls,
        expectations: Mapping[str, float],
        *,
        bit_order: BitOrder,
        shots: Mapping[str, int] | ArrayLike | None = None,
        stderr: Mapping[str, float] | ArrayLike | None = None,
        provenance: Mapping[str, Any] | None = None,
        origin: Origin | None = None,
    ) -> "Dataset":
        """Measured means of Paulis, such as {"XI": 0.12}. A corrected one may exceed 1.

        Give their `shots` or their standard errors `stderr`: one number, a list or a mapping. The
        entries are taken to be independent, as a table does not say which ones shared shots.

        >>> import shallowtomo as st
        >>> st.Dataset.from_expectations({"XZ": 0.12, "IZ": 0.9}, shots=1000, bit_order="q0-first")
        <Dataset: 2 qubits, 2 expectations>
        """
        names, means = _named_numbers("expectations", expectations, "{'XZ': 0.12}")
        plan, empty, table = of_expectations(
            names,
            means,
            None if shots is None else number_for_each("shots", shots, names),
            None if stderr is None else number_for_each("stderr", stderr, names),
            Notation(bit_order),
            lambda index: f"Entry {show(names[index])}",
        )
        return cls(plan, empty, {} if provenance is None else provenance, origin, table)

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
        if isinstance(self._detection, Tabulated):
            return self._plan.shots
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
        if self._detection is not None:
            return []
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
        if isinstance(self._detection, Tabulated):
            raise InputError("These data are expectations, with no counts. Use to_dataframe().")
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
        if as_path(path).suffix.lower() == ".csv":
            warn(
                f"save writes a ZIP file, whatever its name, so {path} will be no table. For one, "
                "use save_csv. For everything that load can restore, name the file .tomo."
            )
        # Release 0.1.0 rightly reads the qubits' counts beside classical bits.
        version = plan_format(self._plan) if self._detection is None else 2
        write_archive(path, "dataset", *self._to_stored(), version)

    def save_csv(self, path: FilePath) -> None:
        """Write the table of `to_dataframe`, with qubit 0 first. Only `save` keeps everything.

        >>> import tempfile
        >>> import shallowtomo as st
        >>> data = st.Dataset.from_pauli_counts({"XZ": {"01": 12}}, bit_order="q0-first")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     data.save_csv(f"{folder}/run.csv")
        ...     st.load(f"{folder}/run.csv", bit_order="q0-first") == data
        True
        """
        write_table(path, table_columns(self._plan, self._histograms, self._detection))

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each outcome seen in each setting, and qubit 0 first.

        A setting is its Pauli label, or else its index in the plan. Expectations have a row each,
        and so have single projections, with R = +Y.

        >>> import shallowtomo as st
        >>> st.Dataset.from_pauli_counts({"XZ": {"01": 12}}, bit_order="q0-first").to_dataframe()
          setting outcome  count
        0      XZ      01     12
        """
        return data_frame(table_columns(self._plan, self._histograms, self._detection))

    def postselect(self, conditions: Mapping[Any, int]) -> "Dataset":
        """The data of the other qubits, in the shots where these bits had these values.

        A key is a qubit's position or label, or the name of one of the preparation's own classical
        bits. Only settings that measured the chosen qubits in Z are used, and `origin.kept` is
        the share of their shots that is left. A misread bit lets a wrong shot through, which no
        calibration undoes.

        >>> import shallowtomo as st
        >>> counts = {"XZ": {"00": 30, "11": 10}, "XX": {"00": 40}}
        >>> st.Dataset.from_pauli_counts(counts, bit_order="q0-first").postselect({1: 0})
        <Dataset: 1 qubit, pauli plan, 1 setting, 30 shots (75% kept)>
        """
        if self._detection is not None:
            raise InputError(f"postselect needs whole histograms, got {self!r}.")
        n, (names, joint) = self.num_qubits, self._classical or ((), self._histograms)
        wanted = wanted_bits(conditions, n, self._origin, names)
        plan, joint, share = selected(self._plan, joint, wanted)
        origin = origin_on(self._origin, [place for place in range(n) if place not in wanted])
        origin = replace(origin, kept=share * (origin.kept or 1.0), preparation=None)
        left = [name for place, name in enumerate(names, n) if place not in wanted]
        notes = {**self._provenance, "postselected": {str(k): v for k, v in conditions.items()}}
        return with_classical_bits(plan, joint, left, notes, origin)

    def __add__(self, other: "Dataset") -> "Dataset":
        """Both runs as one. Warns if they disagree beyond shot noise."""
        if not isinstance(other, Dataset):
            return NotImplemented
        plan, our_places, their_places = merged_plan(self._plan, other._plan)
        origin = merged_origin(self._origin, other._origin, (self.total_shots, other.total_shots))
        parts = (each._provenance for each in (self, other))
        notes = {"runs": [run for part in parts for run in _runs_in(part)]}
        if isinstance(self._detection, Tabulated) and isinstance(other._detection, Tabulated):
            plan, empty, table = joined_tables(
                self._plan, self._detection, other._plan, other._detection
            )
            return Dataset(plan, empty, notes, origin, table)
        if self._detection is not None or other._detection is not None:
            raise InputError(
                f"{self!r} cannot be added to {other!r}. Single projections of one intensity can "
                "go into one call of Dataset.from_projector_counts."
            )
        ours = moved(self._histograms, our_places, len(plan))
        theirs = moved(other._histograms, their_places, len(plan))
        if not origin.exact:
            warn_of_counts(plan, ours, theirs)
        names: Sequence[str] = ()
        if self._classical and other._classical and self._classical.names == other._classical.names:
            names = self._classical.names
            ours = moved(self._classical.histograms, our_places, len(plan))
            theirs = moved(other._classical.histograms, their_places, len(plan))
        return with_classical_bits(plan, added(ours, theirs), names, notes, origin)

    def __radd__(self, other: int) -> "Dataset":
        """For `sum`, which starts at 0."""
        return self if type(other) is int and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Dataset):
            return NotImplemented
        return self._meaning() == other._meaning() and all(
            map(np.array_equal, self._numbers(), other._numbers())
        )

    def _numbers(self) -> list[AnyArray]:
        histograms = self._histograms if self._classical is None else self._classical.histograms
        settings, outcomes, counts = entries_of(histograms)
        seen = counts != 0
        return [settings[seen], outcomes[seen], counts[seen], *(self._detection or ())]

    def _meaning(self) -> tuple[object, ...]:
        """All but the counts that decides which numbers the dataset gives."""
        names = self._origin.qubits or tuple(map(str, range(self.num_qubits)))
        bits = self._classical and self._classical.names
        twirl = bool(self._origin.frames), self._origin.twirled or ()  # A calibration goes by it.
        return self._plan, self._origin.exact, twirl, names, type(self._detection), bits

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
        if isinstance(self._detection, Tabulated):
            parts[1:] = [_counted(len(self._plan), "expectation")]
        elif self._detection is not None:
            parts[-1] = f"{_counted(self.total_shots, 'count')} of single projections"
        if self._origin.kept is not None:
            parts[-1] += f" ({100 * self._origin.kept:.3g}% kept)"
        if backend := self._origin.backend or self._provenance.get("backend"):
            parts.append(f"from {show(backend)}")
        return f"<Dataset: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object]] = [
            ("plan", repr(self._plan)[7:-1]),
            ("design", self._plan.design),
        ]
        if self._classical:
            rows.append(("classical bits", ", ".join(self._classical.names)))
        for name, value in origin_record(self._origin).items():
            if name not in ("preparation", "vendor", "order", "aliases"):
                rows.append((name, show(value) if isinstance(value, tuple) else value))
        return html_table(repr(self)[1:-1], rows, header=False)

    def _to_stored(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        header, arrays = plan_to_stored(self._plan)
        header |= {"provenance": self._provenance, "origin": origin_record(self._origin)}
        if self._classical is not None:
            header["classical_bits"] = self._classical.names
            joint = histograms_to_stored(self._classical.histograms)
            arrays |= {f"classical_{name}": array for name, array in joint.items()}
        arrays |= detection_to_stored(self._detection, self.num_qubits)
        return header, arrays | histograms_to_stored(self._histograms)


def histograms_of(data: Dataset) -> Histograms:
    return data._histograms


def detection_of(data: Dataset) -> Detection | None:
    """None, unless the histograms are not the whole of what was counted."""
    return data._detection


def with_classical_bits(
    plan: Plan,
    joint: Histograms,
    names: Sequence[str],
    provenance: Mapping[str, Any],
    origin: Origin | None,
) -> Dataset:
    """Data whose outcomes are those of the qubits, followed by the preparation's own bits."""
    classical = ClassicalBits(tuple(map(str, names)), joint) if names else None
    histograms = summed_onto(joint, range(plan.num_qubits)) if names else joint
    return Dataset(plan, histograms, provenance, origin, classical=classical)


def _runs_in(notes: dict[str, Any]) -> list[Any]:
    """A sum of sums lists every run once, and is not nested ever deeper."""
    return notes["runs"] if [*notes] == ["runs"] and isinstance(notes["runs"], list) else [notes]


def _histograms_for(plan: Plan, counts: Any, notation: Notation, shots: object) -> Histograms:
    if isinstance(counts, Mapping | str) or not isinstance(counts, Iterable):
        raise InputError(
            f"counts must be a list with one mapping for each setting, got {show(counts)}. "
            "For counts named by Pauli label, use Dataset.from_pauli_counts."
        )
    listed = counts if isinstance(counts, np.ndarray) else list(counts)
    if len(listed) != len(plan):
        raise InputError(
            f"The plan has {len(plan)} settings, but counts has {len(listed)}. Give one "
            "mapping for each setting, in order, and None for one that was not measured."
        )
    if isinstance(listed, np.ndarray) and listed.ndim == 3 and listed.size and shots is None:
        outcomes = shot_outcomes(listed.reshape(-1, listed.shape[2]), plan.num_qubits, notation)
        settings = np.repeat(np.arange(len(plan)), listed.shape[1])
        return from_entries(plan.num_qubits, len(plan), settings, outcomes, np.ones_like(settings))
    tally = Tally()
    for index, histogram in enumerate(listed):
        tally.add_mapping(index, histogram)
    return tally.histograms(plan.num_qubits, len(plan), tally.names, notation, shots)


def _named_numbers(name: str, mapping: Any, example: str) -> tuple[list[Any], Reals]:
    pairs = list(mapping.items()) if hasattr(mapping, "items") else []  # A pandas Series too.
    values = number_array(name, [value for _, value in pairs]) if pairs else None
    if values is None or values.ndim != 1:
        raise InputError(f"{name} must be a mapping such as {example}, got {show(mapping)}.")
    return [key for key, _ in pairs], values


def dataset_from_stored(header: Mapping[str, Any], arrays: Mapping[str, AnyArray]) -> Dataset:
    plan = plan_from_stored(header, arrays)
    histograms = histograms_from_stored(arrays, plan.num_qubits, len(plan))
    notes = field(header, "provenance", dict)
    if "origin" in header:
        origin = Origin(**field(header, "origin", dict))
        if "classical_bits" in header:
            names = field(header, "classical_bits", list)
            own = {name[10:]: each for name, each in arrays.items() if name[:10] == "classical_"}
            joint = histograms_from_stored(own, plan.num_qubits + len(names), len(plan))
            return with_classical_bits(plan, joint, names, notes, origin)
        detection = detection_from_stored(arrays, plan.num_qubits, len(plan))
        return Dataset(plan, histograms, notes, origin, detection)
    # Release 0.1.0 kept the facts among the notes, beside its versions or a file's digest.
    is_ours = "versions" in notes or "sha256" in notes
    return Dataset(plan, histograms, notes, origin_in(notes, plan.num_qubits) if is_ours else None)


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
