"""What other tomography packages hold: shadows, and the records of qiskit-experiments.

None of those packages is imported. Each form settles the order of its own qubits.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError, quiet, warn
from shallowtomo._limits import MAX_QUBITS
from shallowtomo.data._dataset import Dataset, with_classical_bits
from shallowtomo.data._histograms import planned_shots, summed_onto
from shallowtomo.data._origin import Origin
from shallowtomo.data.notation import Notation, Tally, ascii_rows
from shallowtomo.data.readers._columns import SURE_COUNT_NAMES, find_name, plain_name
from shallowtomo.data.readers._process_counts import process_counts, settings_of_experiment
from shallowtomo.data.readers._reading import Reading
from shallowtomo.data.readers._sweeps import is_no_count
from shallowtomo.plans import plan_of_axes, uneven_qubit

_BASES = ("recipe", "shadowbasi", "basis", "bases", "setting", "pauli", "paulistring")
_BITS = ("bit", "shadowmea", "outcome", "bitstring", "result", "measurement")
_OTHER_OPTIONS = ("plan", "shots", "group_by", "pool", "circular")


def is_foreign(value: Any) -> bool:
    """Whether `foreign_data` is the reader for this object, or for this parsed JSON."""
    if isinstance(value, np.ndarray) or hasattr(value, "recipes"):
        return True
    if isinstance(value, Mapping):
        if [*value] == ["shadow_outcomes"]:  # As Mitiq wraps them.
            return True
        names = [str(name) for name, column in value.items() if _is_array(column)]
        return None not in (find_name(names, each) for each in ((*_BASES, "unitary"), _BITS))
    if not isinstance(value, list | tuple) or not value:
        return callable(getattr(value, "data", None))
    if isinstance(value[0], Mapping):
        notes = value[0].get("metadata")
        return isinstance(notes, Mapping) and bool({"m_idx", "composite_metadata"} & set(notes))
    return len(value) == 2 and all(map(_is_array, value))


def _is_array(value: object) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and not isinstance(value[0], Mapping)
    return isinstance(value, np.ndarray)


def foreign_data(value: Any, asked: Reading, source: str, notes: dict[str, Any]) -> Dataset:
    origin = Origin(source=notes.get("source"))
    if hasattr(value, "recipes"):
        return _shadow(
            value.recipes, value.bits, asked, source, notes, getattr(value, "wire_map", None)
        )
    if callable(getattr(value, "data", None)):
        return _records(value.data(), asked, source, notes, getattr(value, "experiment", None))
    if isinstance(value, Mapping) and len(value) == 1:
        (value,) = value.values()
    if not isinstance(value, Mapping):
        if isinstance(value, list | tuple) and isinstance(value[0], Mapping):
            return _records(value, asked, source, notes)
        if getattr(value, "ndim", 2) > 1 and len(value) == 2:
            return _shadow(value[1], value[0], asked, source, notes)
        raise InputError(
            f"{source} is no pair of outcomes and bases: {show(value)}. Use Dataset.from_shots."
        )
    names, arrays = [str(name) for name in value], list(value.values())
    for name, array in zip(names, arrays, strict=True):
        if plain_name(name) in SURE_COUNT_NAMES and _is_array(array):
            raise InputError(
                f"{source} has the array {show(name)}, so its items are not single shots. Give "
                "them as a pandas table, or to Dataset.from_pauli_counts."
            )
    bases, unitaries, bits = (find_name(names, each) for each in (_BASES, ("unitary",), _BITS))
    if bits is not None:
        _warn_of_sweeps(dict(zip(names, arrays, strict=True)), arrays[bits], source)
    if bits is not None and bases is not None and plain_name(names[bases]) in _BASES[:2]:
        return _shadow(arrays[bases], arrays[bits], asked, source, notes)
    asked.refuse(source, "arrays of shots", *_OTHER_OPTIONS)
    options: dict[str, Any] = {"bit_order": asked.bit_order, "random": asked.random}
    options |= {"outcome_format": asked.outcome_format, "provenance": notes, "origin": origin}
    if bits is not None and unitaries is not None:
        return Dataset.from_local_unitaries(arrays[unitaries], arrays[bits], **options)
    if bits is None or bases is None:
        raise InputError(
            f"{source} has the arrays {show(names)}. It needs bits and recipes, or outcomes with "
            "their bases or their unitaries."
        )
    if asked.codes is None and np.ravel(arrays[bases][:1]).dtype.kind in "iuf":
        raise InputError(f'{source} numbers its bases. Say what 0, 1 and 2 are, as in codes="XYZ".')
    options |= {"codes": asked.codes or "XYZ", "setting_order": asked.setting_order}
    return Dataset.from_shots(arrays[bases], arrays[bits], **options)


def _warn_of_sweeps(arrays: Mapping[str, Any], outcomes: Any, source: str) -> None:
    """An array with a value for each item, which repeats and changes, may name experiments."""
    for name, array in arrays.items():
        fits = (
            _is_array(array) and _is_array(outcomes) and np.shape(array) == np.shape(outcomes)[:1]
        )
        if fits and is_no_count(name) and 1 < len(set(map(str, array))) < len(array):
            warn(
                f"{source}: all shots are read as one experiment, whatever they have in the array "
                f"{show(name)}. If that tells experiments apart, select the shots of each. If not, "
                "leave that array out."
            )


def _shadow(
    recipes: Any, bits: Any, asked: Reading, source: str, notes: dict[str, Any], wires: Any = None
) -> Dataset:
    """PennyLane's or Mitiq's, which draw their bases uniformly, unless the data belie it.

    If every setting occurs, weighting each Pauli by its own shots is right too, and more precise.
    """
    asked.refuse(source, "a classical shadow", *_OTHER_OPTIONS)
    asked.warn_of_order(source, "is a classical shadow, which has qubit 0 first")
    origin = Origin(source=notes.get("source"))
    if wires is not None and list(wires) != list(range(len(wires))):
        origin = replace(origin, qubits=[str(wire) for wire in wires])

    def read(random: bool | None) -> Dataset:
        options: dict[str, Any] = {"random": random, "provenance": notes, "origin": origin}
        codes = asked.codes or "XYZ"
        return Dataset.from_shots(recipes, bits, bit_order="q0-first", codes=codes, **options)

    if asked.random is not None:
        return read(asked.random)
    with quiet():
        drawn = read(True)
    if 3**drawn.num_qubits <= len(drawn.plan) and (fixed := read(False)).plan.design == "complete":
        return fixed
    return drawn if uneven_qubit(drawn.plan) is None else read(False)


def _records(
    records: Any, asked: Reading, source: str, notes: dict[str, Any], experiment: Any = None
) -> Dataset:
    """`ExperimentData.data()` in the Pauli basis, where m_idx counts Z, X, Y from qubit 0 on."""
    asked.refuse(source, "records of qiskit-experiments", *_OTHER_OPTIONS, "codes", "random")
    try:
        chosen = _tomography_records(records, source)
        if any("p_idx" in record["metadata"] for record in chosen):
            return process_counts(SimpleNamespace(data=lambda: chosen, experiment=experiment))
        clbits = [whole_number("clbit", c, 0, MAX_QUBITS) for c in chosen[0]["metadata"]["clbits"]]
        own = [clbit for clbit in range(max(clbits)) if clbit not in clbits]
        tally = Tally(source)
        for record in chosen:
            facts = record["metadata"]
            if list(facts["clbits"]) != clbits or len(facts["m_idx"]) != len(clbits):
                raise InputError(f"{source} mixes circuits that measure different bits.")
            axes = (whole_number("m_idx of a Pauli basis", i, 0, 2) for i in facts["m_idx"])
            tally.add_mapping("".join("ZXY"[axis] for axis in axes), record["counts"])
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{source} needs records with counts, and with m_idx and clbits in their metadata, as "
            f"StateTomography writes them ({show(error)})."
        ) from error
    width, settings = max(clbits) + 1, range(len(tally.names))
    by_clbit = tally.histograms(width, len(settings), settings, Notation("q0-last"))
    joint = summed_onto(by_clbit, clbits + own)
    plan = plan_of_axes(ascii_rows(tally.names) - ord("X"), planned_shots(joint))
    names = [f"c[{clbit}]" for clbit in own]
    _, measured, _ = settings_of_experiment(experiment)
    labels = None if measured is None else list(map(str, measured))
    origin = Origin(source=notes.get("source"), qubits=labels)
    return with_classical_bits(plan, joint, names, notes, origin)


def _tomography_records(records: Iterable[Any], source: str) -> list[dict[str, Any]]:
    """Those of a batch are unwrapped, such as that of MitigatedStateTomography."""
    chosen, others, parts = [], 0, set()
    for record in records:
        facts, part = record["metadata"], []
        while len(facts.get("composite_metadata", ())) == 1 and "composite_clbits" not in facts:
            part += facts.get("composite_index", ())
            facts = facts["composite_metadata"][0]
        if "m_idx" in facts:
            chosen.append({**record, "metadata": facts})
            parts.add(tuple(part))
        else:
            others += 1
    if len(parts) > 1:
        raise InputError(
            f"{source} is a batch of {len(parts)} tomographies. Load each by itself, from the "
            "records with one composite_index, or from the batch's child_data()."
        )
    if others and chosen:
        warn(f"{source}: {others} circuits of no tomography, such as calibrations, are left out.")
    return chosen
