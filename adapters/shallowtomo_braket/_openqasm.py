"""OpenQASM 2 and 3 through Braket's interpreter, which knows neither standard gate library."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from braket.circuits.braket_program_context import BraketProgramContext
from braket.circuits.compiler_directives import Barrier
from braket.default_simulator.openqasm.interpreter import Interpreter

from shallowtomo.hooks import InputError, Preparation
from shallowtomo_braket._circuits import read_preparation

# The gates of qelib1.inc and stdgates.inc that Braket lacks, or calls something else.
_LIBRARY = {
    "id": "a { i a; }",
    "sdg": "a { si a; }",
    "tdg": "a { ti a; }",
    "sx": "a { v a; }",
    "sxdg": "a { vi a; }",
    "p": "(l) a { phaseshift(l) a; }",
    "phase": "(l) a { phaseshift(l) a; }",
    "u1": "(l) a { phaseshift(l) a; }",
    "u2": "(f, l) a { U(pi / 2, f, l) a; }",
    "u3": "(t, f, l) a { U(t, f, l) a; }",
    "u": "(t, f, l) a { U(t, f, l) a; }",
    "cx": "a, b { cnot a, b; }",
    "CX": "a, b { cnot a, b; }",
    "ch": "a, b { ctrl @ h a, b; }",
    "csx": "a, b { cv a, b; }",
    "cp": "(l) a, b { cphaseshift(l) a, b; }",
    "cphase": "(l) a, b { cphaseshift(l) a, b; }",
    "cu1": "(l) a, b { cphaseshift(l) a, b; }",
    "crx": "(t) a, b { ctrl @ rx(t) a, b; }",
    "cry": "(t) a, b { ctrl @ ry(t) a, b; }",
    "crz": "(t) a, b { ctrl @ rz(t) a, b; }",
    "cu3": "(t, f, l) a, b { ctrl @ U(t, f, l) a, b; }",
    "cu": "(t, f, l, g) a, b { phaseshift(g) a; ctrl @ U(t, f, l) a, b; }",
    "rxx": "(t) a, b { xx(t) a, b; }",
    "rzz": "(t) a, b { zz(t) a, b; }",
    "ccx": "a, b, c { ccnot a, b, c; }",
}
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_DEFINITION = re.compile(r"(\bgate\s+(\w+)\s*(?:\([^)]*\))?)([^{]*)(\{[^}]*\})")
_HEADER = re.compile(
    r"""\bOPENQASM\s+[\d.]+\s*;|\binclude\s+["'](?:qelib1|stdgates)\.inc["']\s*;"""
)
_TIMING = re.compile(r"\bdelay\s*\[|\b(?:duration|stretch)\s+\w|\d\s*(?:[nuµm]?s|dt)\s*\]")


class _Context(BraketProgramContext):  # type: ignore[misc]
    def add_reset(self, target: list[int]) -> None:
        """Braket's own context drops every reset."""
        gates = (s for s in self.circuit.instructions if not isinstance(s.operator, Barrier))
        if any(qubit in target for step in gates for qubit in (*step.target, *step.control)):
            raise InputError("A Braket circuit cannot reset a qubit that is in use.")


def read_openqasm(text: str, inputs: Mapping[str, Any] | None = None) -> Preparation:
    program = _HEADER.sub("", _COMMENT.sub("", text))
    words = set(re.findall(r"\w+", program))
    if "include" in words:
        raise InputError("Only qelib1.inc and stdgates.inc can be included.")
    if "measure" in words and words & {"if", "while", "switch"}:
        raise InputError("A Braket circuit cannot branch on a measurement.")
    if "$" in program:
        raise InputError("Physical qubits such as $0 have no order: declare a register.")
    if timing := _TIMING.search(program):
        raise InputError(f"A Braket circuit has no delays or durations, as in {timing[0]!r}.")
    declared = set(re.findall(r"\b(?:gate|def|qreg|creg)\s+(\w+)|\]\s+(\w+)\s*[;=]", program))
    needed = words - {name for pair in declared for name in pair}
    library = "".join(f"gate {name} {body} " for name, body in _LIBRARY.items() if name in needed)
    _require_simple_powers(library + program)
    source = "OPENQASM 3.0; " + _DEFINITION.sub(_with_private_qubits, library + program)
    try:
        context = Interpreter(_Context()).run(source, inputs=inputs)
    except InputError:
        raise
    except Exception as error:  # The interpreter has no error type of its own.
        raise InputError(f"Braket cannot read this OpenQASM: {error!r}") from error
    preparation = read_preparation(context.circuit)
    return dataclasses.replace(preparation, qubits=range(context.num_qubits), pinned=False)


def _require_simple_powers(program: str) -> None:
    """The interpreter takes the power of a defined gate to be that of each gate in its body."""
    compound: set[str] = set()
    for _, gate, _, body in _DEFINITION.findall(program):
        if body.count(";") > 1 or compound & set(re.findall(r"\w+", body)):
            compound.add(gate)
            if re.search(rf"\bpow\b[^;]*@\s*{gate}\b", program):
                raise InputError(f"Braket cannot take a power of {gate}, which is several gates.")


def _with_private_qubits(definition: re.Match[str]) -> str:
    """The interpreter mistakes a register for a gate's argument of the same name."""
    head, gate, qubits, body = definition.groups()
    names = "|".join(re.findall(r"\w+", qubits))
    operand = rf"\b({names})(?=\s*[,;{{])"
    return head + re.sub(operand, rf"\1_of_{gate}", qubits + body)
