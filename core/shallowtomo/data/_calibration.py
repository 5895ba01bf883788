"""What is known about the errors of the measurement itself."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from shallowtomo._archive import field, stored_array, write_archive
from shallowtomo._arrays import AnyArray, Bits, Reals, frozen
from shallowtomo._checks import real_number, show, whole_number
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath
from shallowtomo._limits import MAX_QUBITS
from shallowtomo.data._histograms import Histograms
from shallowtomo.data._origin import Origin, checked_origin, json_copy, origin_in, origin_record
from shallowtomo.data.notation import BitOrder, Notation, OutcomeFormat, Tally, parse_outcomes

Pair: TypeAlias = tuple[int, int]

# Below this, undoing a qubit's readout would magnify its noise more than twentyfold.
_LEAST_CONTRAST = 0.05


class Calibration:
    """The readout error of each qubit and the error of each pair's CZ, with their uncertainties.

    `calibrate` measures one, `from_readout_counts` builds one from counts, and the constructor
    takes known rates. Qubits are numbered by their place in the plan.

    Args:
        readout_errors: For each qubit, the chance to read 0 as 1, then to read 1 as 0.
        gate_errors: For each pair, the chance that a CZ leaves it fully depolarised. That is 4/3
            of the average gate infidelity. None corrects the readout alone.
        readout_stderr: The standard errors of `readout_errors`. Zero if left out.
        gate_stderr: The standard errors of `gate_errors`. Zero if left out.
        provenance: Anything worth keeping with it, as JSON data.
        origin: The device and the qubits that it describes, against which data are checked. By
            default, the "backend", "qubits" and "layout" that `provenance` names.

    >>> import shallowtomo as st
    >>> st.Calibration([(0.02, 0.04), (0.01, 0.05)], {(0, 1): 0.01})
    <Calibration: 2 qubits, mean readout error 3%, mean gate error 1%>
    """

    def __init__(
        self,
        readout_errors: ArrayLike,
        gate_errors: Mapping[Pair, float] | None = None,
        *,
        readout_stderr: ArrayLike | None = None,
        gate_stderr: Mapping[Pair, float] | None = None,
        provenance: Mapping[str, Any] | None = None,
        origin: Origin | None = None,
    ) -> None:
        self._readout = _per_qubit("readout_errors", readout_errors)
        _require_contrast(self._readout)
        self._readout_stderr = np.zeros_like(self._readout)
        if readout_stderr is not None:
            self._readout_stderr = _per_qubit("readout_stderr", readout_stderr)
        if len(self._readout_stderr) != self.num_qubits:
            raise InputError(
                f"readout_errors is for {self.num_qubits} qubits, but readout_stderr is for "
                f"{len(self._readout_stderr)}."
            )
        self._covers_gates = gate_errors is not None
        self._gates = _per_pair("gate_errors", gate_errors, self.num_qubits)
        stderr = _per_pair("gate_stderr", gate_stderr, self.num_qubits)
        if extra := sorted(set(stderr) - set(self._gates)):
            raise InputError(f"gate_stderr has the pair {extra[0]}, but gate_errors has not.")
        self._gate_stderr = {pair: stderr.get(pair, 0.0) for pair in self._gates}
        self._provenance = json_copy({} if provenance is None else provenance)
        if origin is None:
            place = {key: self._provenance.get(key) for key in ("backend", "qubits", "layout")}
            origin = origin_in(place, self.num_qubits)
        self._origin = checked_origin(origin, self.num_qubits)

    @classmethod
    def from_readout_counts(
        cls,
        counts: Mapping[Any, Mapping[Any, float]],
        *,
        bit_order: BitOrder,
        num_qubits: int | None = None,
        shots: int | Sequence[int] | None = None,
        outcome_format: OutcomeFormat | None = None,
        provenance: Mapping[str, Any] | None = None,
        origin: Origin | None = None,
    ) -> "Calibration":
        """Readout errors from counts of known bitstrings: {prepared: {outcome: count}}.

        Any set of prepared states will do in which each qubit is 0 at least once and 1 at least
        once. `bit_order` applies to both kinds of key, which are read as `Dataset.from_counts`
        reads outcomes. `num_qubits` is needed only if the prepared states are no bitstrings, and
        `shots` only if the values are probabilities.

        >>> import shallowtomo as st
        >>> counts = {"00": {"00": 97, "01": 2, "10": 1}, "11": {"11": 95, "01": 5}}
        >>> st.Calibration.from_readout_counts(counts, bit_order="q0-first").readout_errors
        array([[0.01, 0.05],
               [0.02, 0.  ]])
        """
        notation = Notation(bit_order, outcome_format)
        if not isinstance(counts, Mapping) or not counts:
            raise InputError(
                "counts must map each prepared bitstring to its counts, as in "
                f"{{'00': {{'00': 98, '01': 2}}, '11': {{'11': 100}}}}, got {show(counts)}."
            )
        tally = Tally()
        for name, histogram in counts.items():
            tally.add_mapping(name, histogram)
        if num_qubits is None:
            num_qubits = _width(tally.names[0])
        n = whole_number("num_qubits", num_qubits, high=MAX_QUBITS)
        prepared = parse_outcomes(
            tally.names, n, bit_order, outcome_format, tally.place, from_file=False
        )
        histograms = tally.histograms(n, len(prepared), range(len(prepared)), notation, shots)
        errors, stderr = count_readout_errors(prepared, histograms)
        return cls(errors, readout_stderr=stderr, provenance=provenance, origin=origin)

    @property
    def num_qubits(self) -> int:
        """How many qubits it describes."""
        return len(self._readout)

    @property
    def readout_errors(self) -> Reals:
        """A row for each qubit: the chance to read 0 as 1, and to read 1 as 0."""
        return frozen(self._readout)

    @property
    def readout_stderr(self) -> Reals:
        """The standard errors of `readout_errors`."""
        return frozen(self._readout_stderr)

    @property
    def gate_errors(self) -> dict[Pair, float] | None:
        """Each pair's depolarising probability per CZ, or None if only the readout is known."""
        return dict(self._gates) if self._covers_gates else None

    @property
    def gate_stderr(self) -> dict[Pair, float] | None:
        """The standard errors of `gate_errors`."""
        return dict(self._gate_stderr) if self._covers_gates else None

    @property
    def origin(self) -> Origin:
        """The device and the qubits that it describes, and how they were measured."""
        return self._origin

    @property
    def provenance(self) -> dict[str, Any]:
        """Notes, as JSON data. `calibrate` notes its jobs, shots, versions and so on."""
        return json_copy(self._provenance)

    def save(self, path: FilePath) -> None:
        """Write it to a file, atomically. `load` opens it.

        >>> import tempfile
        >>> import shallowtomo as st
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     st.Calibration([(0.02, 0.04)]).save(f"{folder}/monday.tomo")
        ...     st.load(f"{folder}/monday.tomo")
        <Calibration: 1 qubit, mean readout error 3%>
        """
        write_archive(path, "calibration", *self._to_stored())

    def __repr__(self) -> str:
        parts = [
            f"{self.num_qubits} qubit{'s' * (self.num_qubits != 1)}",
            f"mean readout error {100 * self._readout.mean():.2g}%",
        ]
        if self._gates:
            parts.append(f"mean gate error {100 * np.mean([*self._gates.values()]):.2g}%")
        return f"<Calibration: {', '.join(parts)}>"

    def _drawn(self, stream: np.random.Generator, size: float) -> list["Calibration"]:
        """Two exact copies, moved in opposite directions by `size` times one random error."""
        readout = stream.normal(0, self._readout_stderr)
        gates = {pair: stream.normal(0, stderr) for pair, stderr in self._gate_stderr.items()}
        copies = [copy.copy(self), copy.copy(self)]
        for moved, step in zip(copies, (size, -size), strict=True):
            moved._readout = np.clip(self._readout + step * readout, 0, 1)
            moved._gates = {
                pair: max(rate + step * gates[pair], 0.0) for pair, rate in self._gates.items()
            }
            moved._readout_stderr = np.zeros_like(readout)
            moved._gate_stderr = dict.fromkeys(gates, 0.0)
        return copies

    def _to_stored(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        arrays: dict[str, AnyArray] = {
            "readout_errors": self._readout,
            "readout_stderr": self._readout_stderr,
            "gate_pairs": np.array([*self._gates], dtype=np.uint8).reshape(-1, 2),
            "gate_errors": np.array([*self._gates.values()], dtype=np.float64),
            "gate_stderr": np.array([*self._gate_stderr.values()], dtype=np.float64),
        }
        header = {"covers_gates": self._covers_gates, "provenance": self._provenance}
        return header | {"origin": origin_record(self._origin)}, arrays

    @classmethod
    def _from_stored(
        cls, header: Mapping[str, Any], arrays: Mapping[str, AnyArray]
    ) -> "Calibration":
        pairs = [(a, b) for a, b in stored_array(arrays, "gate_pairs", "u1", (None, 2)).tolist()]
        errors, stderr = (
            dict(zip(pairs, stored_array(arrays, name, "f8", (len(pairs),)), strict=True))
            for name in ("gate_errors", "gate_stderr")
        )
        return cls(
            stored_array(arrays, "readout_errors", "f8", (None, 2)),
            errors if field(header, "covers_gates", bool) else None,
            readout_stderr=stored_array(arrays, "readout_stderr", "f8", (None, 2)),
            gate_stderr=stderr,
            provenance=field(header, "provenance", dict),
            origin=Origin(**field(header, "origin", dict)) if "origin" in header else None,
        )


def count_readout_errors(prepared: Bits, histograms: Histograms) -> tuple[Reals, Reals]:
    """Flip rates and their standard errors, where setting s should have given prepared[s].

    Only the first len(prepared) settings are read.
    """
    n = histograms.num_qubits
    shifts = np.arange(n - 1, -1, -1, dtype=np.uint64)
    flips, trials = np.zeros((2, n, 2))
    for setting, bits in enumerate(prepared):
        outcomes, counts = histograms.entries(setting)
        places = np.arange(n), (bits >> shifts & 1).astype(np.intp)
        flips[places] += counts.astype(np.float64) @ ((outcomes ^ bits)[:, None] >> shifts & 1)
        trials[places] += histograms.shots[setting]
    for qubit, bit in np.argwhere(trials == 0):
        raise InputError(
            f"No shot prepared qubit {qubit} in {bit}, so its readout error is unknown. Add counts "
            f"for a state such as {str(bit) * n}."
        )
    # One imagined shot each way keeps a rate that was counted as zero from looking exact.
    smoothed = (flips + 1) / (trials + 2)
    return flips / trials, np.sqrt(smoothed * (1 - smoothed) / trials)


def _width(prepared: object) -> int:
    if isinstance(prepared, tuple):
        return len(prepared)
    if isinstance(prepared, str) and not prepared.strip("01 "):
        return len(prepared.replace(" ", ""))
    raise InputError(
        f"The prepared state {show(prepared)} does not show how many qubits there are. "
        "Write it as a bitstring, or pass num_qubits."
    )


def _per_qubit(name: str, rates: ArrayLike) -> Reals:
    try:
        table = np.array(rates, dtype=np.float64)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] != 2 or not 1 <= len(table) <= MAX_QUBITS:
        raise InputError(
            f"{name} must hold two numbers for each of 1 to {MAX_QUBITS} qubits, as in "
            f"[(0.02, 0.04), (0.01, 0.03)], got {show(rates)}."
        )
    for qubit, bit in np.argwhere(~((table >= 0) & (table <= 1))):
        raise InputError(f"{name} must lie from 0 to 1, got {table[qubit, bit]} for qubit {qubit}.")
    return table


