"""A preparation's one compilation for its place, and its form in a journal."""

import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from shallowtomo._errors import InputError, warn
from shallowtomo.execution.compiling._placement import Placement
from shallowtomo.execution.compiling._routing import route
from shallowtomo.execution.compiling._translation import on_qubits
from shallowtomo.hooks import Gate, Pause, Runner
from shallowtomo.hooks._pause import Step
from shallowtomo.targets import Source


class Compiled(NamedTuple):
    """The runner's own `circuit`, or else `steps` on the device's qubits, routed by the core.

    The measured qubits begin on `starts`, which is where a process gets its input.
    """

    starts: Sequence[Any]
    circuit: Any = None
    steps: Sequence[Step] = ()


def compile_preparation(placement: Placement, *, process: bool) -> Compiled:
    """By the preparation's own framework where that can be, which keeps its gates and its noise."""
    source, runner = placement.source, placement.runner
    if process and source is not None:
        require_unmoved(source)
    if source is not None and placement.is_own and (not process or _needs_no_routing(placement)):
        circuit = runner.compile(source.preparation, placement.chosen, placement.sites)
        if circuit is not None and (not process or _can_follow_an_input(runner, circuit)):
            return Compiled(placement.measured, circuit)
    if process and source is not None:
        _refuse_resets(source)
    if placement.sites is None:
        steps = [on_qubits(step, placement.labels) for step in placement.steps]
        return Compiled(placement.measured, steps=steps)
    return _routed(placement, process=process)


def require_unmoved(process: Source) -> None:
    if isinstance(process.preparation.pinned, Mapping):
        raise InputError(
            "A compiler has placed this circuit, and may have moved its qubits between its input "
            "and its output. Give the circuit as it was before that, and its qubits as layout=."
        )


def _can_follow_an_input(runner: Runner, circuit: Any) -> bool:
    return runner.joined(runner.circuit([]), circuit) is not None


def _needs_no_routing(placement: Placement) -> bool:
    """Whether each qubit is sure to start where it ends. A runner does not say where it routed."""
    if placement.sites is None or placement.runner.device.couplers is None:
        return True
    lattice, ends = placement.lattice, _ends(placement)

    def coupled(a: Any, b: Any) -> bool:
        return a in ends and b in ends and ends[b] in lattice.couplers[ends[a]]

    assert placement.source is not None
    if all(itertools.starmap(coupled, itertools.combinations(placement.everything, 2))):
        return True
    gates = (step for step in placement.source.steps() if isinstance(step, Gate))
    return all(coupled(*pair) for g in gates for pair in itertools.combinations(g.qubits, 2))


def _refuse_resets(source: Source) -> None:
    if any(isinstance(step, Pause) and step.kind == "reset" for step in source.steps()):
        raise InputError(
            "The process resets a qubit, which would be lost as it is rewritten for this backend. "
            "Use a backend of its own framework, with qubits that need no routing."
        )


def _ends(placement: Placement) -> dict[Any, int]:
    ends = dict(zip(placement.chosen, placement.sites or (), strict=True))
    if ends.items() <= placement.pins.items():
        ends = dict(placement.pins)
    return {qubit: placement.lattice.index[site] for qubit, site in ends.items()}


def _routed(placement: Placement, *, process: bool) -> Compiled:
    lattice = placement.lattice
    steps, swaps, beginnings = route(placement.steps, _ends(placement), lattice)
    starts = [beginnings[qubit] for qubit in placement.chosen]
    if process and any(starts[b] not in lattice.couplers[starts[a]] for a, b in placement.pairs):
        raise InputError(
            f"The process needs routing on {lattice.name}, and the qubits on which it then starts "
            "are not the neighbours that the plan entangles. Use block_size=1, or a gate that "
            "entangles only neighbours in the order of qubits=."
        )
    if swaps:
        warn(
            f"The preparation needed routing on {lattice.name}: {swaps} SWAP{'s' * (swaps > 1)} of "
            f"three entangling gates each, to end on the qubits {json.dumps(placement.layout)}. "
            "Their noise is part of the state that is measured. To avoid it, entangle only "
            "neighbours in the order of qubits=, or choose other qubits with layout=."
        )
    return Compiled([lattice.qubits[site] for site in starts], steps=steps)


def freeze_compiled(placement: Placement, compiled: Compiled) -> dict[str, Any] | None:
    """As JSON data, where it depends on the day's calibration."""
    if placement.sites is None:
        return None
    if compiled.circuit is not None:
        text = placement.runner.freeze(compiled.circuit)
        return None if text is None else {"circuit": text}
    name = placement.adapter.qubit_name
    rows: list[list[Any]] = []
    for step in compiled.steps:
        names = list(map(name, step.qubits))
        if isinstance(step, Pause):
            rows.append([step.kind, *names, step.length])
            continue
        parts = np.asarray(step.matrix, dtype=np.complex128).ravel().view(np.float64)
        rows.append(["cz", *names] if step.name == "cz" else ["u", *names, parts.tolist()])
    return {"gates": rows, "starts": list(map(name, compiled.starts))}


def thaw_compiled(placement: Placement, stored: Mapping[str, Any]) -> Compiled:
    if stored.get("circuit") is not None:
        return Compiled(placement.measured, placement.runner.thaw(stored["circuit"]))

    def qubit(name: str) -> Any:
        numbered = placement.runner.device.qubits is None and name.isdecimal()
        return placement.physical(int(name) if numbered else name)

    def step(row: Sequence[Any]) -> Step:
        if row[0] == "cz":
            return Gate.cz(qubit(row[1]), qubit(row[2]))
        if row[0] != "u":
            return Pause(row[0], tuple(map(qubit, row[1:-1])), row[-1])
        matrix = np.array(row[2], dtype=np.float64).view(np.complex128).reshape(2, 2)
        return Gate(matrix, (qubit(row[1]),))

    starts = list(map(qubit, stored.get("starts", ()))) or placement.measured
    return Compiled(starts, steps=list(map(step, stored["gates"])))
