"""A plan as a header and arrays, and back.

The kernels do no bounds checks, so everything that they index with is checked here.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

import numpy as np

from shallowtomo._archive import field, stored_array, stored_offsets
from shallowtomo._arrays import AnyArray, Bytes, Ints
from shallowtomo._checks import one_of, show, whole_number
from shallowtomo._errors import InputError
from shallowtomo._limits import qubit_count
from shallowtomo.clifford import CZ, Circuits
from shallowtomo.plans._design import Design, usual_design
from shallowtomo.plans._ensemble import Ensemble, Kind, Layer


class PlanParts(NamedTuple):
    """The arguments of `Plan`."""

    ensemble: Ensemble
    circuits: Circuits
    shots: Ints
    seed: int | None
    design: Design


def parts_to_stored(plan: PlanParts) -> tuple[dict[str, Any], dict[str, AnyArray]]:
    """The header field "plan" and the arrays "plan_*", to which other objects add their own."""
    ensemble = plan.ensemble
    description = {
        "kind": ensemble.kind,
        "num_qubits": ensemble.num_qubits,
        "block_size": ensemble.block_size,
        "layers": [[list(map(int, block)) for block in layer] for layer in ensemble.layers],
        "connectivity": ensemble.connectivity,
        "boundary": ensemble.boundary,
        "seed": plan.seed,
        "design": plan.design,
    }
    arrays: dict[str, AnyArray] = {
        "plan_shots": np.asarray(plan.shots, dtype=np.int64),
        "plan_offsets": np.asarray(plan.circuits.offsets, dtype=np.int64),
        "plan_gates": np.asarray(plan.circuits.gates, dtype=np.uint8),
    }
    return {"plan": description}, arrays


def parts_from_stored(header: Mapping[str, Any], arrays: Mapping[str, AnyArray]) -> PlanParts:
    description = field(header, "plan", dict)
    ensemble = _ensemble(description)
    shots = stored_array(arrays, "plan_shots", "i8", (None,))
    if not len(shots) or shots.min() < 1 or shots.sum(dtype=np.float64) >= 2.0**63:
        raise InputError("Its plan has no settings, or impossible numbers of shots.")
    gates = stored_array(arrays, "plan_gates", "u1", (None, 3))
    offsets = stored_offsets(arrays, "plan_offsets", len(shots), len(gates))
    _check_gates(gates, ensemble)
    seed = description.get("seed")
    seed = None if seed is None else whole_number("seed", seed, low=0)
    circuits = Circuits(ensemble.num_qubits, gates, offsets)
    plan = PlanParts(ensemble, circuits, shots, seed, usual_design(ensemble, circuits))
    # Format version 1 is read by release 0.1.0, which takes every plan to have its usual design.
    if (design := description.get("design", plan.design)) != plan.design:
        raise InputError(
            f"Its plan claims the design {show(design)}, but its settings are {plan.design!r}."
        )
    return plan


def _ensemble(description: Mapping[str, Any]) -> Ensemble:
    kind: Kind = one_of("kind", description.get("kind"), get_args(Kind))
    num_qubits = qubit_count("num_qubits", description.get("num_qubits"))
    block_size = whole_number("block_size", description.get("block_size"))
    layers = tuple(_layer(layer, num_qubits) for layer in field(description, "layers", list))
    if len(layers) not in ((1, 2) if kind in ("brickwork", "calibration") else (1,)):
        raise InputError(f"Its {kind} plan has {len(layers)} layers.")
    widest = max(len(block) for layer in layers for block in layer)
    if widest > (1 if kind == "pauli" else block_size):
        raise InputError(f"Its {kind} plan of block size {block_size} has a block of {widest}.")
    connectivity = one_of("connectivity", description.get("connectivity"), ("line", "all"))
    boundary = field(description, "boundary", (str, type(None)))
    return Ensemble(kind, num_qubits, block_size, layers, connectivity, boundary)


def _layer(blocks: Any, num_qubits: int) -> Layer:
    layer = tuple(tuple(whole_number("A qubit", q, low=0) for q in block) for block in blocks)
    if not all(layer) or sorted(q for block in layer for q in block) != list(range(num_qubits)):
        raise InputError(f"Its layer {show(blocks)} is no partition of {num_qubits} qubits.")
    return layer


def _check_gates(gates: Bytes, ensemble: Ensemble) -> None:
    codes, first, second = gates.T
    if gates[:, 1:].max(initial=0) >= ensemble.num_qubits or codes.max(initial=0) > CZ:
        raise InputError("Its plan has an unknown gate, or a gate on a qubit that is not there.")
    entangling = codes == CZ
    if (entangling == (first == second)).any():
        raise InputError("Its plan has a gate with the wrong number of qubits.")
    share_a_block = np.full((ensemble.num_qubits,) * 2, ensemble.kind == "calibration")
    for layer in ensemble.layers:
        for block in layer:
            share_a_block[np.ix_(block, block)] = True
    if not share_a_block[first[entangling], second[entangling]].all():
        raise InputError("Its plan has a CZ between two qubits that share no block.")
