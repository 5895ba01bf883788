"""OpenQASM through PennyLane's reader, which is given only what it is known to read rightly.

That is a flat list of standard gates. It misreads loops, and gates that the program defines.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import openqasm3
import pennylane as qml
from openqasm3 import ast

from shallowtomo.hooks import InputError, Preparation
from shallowtomo_pennylane._circuits import read_preparation

_RENAMED = {"u": "u3", "U": "u3", "cu1": "cp"}


def read_openqasm(text: str) -> Preparation:
    registers: dict[str, list[Any]] = {}
    statements = []
    for statement in openqasm3.parse(text).statements:
        if isinstance(statement, ast.QubitDeclaration):
            registers[statement.qubit.name] = _register(statement)
            statements.append(statement)
        elif isinstance(statement, ast.QuantumGate) and not statement.modifiers:
            name = ast.Identifier(_RENAMED.get(statement.name.name, statement.name.name))
            for qubits in _broadcast(statement.qubits, registers):
                statements.append(dataclasses.replace(statement, name=name, qubits=qubits))
        elif isinstance(statement, ast.QuantumMeasurementStatement):
            for (qubit,) in _broadcast([statement.measure.qubit], registers):
                statements.append(
                    ast.QuantumMeasurementStatement(ast.QuantumMeasurement(qubit), None)
                )
        elif not _changes_nothing(statement):
            raise InputError(
                f"PennyLane cannot read the {type(statement).__name__} on line "
                f"{statement.span.start_line}. For a full parser: pip install qiskit "
                "qiskit-qasm3-import"
            )
    names = [openqasm3.dumps(qubit) for register in registers.values() for qubit in register]
    program = qml.from_qasm3(openqasm3.dumps(ast.Program(statements)))
    tape = qml.tape.make_qscript(program)()
    (tape,), _ = qml.map_wires(tape, {name: place for place, name in enumerate(names)})
    return dataclasses.replace(read_preparation(tape), qubits=range(len(names)))


def _register(declaration: Any) -> list[Any]:
    if declaration.size is None:
        return [declaration.qubit]
    places = map(ast.IntegerLiteral, range(declaration.size.value))
    return [ast.IndexedIdentifier(declaration.qubit, [[place]]) for place in places]


def _broadcast(operands: list[Any], registers: dict[str, list[Any]]) -> Iterator[list[Any]]:
    """A gate on whole registers is one gate for each of their qubits."""
    lists = [registers[q.name] if isinstance(q, ast.Identifier) else [q] for q in operands]
    size = max(map(len, lists))
    for qubits in zip(*(part * size if len(part) == 1 else part for part in lists), strict=True):
        yield list(qubits)


def _changes_nothing(statement: Any) -> bool:
    if isinstance(statement, ast.Include):
        return statement.filename in ("qelib1.inc", "stdgates.inc")
    if isinstance(statement, ast.ClassicalDeclaration):
        return isinstance(statement.type, ast.BitType) and statement.init_expression is None
    return isinstance(statement, ast.QuantumBarrier)
