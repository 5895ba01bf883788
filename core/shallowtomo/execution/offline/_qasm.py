"""Writing circuits as OpenQASM."""

from collections.abc import Callable, Sequence

import numpy as np

from shallowtomo.hooks import Device, Gate, Pause, Runner, euler_angles

_HEADS = {
    2: 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{qubits}];\ncreg c[{bits}];\n',
    3: 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[{qubits}] q;\nbit[{bits}] c;\n',
}
_READOUTS = {2: "measure q[{qubit}] -> c[{bit}];\n", 3: "c[{bit}] = measure q[{qubit}];\n"}


class QasmWriter(Runner):
    """Its operations are lines of text, in gates that both versions' standard libraries hold."""

    def __init__(self, version: int, width: int) -> None:
        super().__init__(Device(name=f"OpenQASM {version}"))
        self._version = version
        self._width = width

    def translate(self, gate: Gate) -> Sequence[str]:
        names: Sequence[str] | None = ["cz"] if gate.name == "cz" else gate.word
        if names is None:
            theta, phi, lam = euler_angles(gate.matrix)
            turns = (("rz", lam), ("ry", theta), ("rz", phi))
            names = [f"{axis}({np.format_float_positional(a, trim='0')})" for axis, a in turns if a]
        qubits = ", ".join(f"q[{qubit}]" for qubit in gate.qubits)
        return [f"{name} {qubits};\n" for name in names]

    def pause(self, pause: Pause) -> Sequence[str] | None:
        names = {"barrier": "barrier", "idle": "id", "reset": "reset"}
        if self._version == 3:
            nanoseconds = np.format_float_positional(round(pause.length * 1e9, 3), trim="-")
            names |= {"wait": f"delay[{nanoseconds}ns]", "dt": f"delay[{pause.length:.0f}dt]"}
        qubits = ", ".join(f"q[{qubit}]" for qubit in pause.qubits)
        return [f"{names[pause.kind]} {qubits};\n"] if pause.kind in names else None

    def circuit(self, operations: Sequence[str]) -> str:
        return "".join(operations)

    def builder(self, preparation: str, measured: Sequence[int]) -> Callable[[Sequence[str]], str]:
        head = _HEADS[self._version].format(qubits=self._width, bits=len(measured))
        readout = _READOUTS[self._version]
        end = "".join(readout.format(qubit=qubit, bit=bit) for bit, qubit in enumerate(measured))
        return lambda operations: f"{head}{preparation}barrier q;\n{''.join(operations)}{end}"
