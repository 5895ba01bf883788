"""OpenQASM 2 and 3 as PennyLane operations, through the parser that PennyLane itself uses.

`qml.from_qasm3` takes no version 2 and no indexed measurement, and forgets idle qubits.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import openqasm3
import pennylane as qml
from openqasm3 import ast

from shallowtomo.hooks import InputError, Preparation
from shallowtomo_pennylane._circuits import read_preparation

_GATES: dict[str, Callable[..., Any]] = {
    **{name.lower(): getattr(qml, name) for name in ("X", "Y", "Z", "H", "S", "T", "SX", "SWAP")},
    **{name.lower(): getattr(qml, name) for name in ("RX", "RY", "RZ", "U2")},
    **dict.fromkeys(["p", "phase", "u1"], qml.PhaseShift),
    **dict.fromkeys(["U", "u", "u3"], qml.U3),
    **{f"{name.lower()}dg": qml.adjoint(getattr(qml, name)) for name in ("S", "T", "SX")},
    "id": qml.Identity,
    "CX": qml.CNOT,
    "rxx": qml.IsingXX,
    "rzz": qml.IsingZZ,
}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e}
_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
}
_FUNCTIONS = {name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt")}


def read_openqasm(text: str) -> Preparation:
    reader = _Reader()
    with qml.QueuingManager.stop_recording():
        program = openqasm3.parse(text, ignore_version=True)
        operations = [op for part in program.statements for op in reader.statement(part)]
    return dataclasses.replace(read_preparation(operations), qubits=range(reader.num_qubits))


class _Reader:
    """Reads gates, their definitions and modifiers, resets and measurements, and nothing else."""

    def __init__(self) -> None:
        self.num_qubits = 0
        self._registers: dict[str, Sequence[int]] = {}
        self._definitions: dict[str, Any] = {}

    def statement(self, node: Any) -> Iterator[Any]:
        if isinstance(node, ast.QubitDeclaration):
            start = self.num_qubits
            self.num_qubits += 1 if node.size is None else _whole(node.size)
            self._registers[node.qubit.name] = range(start, self.num_qubits)
        elif isinstance(node, ast.QuantumGateDefinition):
            self._definitions[node.name.name] = node
        elif isinstance(node, ast.QuantumMeasurementStatement):
            for wire in _wires(node.measure.qubit, self._registers):
                yield qml.measure(wire).measurements[0]
        elif isinstance(node, ast.QuantumReset):
            for wire in _wires(node.qubits, self._registers):
                yield qml.measure(wire, reset=True).measurements[0]
        elif not _changes_nothing(node):
            yield from self._gate(node, self._registers, _CONSTANTS)

    def _gate(
        self, node: Any, registers: Mapping[str, Sequence[int]], values: Mapping[str, float]
    ) -> Iterator[Any]:
        if isinstance(node, ast.QuantumBarrier):
            parts = [_wires(qubit, registers) for qubit in node.qubits] or registers.values()
            yield qml.Barrier(list(dict.fromkeys(wire for part in parts for wire in part)))
            return
        duration = getattr(node, "duration", None)
        if not isinstance(node, ast.QuantumGate | ast.QuantumPhase) or duration:
            raise _unsupported(node)
        phase = isinstance(node, ast.QuantumPhase)
        angles = [
            _number(angle, values) for angle in ([node.argument] if phase else node.arguments)
        ]
        operands = [_wires(qubit, registers) for qubit in node.qubits]
        size = max(map(len, operands), default=1)  # A gate on registers is one for each qubit.
        columns = (list(part) * (size if len(part) == 1 else 1) for part in operands)
        for wires in zip(*columns, strict=True) if operands else [()]:
            base = functools.partial(self._named, "gphase" if phase else node.name.name, angles)
            yield from _modified(node.modifiers, base, list(wires))

    def _named(self, name: str, angles: list[float], wires: list[int]) -> list[Any]:
        if name in self._definitions:
            gate = self._definitions[name]
            values = dict(zip((a.name for a in gate.arguments), angles, strict=True))
            places = {q.name: [wire] for q, wire in zip(gate.qubits, wires, strict=True)}
            return [op for s in gate.body for op in self._gate(s, places, _CONSTANTS | values)]
        if name in _GATES:
            return [_GATES[name](*angles, wires=wires)]
        if name == "gphase":
            return [qml.GlobalPhase(-angles[0])]
        if name == "cu" and len(angles) == 4:
            return [qml.PhaseShift(angles[3], wires[0]), *self._named("cu3", angles[:3], wires)]
        if name.startswith("c") and name.lstrip("c") in _GATES:
            return [qml.ctrl(op, wires[0]) for op in self._named(name[1:], angles, wires[1:])]
        raise InputError(f"The gate {name} is not defined.")


def _modified(
    modifiers: Sequence[Any], base: Callable[[list[int]], list[Any]], wires: list[int]
) -> list[Any]:
    if not modifiers:
        return base(wires)
    first, kind = modifiers[0], modifiers[0].modifier.name
    if kind == "pow":
        raise _unsupported(first)
    count = 0 if kind == "inv" else 1 if first.argument is None else _whole(first.argument)
    inner = _modified(modifiers[1:], base, wires[count:])
    modify = qml.adjoint
    if kind == "inv":
        inner.reverse()
    else:
        values = [kind == "ctrl"] * count
        modify = functools.partial(qml.ctrl, control=wires[:count], control_values=values)
    return [op if isinstance(op, qml.Barrier) else modify(op) for op in inner]


def _wires(node: Any, registers: Mapping[str, Sequence[int]]) -> Sequence[int]:
    name = node.name if isinstance(node, ast.Identifier) else node.name.name
    if name not in registers:
        raise InputError(f"The qubit {name} is not declared.")
    if isinstance(node, ast.Identifier):
        return registers[name]
    ((index,),) = node.indices
    return [registers[name][_whole(index)]]


def _whole(node: Any) -> int:
    if not isinstance(node, ast.IntegerLiteral):
        raise _unsupported(node)
    return int(node.value)


def _number(node: Any, values: Mapping[str, float]) -> float:
    if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral):
        return float(node.value)
    if isinstance(node, ast.Identifier) and node.name in values:
        return values[node.name]
    if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
        return -_number(node.expression, values)
    if isinstance(node, ast.BinaryExpression) and node.op.name in _OPERATORS:
        return float(_OPERATORS[node.op.name](_number(node.lhs, values), _number(node.rhs, values)))
    if isinstance(node, ast.FunctionCall) and node.name.name in _FUNCTIONS:
        return float(_FUNCTIONS[node.name.name](*(_number(a, values) for a in node.arguments)))
    raise _unsupported(node)


def _changes_nothing(node: Any) -> bool:
    if isinstance(node, ast.Include):
        return node.filename in ("qelib1.inc", "stdgates.inc")
    declares = isinstance(node, ast.ClassicalDeclaration) and isinstance(node.type, ast.BitType)
    return declares and node.init_expression is None


def _unsupported(node: Any) -> InputError:
    return InputError(
        f"The {type(node).__name__} on line {node.span.start_line} needs a full parser: "
        "pip install qiskit qiskit-qasm3-import"
    )
