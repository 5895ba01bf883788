"""Histograms from a user's (setting, outcome, count) entries, wherever they were written."""

import numbers
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np

from shallowtomo._arrays import AnyArray, Bits, Ints, Reals
from shallowtomo._checks import one_of, require_flag, show, whole_number
from shallowtomo._errors import InputError, warn
from shallowtomo.data._histograms import Histograms, from_entries
from shallowtomo.data.notation._numbers import DecimalMark, is_number, parse_number, parse_numbers
from shallowtomo.data.notation._outcomes import BitOrder, OutcomeFormat, parse_outcomes

MAX_SHOTS = 2**53
"""Up to here float64 holds every whole number."""

_ROUNDED_PROBABILITIES = 0.03
_SCREENED_NUMBERS = 40_000


@dataclass(frozen=True)
class Notation:
    """What the user says about how the entries are written."""

    bit_order: BitOrder
    outcome_format: OutcomeFormat | None = None
    decimal: DecimalMark | None = None
    from_file: bool = False
    setting_order: BitOrder | None = None
    random: bool | None = None
    codes: str | None = None

    def __post_init__(self) -> None:
        if self.bit_order is None:
            raise InputError(
                'The order of the qubits is never guessed. Pass bit_order="q0-first" if qubit 0 '
                'is leftmost in labels and outcomes, or bit_order="q0-last" if it is rightmost, '
                "as in Qiskit."
            )
        one_of("bit_order", self.bit_order, get_args(BitOrder))
        if self.codes is not None and sorted(str(self.codes).upper()) != list("XYZ"):
            raise InputError(
                f'codes must be X, Y and Z in some order, such as "ZXY", got {show(self.codes)}.'
            )
        if self.random is not None:
            require_flag("random", self.random)
        if self.setting_order is not None:
            one_of("setting_order", self.setting_order, get_args(BitOrder))
        if self.outcome_format is not None:
            one_of("outcome_format", self.outcome_format, get_args(OutcomeFormat))
        if self.decimal is not None:
            one_of("decimal", self.decimal, get_args(DecimalMark))

    @property
    def setting_step(self) -> int:
        """The step that goes through a setting's label from qubit 0 on."""
        return -1 if (self.setting_order or self.bit_order) == "q0-last" else 1


class Entries(NamedTuple):
    """Parsed entries. `places` says which ones of their tally they are."""

    places: Ints
    settings: Ints
    outcomes: Bits
    values: AnyArray

    def among(self, chosen: Ints) -> "Entries":
        return Entries._make(column[chosen] for column in self)

    def added_up(self, num_qubits: int, num_settings: int) -> Histograms:
        return from_entries(num_qubits, num_settings, self.settings, self.outcomes, self.values)


