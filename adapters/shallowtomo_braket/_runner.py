"""Building each setting's circuit, for a local device and a cloud device alike."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from braket.circuits import Circuit, Instruction
from braket.circuits.compiler_directives import Barrier, EndVerbatimBox, StartVerbatimBox

from shallowtomo.hooks import Gate, Preparation, Runner
from shallowtomo_braket._circuits import unboxed
from shallowtomo_braket._descriptions import Description
from shallowtomo_braket._gate_sets import NativeGateSet


class BraketRunner(Runner):
    def __init__(self, description: Description) -> None:
        super().__init__(description.device)
        self._description = description
        self._gate_set = description.gate_set

    def entangle(self, a: Any, b: Any) -> Sequence[Gate]:
        return self._gate_set.entangle(a, b)

    def translate(self, gate: Gate) -> Sequence[Any]:
        return self._gate_set.translate(gate)

    def circuit(self, operations: Sequence[Any]) -> Any:
        return list(operations)

    def compile(
        self, preparation: Preparation, measured: Sequence[Any], layout: Sequence[Any] | None
    ) -> Any:
        steps = unboxed(preparation.circuit)
        if layout is None:
            return steps
        in_place = preparation.pinned and list(layout) == list(measured)
        return steps if in_place and all(map(self._is_native, steps)) else None

    def _is_native(self, step: Any) -> bool:
        if not isinstance(self._gate_set, NativeGateSet) or step.control or step.power != 1:
            return False
        if step.operator.name == "Rx" and abs(step.operator.angle) not in (math.pi / 2, math.pi):
            return False
        names = {name.replace("_", "") for name in self._gate_set.names}
        qubits = sorted(map(int, step.target))
        couplers = self.device.couplers
        needs_coupler = len(qubits) > 1 and not isinstance(step.operator, Barrier)
        return (
            step.operator.name.lower() in names
            and set(qubits) <= set(self.device.qubits or ())
            and (not needs_coupler or couplers is None or tuple(qubits) in couplers)
        )

    def builder(self, preparation: Any, measured: Sequence[Any]) -> Callable[[Sequence[Any]], Any]:
        gates = (step for step in preparation if not isinstance(step.operator, Barrier))
        touched = {int(qubit) for step in gates for qubit in (*step.target, *step.control)}
        before = list(preparation)
        qubits = sorted({*touched, *measured})
        if self._description.gapless:
            qubits = list(range(qubits[-1] + 1))
        for qubit in dict.fromkeys([*measured, *qubits]):
            if qubit not in touched:
                before += [Instruction(gate, qubit) for gate in self._gate_set.identity()]
        if self._description.barriers:
            before.append(Instruction(Barrier(qubits), qubits))
        after = Circuit().measure(list(measured)).instructions
        if self.device.physical:
            # No compiler touches a verbatim box, which is the only fence that IonQ has.
            before.insert(0, Instruction(StartVerbatimBox()))
            after.insert(0, Instruction(EndVerbatimBox()))

        def build(operations: Sequence[Any]) -> Any:
            circuit = Circuit()
            for step in (*before, *operations, *after):
                circuit.add_instruction(step)
            return circuit

        return build