def _require_contrast(errors: Reals) -> None:
    for qubit in np.flatnonzero(1 - errors.sum(axis=1) < _LEAST_CONTRAST):
        raise InputError(
            f"Qubit {qubit} reads 0 as 1 with chance {errors[qubit, 0]:.3g} and 1 as 0 with chance "
            f"{errors[qubit, 1]:.3g}, which cannot be corrected. Check the order and the meaning "
            "of the bits, or use another qubit."
        )


def _per_pair(name: str, rates: Mapping[Pair, float] | None, num_qubits: int) -> dict[Pair, float]:
    if rates is not None and not isinstance(rates, Mapping):
        raise InputError(f"{name} must be a mapping such as {{(0, 1): 0.01}}, got {show(rates)}.")
    checked: dict[Pair, float] = {}
    for pair, rate in (rates or {}).items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"Each key of {name} must be two different qubits, got {show(pair)}.")
        low, high = sorted(whole_number(f"A qubit of {name}", q, 0, num_qubits - 1) for q in pair)
        if (low, high) in checked:
            raise InputError(f"{name} has the pair {(low, high)} twice. Give it in one order only.")
        checked[low, high] = real_number(f"{name}[{pair}]", rate, high=1, allow_low=True)
    return dict(sorted(checked.items()))
