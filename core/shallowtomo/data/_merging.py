"""Two runs as one: their settings, their counts and what is known of both."""

import numpy as np

from shallowtomo._arrays import Bits, Ints
from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo.clifford import AXIS_CODES, Circuits
from shallowtomo.data._agreement import (
    FALSE_ALARMS,
    histogram_p_value,
    largest_p_value,
    qubit_p_value,
)
from shallowtomo.data._detection import Tabulated
from shallowtomo.data._histograms import Histograms, entries_of, from_entries, no_counts
from shallowtomo.data._origin import Origin, device_qubits, origin_record
from shallowtomo.plans import (
    Block,
    Design,
    Ensemble,
    Plan,
    circuits_of,
    closure,
    ensemble_of,
    parts_of,
)

_TELLING_AXES = 32  # Two lists of a million draws share such a stretch once in 2,000 sums.
_SURELY_RANDOM = 10  # Two honest runs do not agree in so many counts.


def merged_plan(ours: Plan, theirs: Plan) -> tuple[Plan, Ints, Ints]:
    """The plan of both, and the place in it of each of our settings and of each of theirs."""
    a, b = parts_of(ours), parts_of(theirs)
    if (ours.num_qubits, a.ensemble.wires) != (theirs.num_qubits, b.ensemble.wires):
        raise InputError(f"Only runs on the same qubits can be added, got {ours!r} and {theirs!r}.")
    places = np.arange(len(ours))
    if ours.with_shots(1) == theirs.with_shots(1):
        return ours.with_shots(a.shots + b.shots), places, places
    circuits = Circuits.concatenate([a.circuits, b.circuits])
    are_draws = a.ensemble == b.ensemble and a.design == b.design == "uniform"
    if are_draws:
        twins = _repeated_draws(a.circuits, b.circuits)
        fresh = len(ours) + np.cumsum(twins < 0) - 1
        places = np.concatenate([places, np.where(twins < 0, fresh, twins)])
    else:
        known: dict[bytes, int] = {}
        places = np.array([known.setdefault(key, len(known)) for key in circuits.keys()])  # noqa: SIM118
    circuits = circuits.take(np.unique(places, return_index=True)[1])
    shots = np.bincount(places, np.concatenate([a.shots, b.shots])).astype(np.int64)
    ensemble = a.ensemble if a.ensemble == b.ensemble else _covering(ours, theirs, circuits)
    design: Design | None = "uniform" if are_draws else "fixed"
    if ensemble.kind in ("pauli", "mub"):
        design = None  # They may be complete together.
    return Plan(ensemble, circuits, shots, None, design), places[: len(ours)], places[len(ours) :]


