"""Keeping only the shots in which some bits have given values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from shallowtomo._arrays import Ints
from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError, warn
from shallowtomo.clifford import CZ, MATRICES, Circuits, bloch_axes, outcomes_of
from shallowtomo.data._histograms import (
    Histograms,
    bits_at,
    entries_of,
    from_entries,
    planned_shots,
)
from shallowtomo.data._origin import Origin
from shallowtomo.plans import Plan, closure, parts_of, usual_design

_LINE_QUBIT = re.compile(r"^q\((-?\d+)\)$")  # As Cirq prints the qubit whose label is that number.


def wanted_bits(
    conditions: object, num_qubits: int, origin: Origin, names: Sequence[str]
) -> dict[int, int]:
    """The value of each chosen bit, by its place among the qubits and then the classical bits."""
    if not isinstance(conditions, Mapping) or not conditions:
        raise InputError(f"conditions must be a mapping such as {{2: 0}}, got {show(conditions)}.")
    labels = {
        name: at for each in (origin.aliases, origin.qubits) for at, name in enumerate(each or ())
    }
    labels |= {name: at for at, name in enumerate(names, num_qubits)}
    wanted: dict[int, int] = {}
    for key, value in conditions.items():
        place = labels.get(str(key), labels.get(_LINE_QUBIT.sub(r"\1", str(key))))
        if isinstance(key, int | np.integer) and 0 <= key < num_qubits:
            if place not in (None, key):
                warn(
                    f"The condition on {key} is read as that position in the plan, and not as the "
                    f"qubit labelled {key}, at position {place}. For a label, write '{key}'."
                )
            place = int(key)
        if place is None or place in wanted:
            raise InputError(
                f"Each condition must name another position, from 0 to {num_qubits - 1}, or one of "
                f"the qubits and classical bits {show(list(labels))}, got {show(key)}."
            )
        bit = int(value) if np.ndim(value) == 0 and value in ("0", "1", False, True) else value
        wanted[place] = whole_number(f"The bit wanted of {show(key)}", bit, low=0, high=1)
    return wanted


def selected(
    plan: Plan, joint: Histograms, wanted: Mapping[int, int]
) -> tuple[Plan, Histograms, float]:
    """The plan of the other qubits, the counts of the other bits, and the share that is kept."""
    ensemble, circuits, _, seed, design, drawn = parts_of(plan)
    ensemble.require_state("postselect")
    qubits = [place for place in wanted if place < plan.num_qubits]
    rest = [place for place in range(joint.num_qubits) if place not in wanted]
    if len(qubits) == plan.num_qubits:
        raise InputError("There is a condition on every qubit, so none is left to study.")
    flips = np.zeros((len(plan), len(wanted)), dtype=np.uint8)
    in_z = np.ones(len(plan), dtype=bool)
    for column, place in enumerate(wanted):
        if place in qubits:
            signs = _z_signs(circuits, place)
            in_z &= signs != 0
            flips[:, column] = signs < 0
    settings, outcomes, counts = entries_of(joint)
    if not (offered := joint.shots[in_z].sum()):
        raise InputError(f"No shot measured the qubits {qubits} in Z, each by itself.")
    needed = outcomes_of(flips ^ np.array([*wanted.values()], dtype=np.uint8))
    kept = in_z[settings] & (bits_at(outcomes, joint.num_qubits, [*wanted]) == needed[settings])
    if not counts[kept].any():
        raise InputError(f"None of the {offered:,.0f} shots meets the conditions.")
    histograms = from_entries(
        len(rest),
        int(in_z.sum()),
        (np.cumsum(in_z) - 1)[settings[kept]],
        bits_at(outcomes[kept], joint.num_qubits, rest),
        counts[kept],
    )
    if qubits:
        left = rest[: plan.num_qubits - len(qubits)]
        ensemble, circuits, drawn = (
            ensemble.on(left),
            circuits.take(np.flatnonzero(in_z)).on(left),
            None,
        )
        if closure(plan, qubits) != sorted(qubits):
            ensemble, design = (
                replace(ensemble, kind="block") if plan.kind == "mub" else ensemble,
                "fixed",
            )
        elif design != "uniform":
            design = "fixed" if ensemble.is_random else usual_design(ensemble, circuits)
    share = float(histograms.shots.sum() / offered)
    return (
        Plan(ensemble, circuits, planned_shots(histograms), seed, design, drawn),
        histograms,
        share,
    )


def _z_signs(circuits: Circuits, qubit: int) -> Ints:
    """For each circuit, ±1 if the qubit's own bit measures ±Z and no CZ touches it, and else 0."""
    alone = np.ones(len(circuits), dtype=bool)
    if circuits.layer is None:
        gates = circuits.gates
        rows = np.flatnonzero((gates[:, 0] == CZ) & (gates[:, 1:] == qubit).any(axis=1))
        alone[np.searchsorted(circuits.offsets, rows, side="right") - 1] = False
        circuits = circuits.take(np.flatnonzero(alone))
    own = circuits.on([qubit])
    assert own.layer is not None
    turns = MATRICES[own.layer] if own.rotations is None else own.rotations @ MATRICES[own.layer]
    heights = bloch_axes(turns)[:, 0, 2]
    signs = np.zeros(len(alone), dtype=np.int64)
    signs[alone] = np.where(np.abs(heights) > 1 - 1e-12, np.sign(heights), 0)
    return signs