class Tally:
    """Entries as they were written. Each distinct name, key and count is kept and parsed once.

    A setting's name is whatever the source calls it: a Pauli label, an index, a file name.
    `check_names` sees the start of a long source, so that a foreign one is not read to its end.
    """

    def __init__(
        self, source: str = "", check_names: Callable[["Tally"], object] | None = None
    ) -> None:
        self._source = source
        self._check_names = check_names
        self._names: dict[object, int] = {}
        self._keys: dict[object, int] = {}
        self._counts: dict[object, int] = {}
        self._entries = array("i")
        self._first_rows: list[int] = []
        self._header_row = 0
        self._spelling: dict[int, int] = {}
        self._arrays: dict[int, int] = {}
        self.holds_probabilities = False
        """Whether the source calls its values so. Whole percentages would pass for counts."""
        self.holds_shots = False
        """Whether each entry is a single shot, in the order in which they were taken."""

    @property
    def names(self) -> list[Any]:
        """The distinct names of settings, in order of first appearance."""
        return list(self._names)

    @property
    def outcomes(self) -> list[Any]:
        """The distinct outcomes, as they are written."""
        return list(self._keys)

    @property
    def size(self) -> int:
        """How many entries there are so far."""
        return len(self._entries) // 4

    def add(self, name: object, pairs: Iterable[tuple[object, object]], row: int = 0) -> None:
        """Add (outcome, count) pairs to a setting. `row` is their line in a file, if any."""
        setting = self._names.setdefault(name, len(self._names))
        if setting == len(self._first_rows):
            self._first_rows.append(row)
        keys, counts, extend = self._keys, self._counts, self._entries.extend
        for key, count in pairs:
            if type(count) not in (int, str, float):
                count = self._plain(count, setting, key, row)
            key_index = keys.setdefault(key, len(keys))
            extend((setting, key_index, counts.setdefault(count, len(counts)), row))
        if self._check_names and len(self._entries) + len(self._names) > _SCREENED_NUMBERS:
            self._check_names(self)
            self._check_names = None
            self._screen_counts()

    def add_mapping(self, name: object, histogram: Any) -> None:
        """Add a mapping from outcome to count, a count for every outcome, or a list of shots.

        None stands for a setting that was not measured.
        """
        pairs = getattr(histogram, "items", None)  # A pandas Series is no Mapping.
        listed = histogram.tolist() if isinstance(histogram, np.ndarray) else histogram
        if histogram is None or callable(pairs):
            self.add(name, pairs() if pairs else ())
        elif not isinstance(listed, list | tuple):
            raise InputError(
                f"The counts of setting {show(name)} must be a mapping such as {{'01': 12}}, "
                f"got {show(histogram)}."
            )
        elif all(isinstance(shot, str | list | tuple) for shot in listed):
            shots = (each if isinstance(each, str) else "".join(map(str, each)) for each in listed)
            self.add(name, Counter(shots).items())
        else:
            self.add(name, ((f"0x{outcome:x}", count) for outcome, count in enumerate(listed)))
            self._arrays[self._names[name]] = len(listed)

    def respell_outcomes(self, table: dict[int, int]) -> None:
        """Translate every outcome, once all of them show what their characters mean."""
        self._spelling = table

    def as_written(self, decimal: DecimalMark | None) -> tuple[Entries, Ints]:
        """For entries that are no counts of outcomes: any numbers, and the index of each key."""
        names, keys, counts, _ = self._columns()
        texts = list(map(str, self._counts))
        parsed = parse_numbers(
            texts,
            decimal,
            lambda count: self.place_of_entry(int(np.argmax(counts == count))),
            from_file=True,
            what="value",
        )
        places, no_outcomes = np.arange(self.size), np.zeros(self.size, dtype=np.uint64)
        entries = Entries(places, names.astype(np.int64), no_outcomes, np.array(parsed)[counts])
        return entries, keys.astype(np.int64)

    def declare_outcomes(self, keys: Iterable[object], row: int) -> None:
        """Outcomes that head columns. Even one that has no counts shows the notation."""
        self._header_row = row
        for key in keys:
            self._keys.setdefault(key, len(self._keys))

    def has_fractions(self) -> bool:
        return any(0 < value < 1 for value in self._rough_values())

    def has_repeats(self) -> bool:
        """Whether some outcome of a setting is entered twice, with different counts."""
        names, keys, counts, _ = self._columns().tolist()
        return len({*zip(names, keys, strict=True)}) < len({*zip(names, keys, counts, strict=True)})

    def largest(self) -> float:
        return max(self._rough_values(), default=0)

    def steps(self) -> tuple[Reals, Reals]:
        """How the count changes from each entry to the next: overall, and within each setting."""
        names, _, counts, _ = self._columns()
        values = np.array(self._rough_values())[counts]
        order = np.argsort(names, kind="stable")
        return np.diff(values), np.diff(values[order])[np.diff(names[order]) == 0]

    def place(self, setting: int, row: int | None = None) -> str:
        """Where names[setting] stands, as the start of a message."""
        row = self._first_rows[setting] if row is None else row
        where = f"row {row}" if row else f"setting {show(self.names[setting])}"
        return f"{self._source}, {where}" if self._source else where[0].upper() + where[1:]

    def histograms(
        self,
        num_qubits: int,
        num_settings: int,
        setting_of_name: Sequence[int],
        notation: Notation,
        shots: object = None,
    ) -> Histograms:
        """Parse and add up. `shots`, one number or one per setting, scales probabilities."""
        entries = self.parsed(num_qubits, setting_of_name, notation)
        return self.counted(entries, num_settings, shots).added_up(num_qubits, num_settings)

    def parsed(
        self, num_qubits: int, setting_of_name: Sequence[int], notation: Notation
    ) -> Entries:
        """All the entries, under one notation."""
        names, keys, counts, _ = self._columns()

        def place_of_key(key: int) -> str:
            if self._header_row:
                return self.place(0, self._header_row)
            return self.place_of_entry(int(np.argmax(keys == key)))

        for setting, length in self._arrays.items():
            if length != 1 << num_qubits:
                raise InputError(
                    f"{self.place(setting)}: a list of numbers must have the count of each of the "
                    f"2^{num_qubits} outcomes, got {length:,}. If it has an outcome for each shot, "
                    "write them as bitstrings."
                )
        spelt = (str(key).translate(self._spelling) for key in self._keys)
        outcomes = parse_outcomes(
            list(spelt if self._spelling else self._keys),
            num_qubits,
            notation.bit_order,
            notation.outcome_format,
            place_of_key,
            from_file=notation.from_file,
        )
        values = _values(list(self._counts), notation, self._place_of_count)[counts]
        settings = np.asarray(setting_of_name, dtype=np.int64)[names]
        if self._arrays and _may_be_outcomes(values, settings, num_qubits):
            warn(
                f"{self.place(0)}: each list is read as the count of every outcome, but they look "
                "like the outcomes of as many shots. If they are, write them as bitstrings."
            )
        return Entries(np.arange(len(values)), settings, outcomes[keys], values)

    def counted(self, entries: Entries, num_settings: int, shots: object) -> Entries:
        """The entries of one experiment, with counts for their values."""
        counts = _as_counts(
            entries.values,
            entries.settings,
            num_settings,
            shots,
            lambda entry: self.place_of_entry(int(entries.places[entry])),
            declared=self.holds_probabilities,
        )
        if counts.sum() > entries.values.sum() and self._are_single_shots(entries):
            warn(
                f"{self.place(0)}: every setting has one outcome, with the value 1. With shots=N "
                "that is read as a probability, and stands for N shots. If each is a single shot, "
                "leave that option out. If it is a probability, write 1.0."
            )
        return entries._replace(values=counts)

    def _are_single_shots(self, entries: Entries) -> bool:
        """No state has a certain outcome in each of several different settings."""
        seen = entries.settings[entries.values > 0]
        return (
            not self.holds_probabilities
            and all(str(count) in ("0", "1") for count in self._counts)
            and len(np.unique(seen)) == len(seen) > 1
        )

    def _columns(self) -> AnyArray:
        """The name, key, count and row of every entry."""
        return np.frombuffer(self._entries, dtype=np.intc).reshape(-1, 4).T

    def place_of_entry(self, entry: int) -> str:
        name, _, _, row = self._columns()[:, entry].tolist()
        return self.place(name, row)

    def _place_of_count(self, count: int) -> str:
        _, keys, counts, _ = self._columns()
        entry = int(np.argmax(counts == count))
        return f"{self.place_of_entry(entry)}, outcome {show(list(self._keys)[keys[entry]])}"

    def _screen_counts(self) -> None:
        """Refuse a text that is no number under either decimal mark."""
        for index, count in enumerate(self._counts):
            if isinstance(count, str) and not is_number(count):
                raise InputError(
                    f"{self._place_of_count(index)}: the count {show(count)} is not a number."
                )

    def _rough_values(self) -> list[float]:
        """Each distinct count before the notation is settled. What is invalid counts as 0."""
        texts = (str(count) for count in self._counts)
        values = (parse_number(text, ".") or parse_number(text, ",") or 0.0 for text in texts)
        return [value if abs(value) <= MAX_SHOTS else 0.0 for value in values]

    def _plain(self, count: object, setting: int, key: object, row: int) -> object:
        if isinstance(count, np.ndarray | np.generic) and count.ndim == 0:
            count = count.item()
        if isinstance(count, bool) or not isinstance(count, numbers.Real | str):
            raise InputError(
                f"{self.place(setting, row)}, outcome {show(key)}: the count {show(count)} is "
                "not a number."
            )
        return count


