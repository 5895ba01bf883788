"""A one-qubit gate on hardware that has no rotation about Z."""

import math

from shallowtomo._arrays import Complexes
from shallowtomo.hooks._gate import euler_angles

_QUARTER = math.pi / 2


def xy_pulses(
    matrix: Complexes, *, fixed: bool = False, final: bool = False
) -> list[tuple[float, float]]:
    """A 2×2 unitary as the fewest rotations (angle, azimuth) about axes in the XY plane.

    With `fixed`, every angle is exactly π/2 or π, as on IonQ. With `final`, a measurement follows,
    so the pulses may differ from the gate by a rotation about Z after it.

    >>> import numpy as np
    >>> from shallowtomo.hooks import xy_pulses
    >>> hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    >>> len(xy_pulses(hadamard)), xy_pulses(hadamard, final=True) == [(np.pi / 2, 3 * np.pi / 2)]
    (2, True)
    """
    theta, phi, lam = euler_angles(matrix)
    # The gate is Rz(φ + λ) after a turn by θ about the azimuth π/2 - λ.
    azimuth, spin = _QUARTER - lam, math.remainder(phi + lam, math.tau)
    if fixed and theta not in (0, _QUARTER, math.pi):
        if final:
            turns = [(_QUARTER, -lam), (_QUARTER, math.pi - lam - theta)]
        else:
            turns = [(_QUARTER, -lam), (math.pi, (phi - lam - theta) / 2), (_QUARTER, phi)]
    elif final or spin == 0:
        turns = [(theta, azimuth)]
    else:  # Rz(s) is two half turns whose azimuths differ by s/2. The first joins the turn by θ.
        turns = [(math.pi - theta, azimuth + math.pi), (math.pi, azimuth + spin / 2)]
    return [(angle, axis % math.tau) for angle, axis in turns if angle]
