"""One-qubit gates and CZ in the gates that a Braket device offers."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from braket.circuits import FreeParameter, Instruction, gates
from numpy.typing import NDArray

from shallowtomo.hooks import Gate, InputError, euler_angles, xy_pulses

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
    has_slots = False

    def one_qubit(self, gate: Gate, *, last: bool = False) -> Sequence[Any]:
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

    def translate(self, gate: Gate, *, last: bool = False) -> list[Any]:
        """After the `last` gate of a qubit comes its readout, which no rotation about Z affects."""
        alone = len(gate.qubits) == 1
        operators = self.one_qubit(gate, last=last) if alone else [_ENTANGLERS[gate.name]]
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
        self._family = _FAMILIES[family]
        self.has_slots = self._family.slot is not None

    def one_qubit(self, gate: Gate, *, last: bool = False) -> Sequence[Any]:
        angles = euler_angles(gate.matrix)
        return self._family.pulses(*angles, last) if any(angles) else []

    def slot(self, index: int, *, last: bool) -> Sequence[Any]:
        """Any one-qubit gate, with parameters whose values come from `inputs`."""
        assert self._family.slot is not None
        names = (FreeParameter(f"{'last' if last else 'slot'}{index}_{k}") for k in range(4))
        return self._family.slot(*names, last)

    def inputs(self, names: Collection[str], angles: NDArray[np.float64]) -> dict[str, list[float]]:
        """For each parameter of a template, its value at every point of `Sweep.angles`."""
        assert self._family.values is not None
        values = functools.cache(self._family.values)
        found = {}
        for name in sorted(names):
            index, k = map(int, name[4:].split("_"))
            last = name.startswith("last")
            found[name] = [values(*point, last)[k] for point in angles[:, index].tolist()]
        return found

    def identity(self) -> Sequence[Any]:
        return self._family.identity

    def idle(self) -> Sequence[Any] | None:
        """An Rz takes no time, and two GPi are an echo."""
        if "i" in self.names:
            return [gates.I()]
        return [gates.PRx(0, 0)] if "prx" in self.names else None


def _rz(angle: float) -> list[Any]:
    angle = math.remainder(angle, math.tau)
    return [gates.Rz(angle)] if angle else []


def _rx_and_rz(theta: float, phi: float, lam: float, last: bool) -> list[Any]:
    steps = _rx_steps(theta, phi, lam)
    return steps[:-1] if last and steps and isinstance(steps[-1], gates.Rz) else steps


def _rx_steps(theta: float, phi: float, lam: float) -> list[Any]:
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


def _rx_slot(lam: Any, theta: Any, phi: Any, _: Any, last: bool) -> list[Any]:
    steps = [gates.Rz(lam), gates.Rx(_QUARTER), gates.Rz(theta), gates.Rx(-_QUARTER)]
    return steps if last else [*steps, gates.Rz(phi)]


def _rx_values(theta: float, phi: float, lam: float, last: bool) -> list[float]:
    return [lam, theta, phi]


def _prx(theta: float, phi: float, lam: float, last: bool) -> list[Any]:
    return [gates.PRx(*pulse) for pulse in xy_pulses(theta, phi, lam, final=last)]


def _prx_slot(angle: Any, axis: Any, second: Any, second_axis: Any, last: bool) -> list[Any]:
    return [gates.PRx(angle, axis), *([] if last else [gates.PRx(second, second_axis)])]


def _prx_values(theta: float, phi: float, lam: float, last: bool) -> list[float]:
    """A pulse that is not needed has the angle 0, and drives nothing."""
    return [*itertools.chain(*xy_pulses(theta, phi, lam, final=last)), 0.0, 0.0, 0.0, 0.0]


def _gpi_and_gpi2(theta: float, phi: float, lam: float, last: bool) -> list[Any]:
    """GPi is a half turn about an axis in the XY plane, and GPi2 a quarter turn."""
    turns = xy_pulses(theta, phi, lam, fixed=True, final=last)
    return [(gates.GPi if angle == math.pi else gates.GPi2)(axis) for angle, axis in turns]


class _Family(NamedTuple):
    """IonQ has no `slot`: its pulses have fixed angles, so none could be left out of a template."""

    pulses: Callable[..., list[Any]]
    identity: list[Any]
    slot: Callable[..., list[Any]] | None = None
    values: Callable[..., list[float]] | None = None


_FAMILIES: dict[tuple[str, ...], _Family] = {
    ("gpi", "gpi2"): _Family(_gpi_and_gpi2, [gates.GPi(0), gates.GPi(0)]),
    ("prx",): _Family(_prx, [gates.PRx(0, 0)], _prx_slot, _prx_values),
    ("rx", "rz"): _Family(_rx_and_rz, [gates.Rz(0)], _rx_slot, _rx_values),
}
