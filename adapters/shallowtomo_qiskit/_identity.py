"""A circuit as text that is the same however often, and in whichever process, it is built.

Qiskit names registers and loop variables from counters, so those go by position instead.
"""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr

_OPERATION_FIELDS = ("condition", "target", "unit", "lvalue", "rvalue", "_case_map")
_EXPRESSION_FIELDS = ("name", "type", "op", "value", "operand", "left", "right", "target", "index")


def identity(circuit: Any) -> str:
    places = {bit: k for bits in (circuit.qubits, circuit.clbits) for k, bit in enumerate(bits)}
    loops: dict[str, str] = {}
    return re.sub(
        r"_loop_i_\d+",
        lambda name: loops.setdefault(name[0], f"loop {len(loops)}"),
        _lines(circuit, places),
    )


def _lines(circuit: Any, places: Mapping[Any, int]) -> str:
    lines = []
    for item in circuit.data:
        bits = [places[bit] for bit in (*item.qubits, *item.clbits)]
        details = list(item.params)
        if item.is_control_flow():  # The order of a block's own bits is arbitrary.
            details = [part for part in details if not isinstance(part, QuantumCircuit)]
            for block in item.operation.blocks:
                inner = dict(zip((*block.qubits, *block.clbits), bits, strict=True))
                details.append(f"{{{_lines(block, inner)}}}")
            bits = sorted(bits[: len(item.qubits)])
        if not item.is_standard_gate():
            details += [getattr(item.operation, name, None) for name in _OPERATION_FIELDS]
        lines.append(f"{item.name} {bits} {_plain(details, places) if details else '()'}")
    return "\n".join(lines)


def _plain(value: Any, places: Mapping[Any, int]) -> str:
    if isinstance(value, float | bool):  # A condition's 1 comes back from QPY as True.
        return f"{value:.12g}"
    if isinstance(value, np.ndarray):
        return hashlib.sha256((np.round(value, 12) + 0).tobytes()).hexdigest()
    if isinstance(value, expr.Var) and not value.standalone:
        value = value.var
    elif isinstance(value, expr.Expr):
        value = [type(value).__name__, *(getattr(value, f, None) for f in _EXPRESSION_FIELDS)]
    if isinstance(value, Clbit):
        return f"bit {places.get(value)}"
    if isinstance(value, tuple | list | ClassicalRegister):
        return f"({', '.join(_plain(part, places) for part in value)})"
    return re.sub(r"uid=\d+|UUID\('[^']*'\)|0x[0-9a-f]+", "", str(value))
