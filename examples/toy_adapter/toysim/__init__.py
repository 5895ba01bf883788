"""A tiny simulator, which stands in for your own SDK. It knows nothing of shallowtomo."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Program:
    """`steps` are ("ry", qubit, angle), ("rz", qubit, angle) and ("cz", qubit, qubit)."""

    num_qubits: int
    steps: tuple = ()
    measured: tuple[int, ...] = ()


@dataclass(frozen=True)
class Result:
    """Bit i of each sample, counted from the least significant, is the qubit `measured[i]`."""

    samples: np.ndarray
    num_bits: int


def rotation(name: str, angle: float) -> np.ndarray:
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    if name == "ry":
        return np.array([[cos, -sin], [sin, cos]], dtype=complex)
    return np.diag([cos - 1j * sin, cos + 1j * sin])


class Simulator:
    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> Result:
        state = np.zeros((2,) * program.num_qubits, dtype=complex)
        state.flat[0] = 1
        for name, qubit, argument in program.steps:
            if name == "cz":
                np.moveaxis(state, (qubit, argument), (0, 1))[1, 1] *= -1
            else:
                view = np.moveaxis(state, qubit, 0)
                view[:] = np.tensordot(rotation(name, argument), view, 1)
        bits = len(program.measured)
        ordered = np.moveaxis(state, program.measured[::-1], range(bits)).reshape(2**bits, -1)
        return Result(rng.choice(2**bits, shots, p=(np.abs(ordered) ** 2).sum(axis=1)), bits)