def _may_be_outcomes(values: Reals, settings: Ints, num_qubits: int) -> bool:
    """Such as 1,024 shots of 10 qubits. Counts would have equal totals, or another range."""
    size = 1 << num_qubits
    is_whole = not _fractional(values).any()
    in_range = values.max() < size and values.mean() > size / 8
    return bool(size > 8 and is_whole and in_range and np.ptp(np.bincount(settings, values)) > 0)


def _values(written: list[Any], notation: Notation, place: Callable[[int], str]) -> Reals:
    texts = [index for index, count in enumerate(written) if isinstance(count, str)]
    parsed = parse_numbers(
        [written[i] for i in texts],
        notation.decimal,
        lambda i: place(texts[i]),
        from_file=notation.from_file,
    )
    values = list(written)
    for index, value in zip(texts, parsed, strict=True):
        values[index] = value
    for index, value in enumerate(values):
        if not 0 <= value <= MAX_SHOTS:
            problem = "negative" if value < 0 else "too large" if value > 0 else "not a number"
            raise InputError(f"{place(index)}: the count {show(written[index])} is {problem}.")
    return np.array(values, dtype=np.float64)


def _as_counts(
    values: Reals,
    settings: Ints,
    num_settings: int,
    shots: object,
    place: Callable[[int], str],
    *,
    declared: bool,
) -> AnyArray:
    """Whole counts where the values give them, else probabilities scaled to `shots`.

    Values that are `declared` to be probabilities may be percentages too.
    """
    totals = np.bincount(settings, values, num_settings)[settings]
    if values.sum() > MAX_SHOTS:
        raise InputError(f"{place(int(values.argmax()))}: the counts add up to too many shots.")
    is_probability = (np.abs(totals - 1) <= _ROUNDED_PROBABILITIES) | (totals == 0)
    if declared:
        is_probability |= np.abs(totals / 100 - 1) <= _ROUNDED_PROBABILITIES
    if shots is None:
        if declared and len(values):
            raise InputError(
                f"{place(0)}: by their name these are probabilities. Say how many shots each "
                "setting had, with shots=N. If there are counts, name them 'count'."
            )
        if (fractional := _fractional(values)).any():
            entry = int(fractional.argmax())
            hint = (
                "These look like probabilities: say how many shots each setting had, with shots=N."
                if is_probability[entry]
                else "Give raw counts, or probabilities together with shots=N."
            )
            raise InputError(f"{place(entry)}: the count {values[entry]:g} is not whole. {hint}")
    else:
        wanted = _shots_per_setting(shots, num_settings)[settings]
        if not (explained := is_probability | np.isclose(totals, wanted, rtol=1e-9)).all():
            entry = int(explained.argmin())
            raise InputError(
                f"{place(entry)}: this setting's values add up to {totals[entry]:.10g}, but "
                f"shots={wanted[entry]} is for probabilities, which add up to 1. For counts, "
                "leave it out."
            )
        values = values * (wanted / np.where(totals > 0, totals, 1))
    return values if _fractional(values).any() else np.rint(values).astype(np.int64)


def _fractional(values: Reals) -> AnyArray:
    """Allows for the rounding in a probability that was multiplied by its shots."""
    return np.asarray(np.abs(values - np.rint(values)) > 1e-12 * np.maximum(values, 1))


def _shots_per_setting(shots: object, num_settings: int) -> Ints:
    if isinstance(shots, list | tuple) or (isinstance(shots, np.ndarray) and shots.ndim):
        if len(shots) != num_settings:
            raise InputError(
                f"shots must be one number, or one for each of the {num_settings} settings, "
                f"got {len(shots)}."
            )
        return np.array([whole_number("shots", each, high=MAX_SHOTS) for each in shots])
    return np.full(num_settings, whole_number("shots", shots, high=MAX_SHOTS))
