"""A one-qubit gate on hardware that has no rotation about Z."""

import math

_QUARTER = math.pi / 2


def xy_pulses(
    theta: float, phi: float, lam: float, *, fixed: bool = False, final: bool = False
) -> list[tuple[float, float]]:
    """A gate's `euler_angles` as the fewest rotations (angle, azimuth) about axes in the XY plane.

    With `fixed`, every angle is exactly π/2 or π, as on IonQ. With `final`, a measurement follows,
    so the pulses may differ from the gate by a rotation about Z after it.

    >>> from math import pi
    >>> from shallowtomo.hooks import xy_pulses
    >>> hadamard = (pi / 2, 0, pi)
    >>> len(xy_pulses(*hadamard)), xy_pulses(*hadamard, final=True) == [(pi / 2, 3 * pi / 2)]
    (2, True)
    """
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
