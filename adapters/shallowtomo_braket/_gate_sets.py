"""One-qubit gates and CZ in the gates that a Braket device offers."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from braket.circuits import Instruction, gates

from shallowtomo.hooks import Gate, InputError, euler_angles

_QUARTER = math.pi / 2
_NAMED = {"h": gates.H, "s": gates.S, "sdg": gates.Si, "x": gates.X, "y": gates.Y, "z": gates.Z}
STANDARD_GATES = frozenset({*_NAMED.values(), gates.Ry, gates.Rz, gates.I, gates.CZ})
_ENTANGLERS = {
    "cz": gates.CZ(),
    "zz": gates.ZZ(_QUARTER),
    "ms": gates.MS(0, 0),
    "xx": gates.XX(_QUARTER),
    "iswap": gates.ISwap(),
}


class GateSet:
    """The standard gates, which every Braket simulator has."""

    entangler = "cz"

    def one_qubit(self, gate: Gate) -> Sequence[Any]:
        if gate.word is not None:
            return [_NAMED[name]() for name in gate.word]
        theta, phi, lam = euler_angles(gate.matrix)
        return [*_rz(lam), *([gates.Ry(theta)] if theta else []), *_rz(phi)]

    def identity(self) -> Sequence[Any]:
        """Gates that do nothing, so that an idle qubit is a part of the circuit."""
        return [gates.I()]

    def idle(self) -> Sequence[Any] | None:
        """A gate that does nothing for the time of a gate, if there is one."""
        return [gates.I()]

    def translate(self, gate: Gate) -> list[Any]:
        operators = self.one_qubit(gate) if len(gate.qubits) == 1 else [_ENTANGLERS[gate.name]]
        return [Instruction(operator, gate.qubits) for operator in operators]

    def entangle(self, a: int, b: int) -> list[Gate]:
        if self.entangler == "cz":
            return [Gate.cz(a, b)]

        def on(operator: Any, *qubits: int) -> list[Gate]:
            return [Gate(np.asarray(operator.to_matrix(), dtype=complex), (q,)) for q in qubits]

        native = Gate(_ENTANGLERS[self.entangler].to_matrix(), (a, b), self.entangler)
        if self.entangler == "zz":
            zz = [native]
        elif self.entangler == "iswap":
            # Z iSWAP Z is its inverse, and iSWAP turns a rotation about XI into one about ZY.
            inverse = [*on(gates.Z(), a), native, *on(gates.Z(), a)]
            zy = [*inverse, *on(gates.Rx(_QUARTER), a), native]
            zz = [*on(gates.Rx(-_QUARTER), b), *zy, *on(gates.Rx(_QUARTER), b)]
        else:
            zz = [*on(gates.H(), a, b), native, *on(gates.H(), a, b)]
        # CZ is exp(-iπ/4 ZZ) followed by S† on both.
        return [*zz, *on(gates.Si(), a, b)]


class NativeGateSet(GateSet):
    """The gates that a QPU runs inside a verbatim box. `names` are in lower case."""

    def __init__(self, names: Collection[str], device: str) -> None:
        self.names = names
        family = next((family for family in _FAMILIES if set(family) <= set(names)), None)
        entangler = next((name for name in _ENTANGLERS if name in names), None)
        if family is None or entangler is None:
            raise InputError(
                f"{device} has the native gates {sorted(names)}. shallowtomo compiles to rx with "
                f"rz, gpi with gpi2, or prx, and to one of {', '.join(_ENTANGLERS)}."
            )
        self.entangler = entangler
        self._pulses, self._identity = _FAMILIES[family]

    def one_qubit(self, gate: Gate) -> Sequence[Any]:
        angles = euler_angles(gate.matrix)
        return self._pulses(*angles) if any(angles) else []

    def identity(self) -> Sequence[Any]:
        return self._identity

    def idle(self) -> Sequence[Any] | None:
        """An Rz takes no time, and two GPi are an echo."""
        if "i" in self.names:
            return [gates.I()]
        return [gates.PRx(0, 0)] if "prx" in self.names else None


def _rz(angle: float) -> list[Any]:
    angle = math.remainder(angle, math.tau)
    return [gates.Rz(angle)] if angle else []


def _rx_and_rz(theta: float, phi: float, lam: float) -> list[Any]:
    """Rigetti takes rx only at ±π/2 and ±π, to the last digit. Ry(θ) = Rz(π/2) Rx(θ) Rz(-π/2)."""
    if theta == 0:
        return _rz(lam)
    if theta == math.pi:
        return [*_rz(lam - math.pi), gates.Rx(math.pi)]
    if theta == _QUARTER:
        forward = [*_rz(lam - _QUARTER), gates.Rx(_QUARTER), *_rz(phi + _QUARTER)]
        backward = [*_rz(lam + _QUARTER), gates.Rx(-_QUARTER), *_rz(phi - _QUARTER)]
        return min(forward, backward, key=len)
    return [*_rz(lam), gates.Rx(_QUARTER), gates.Rz(theta), gates.Rx(-_QUARTER), *_rz(phi)]


def _equatorial(theta: float, phi: float, lam: float) -> list[tuple[float, float]]:
    """At most two rotations (angle, azimuth) about axes in the XY plane.

    The gate is Rz(φ + λ) after a turn by θ about the azimuth π/2 - λ, and Rz(s) is two half turns
    whose azimuths differ by s/2. The first of them joins the turn by θ.
    """
    azimuth, spin = _QUARTER - lam, math.remainder(phi + lam, math.tau)
    if spin == 0:
        turns = [(theta, azimuth)]
    else:
        turns = [(math.pi - theta, azimuth + math.pi), (math.pi, azimuth + spin / 2)]
    return [(angle, axis % math.tau) for angle, axis in turns if angle]


def _prx(theta: float, phi: float, lam: float) -> list[Any]:
    return [gates.PRx(angle, axis) for angle, axis in _equatorial(theta, phi, lam)]


def _gpi_and_gpi2(theta: float, phi: float, lam: float) -> list[Any]:
    """GPi is a half turn about an axis in the XY plane, and GPi2 a quarter turn."""
    if theta in (0, _QUARTER, math.pi):
        turns = _equatorial(theta, phi, lam)
    else:
        turns = [(_QUARTER, -lam), (math.pi, (phi - lam - theta) / 2), (_QUARTER, phi)]
    return [
        (gates.GPi if angle == math.pi else gates.GPi2)(axis % math.tau) for angle, axis in turns
    ]


_FAMILIES: dict[tuple[str, ...], tuple[Callable[..., list[Any]], list[Any]]] = {
    ("gpi", "gpi2"): (_gpi_and_gpi2, [gates.GPi(0), gates.GPi(0)]),
    ("prx",): (_prx, [gates.PRx(0, 0)]),
    ("rx", "rz"): (_rx_and_rz, [gates.Rz(0)]),
}