def _repeated_draws(ours: Circuits, theirs: Circuits) -> Ints:
    """For each of their draws, the one of ours that it is again, or -1 for an independent one.

    One seed gives a longer plan the draws of a shorter one, and a sum holds those of its parts.
    Were they taken for new draws, error bars would be too small.
    """
    twins = np.full(len(theirs), -1)
    shared = np.arange(min(len(ours), len(theirs)))
    span = -(-_TELLING_AXES // ours.num_qubits)
    if span <= len(shared):
        first, second = (_stretches(each, span) for each in (ours, theirs))
        _, starts, again = np.intersect1d(first, second, return_indices=True)
        for step in range(span):
            twins[again + step] = starts + step
    if ours.take(shared).same_as(theirs.take(shared)):
        twins[shared] = shared
    return twins


def _stretches(circuits: Circuits, span: int) -> Bits:
    """A hash of each stretch of so many circuits."""
    each = np.fromiter(map(hash, circuits.keys()), np.int64, len(circuits)).view(np.uint64)
    hashes = np.zeros(len(each) - span + 1, dtype=np.uint64)
    for step in range(span):
        hashes = (hashes ^ hashes >> np.uint64(29)) * np.uint64(3) + each[step:][: len(hashes)]
    return hashes


def _covering(ours: Plan, theirs: Plan, circuits: Circuits) -> Ensemble:
    """An ensemble whose blocks hold those of two different ones."""
    n = ours.num_qubits
    ensemble_of(ours).require_state("Adding runs of different blocks")
    if circuits.layer is not None:
        is_pauli = circuits.rotations is None and np.isin(circuits.layer, AXIS_CODES).all()
        return Ensemble.single_qubit("pauli" if is_pauli else "local", n)
    if circuits.rotations is not None:
        raise InputError(
            f"Runs with two-qubit gates and with free rotations cannot be added, got {ours!r} and "
            f"{theirs!r}. Analyse each by itself."
        )
    blocks: list[Block] = []
    while left := set(range(n)).difference(*blocks):
        block = [min(left)]
        while (grown := closure(theirs, closure(ours, block))) != block:
            block = grown
        blocks.append(tuple(block))
    is_line = ours.connectivity == theirs.connectivity == "line"
    return Ensemble(
        "block", n, max(map(len, blocks)), (tuple(blocks),), "line" if is_line else "all"
    )


def moved(histograms: Histograms, places: Ints, count: int) -> Histograms:
    """The same counts, with setting s at places[s] of so many."""
    settings, outcomes, counts = entries_of(histograms)
    return from_entries(histograms.num_qubits, count, places[settings], outcomes, counts)


def added(ours: Histograms, theirs: Histograms) -> Histograms:
    settings, outcomes, counts = zip(entries_of(ours), entries_of(theirs), strict=True)
    wide = np.float64 if "f" in (each.dtype.kind for each in counts) else np.int64
    entries = np.concatenate(settings), np.concatenate(outcomes), np.concatenate(counts, dtype=wide)
    return from_entries(ours.num_qubits, len(ours), *entries)


def warn_of_counts(plan: Plan, ours: Histograms, theirs: Histograms) -> None:
    """Of two runs that are too different, or too alike. Both have the settings of `plan`."""
    first, second = entries_of(ours), entries_of(theirs)
    is_random = len(first[0]) - np.count_nonzero(ours.shots) > _SURELY_RANDOM
    if is_random and all(map(np.array_equal, first, second)):
        warn(
            "Both runs have exactly the same counts. If they are one run, or share a simulator's "
            "seed, their sum has error bars that are too small."
        )
    circuits = circuits_of(plan)
    _warn_of_drift(min(histogram_p_value(ours, theirs), qubit_p_value(circuits, ours, theirs)))


def joined_tables(
    ours: Plan, a: Tabulated, theirs: Plan, b: Tabulated
) -> tuple[Plan, Histograms, Tabulated]:
    """Every entry of both tables of expectations."""
    circuits = Circuits.concatenate([circuits_of(ours), circuits_of(theirs)])
    table = Tabulated(*(np.concatenate(pair) for pair in zip(a, b, strict=True)))
    paulis = list(zip(circuits.keys(), table.masks.tolist(), strict=True))
    first = {pauli: row for row, pauli in enumerate(paulis[: len(ours)])}
    pairs = [(first[p], row) for row, p in enumerate(paulis) if row >= len(ours) and p in first]
    i, j = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    scores = (table.means[i] - table.means[j]) / np.hypot(table.stderr[i], table.stderr[j])
    _warn_of_drift(largest_p_value(scores))
    shots = np.concatenate([ours.shots, theirs.shots])
    plan = Plan(ensemble_of(ours), circuits, shots, design="fixed")
    return plan, no_counts(plan.num_qubits, len(plan)), table


def _warn_of_drift(p_value: float) -> None:
    if p_value < FALSE_ALARMS:
        chance = f"p = {p_value:.0e}" if p_value > 1e-12 else "p < 1e-12"
        warn(
            f"The two runs disagree beyond shot noise ({chance}), so the state or the device "
            "changed between them. Their sum describes an average, and its error bars leave out "
            "the change. Compare them with cross_fidelity."
        )


def merged_origin(ours: Origin, theirs: Origin, shots: tuple[int, int]) -> Origin:
    """The facts that hold for both runs, which have so many shots."""
    if ours.exact != theirs.exact:
        raise InputError("Exact probabilities cannot be added to counts with shot noise.")
    if ours.qubits and theirs.qubits and ours.qubits != theirs.qubits:
        raise InputError(
            f"One run has the qubits {show(ours.qubits)} and the other {show(theirs.qubits)}. Only "
            "runs on the same qubits, in the same order, can be added."
        )
    first, second = origin_record(ours), origin_record(theirs)
    if ours.backend and theirs.backend and (ours.layout or theirs.layout):
        for record, origin in ((first, ours), (second, theirs)):
            record |= {"layout": origin.layout or origin.qubits} if device_qubits(origin) else {}
        if device_qubits(ours) == device_qubits(theirs):
            first["layout"] = second["layout"] = ours.layout or theirs.layout
    for name in ("backend", "layout", "preparation", "twirled"):
        same_framework = name != "preparation" or ours.framework == theirs.framework
        if name in first and name in second and first[name] != second[name] and same_framework:
            warn(
                f"The two runs differ in their {name}: {show(first[name])} and "
                f"{show(second[name])}. Their sum is a mixture, which no one calibration may fit."
            )
    facts = {name: value for name, value in first.items() if second.get(name) == value}
    named = ours if ours.qubits else theirs
    facts |= {name: getattr(named, name) for name in ("qubits", "aliases", "order")}
    if ours.frames and theirs.frames:
        facts["frames"] = min(ours.frames, theirs.frames)
    if (ours.kept or theirs.kept) and any(shots):
        facts["kept"] = sum(shots) / (shots[0] / (ours.kept or 1) + shots[1] / (theirs.kept or 1))
    return Origin(**facts)
