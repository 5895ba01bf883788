"""What is the identity on paper, and yet shapes the state on a device."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from shallowtomo._arrays import Complexes
from shallowtomo.hooks._gate import Gate

_ROUNDING = 1e-9
_EULER_PULSES = 3  # Any one-qubit gate is three rotations, so more are there for their own sake.


@dataclass(frozen=True)
class Pause:
    """A step of a preparation that changes no ideal state. No gates are merged across it.

    - "barrier": its `qubits` wait for each other. Every other kind is on one qubit.
    - "wait": for `length` seconds. "dt": for `length` ticks of the device's own clock.
    - "idle": an identity gate.
    - "reset": of a qubit that no gate has touched yet.

    >>> from shallowtomo.hooks import Pause
    >>> Pause("wait", (0,), 60e-6).length
    6e-05
    """

    kind: Literal["barrier", "wait", "dt", "idle", "reset"]
    qubits: tuple[Any, ...]
    length: float = 0.0


Step: TypeAlias = Gate | Pause


def is_pulse_train(matrices: Sequence[Complexes]) -> bool:
    """Whether successive gates on one qubit repeat or undo each other, and must not be merged.

    Nobody writes those to make a rotation: they are an echo, or amplify an error. A rotation about
    Z is a change of frame, and no pulse.

    >>> import numpy as np
    >>> from shallowtomo.hooks import is_pulse_train
    >>> x, s = np.array([[0, 1], [1, 0]]), np.diag([1, 1j])
    >>> is_pulse_train([x, x]), is_pulse_train([s, x, s])
    (True, False)
    """
    pulses = [place for place, matrix in enumerate(matrices) if is_pulse(matrix)]
    if len(pulses) > _EULER_PULSES:
        return True
    for start, stop in itertools.combinations(pulses, 2):
        first, last = np.asarray(matrices[start]), np.asarray(matrices[stop])
        if stop == start + 1 and np.abs(first @ last - last @ first).max() < _ROUNDING:
            return True
        if not is_pulse(np.linalg.multi_dot(matrices[start : stop + 1][::-1])):
            return True
    return False


def is_pulse(matrix: Complexes) -> bool:
    return bool(abs(matrix[0][1]) > _ROUNDING)
