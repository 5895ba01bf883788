"""Counts behind one projector at a time, as in photon counting."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo._limits import require_dense, require_memory
from shallowtomo.clifford import AXIS_CODES, MATRICES, bloch_axes, outcomes_of
from shallowtomo.data._detection import Exposures
from shallowtomo.data._histograms import Histograms, from_entries, planned_shots
from shallowtomo.data.notation._numbers import number_array
from shallowtomo.data.notation._tally import MAX_SHOTS
from shallowtomo.plans import Plan, plan_of_unitaries

# Bloch vectors, if R is +Y.
_LETTERS = {
    letter: np.eye(3)[axis] * sign
    for letters, axis, sign in (
        ("DP+", 0, 1), ("AM-", 0, -1), ("R", 1, 1), ("L", 1, -1), ("H0", 2, 1), ("V1", 2, -1)
    )
    for letter in letters
}  # fmt: skip
_CIRCULAR = {"R=+Y": 1, "R=Y": 1, "L=-Y": 1, "R=-Y": -1, "L=+Y": -1, "L=Y": -1}
_DECORATION = re.compile(r"""[\s_,'"|<>⟨⟩()\[\]⊗]""")
_DECIMALS = 9  # Directions that agree this far are one axis.


def bare_projector(name: object) -> str:
    """The letters of a projector's name, or "" if it is none."""
    text = "".join(map(str, name)) if isinstance(name, tuple) else name
    bare = _DECORATION.sub("", text).upper() if isinstance(text, str) else ""
    return bare if set(bare) <= _LETTERS.keys() else ""


def named_directions(
    names: Sequence[object], circular: object, place: Callable[[int], str]
) -> Reals:
    """The Bloch vector of each letter of each name."""
    labels = [bare_projector(name) for name in names]
    for index, label in enumerate(labels):
        if not label or len(label) != len(labels[0]):
            raise InputError(
                f"{place(index)}: {show(names[index])} is not a projection with one of H, V, D, A, "
                "R and L for each photon."
            )
    handedness = _CIRCULAR.get(str(circular).replace(" ", "").replace("−", "-").upper())
    if handedness is None and (circular is not None or {"R", "L"} & set("".join(labels))):
        raise InputError(
            'Labs differ on circular polarisation. Pass circular="R=+Y" if R is (H + iV)/√2, or '
            f'circular="R=-Y" if it is (H - iV)/√2{f", not {show(circular)}" if circular else ""}.'
        )
    directions = np.array([[_LETTERS[letter] for letter in label] for label in labels])
    return np.asarray(directions * [1, handedness or 1, 1])


def ket_directions(projectors: object) -> Reals:
    """The Bloch vectors of kets of the shape (projections, qubits, 2)."""
    kets = number_array("projectors", projectors, np.complex128)
    if kets.ndim != 3 or kets.shape[2] != 2 or not np.abs(kets).sum(axis=2).all():
        raise InputError(
            "projectors must hold the two amplitudes of each qubit's ket, not both zero, in the "
            f"shape (projections, qubits, 2), got {show(projectors)}."
        )
    bras = kets.conj() / np.linalg.norm(kets, axis=2, keepdims=True)
    return bloch_axes(bras[:, :, None, :])


def of_projections(
    directions: Reals, counts: Reals, times: Reals, place: Callable[[int], str]
) -> tuple[Plan, Histograms, Exposures | None]:
    """Projections along the same axes form one setting. Repeats add their counts and times."""
    n = directions.shape[1]
    require_dense(n, "Counting one projection at a time", "Give whole histograms instead.")
    if (times <= 0).any():
        index = int(times.argmin())
        raise InputError(f"{place(index)}: the exposure {times[index]:g} is not positive.")
    counts = _not_negative(counts, place)
    rounded = np.round(directions, _DECIMALS)
    x, y, z = np.moveaxis(rounded, 2, 0)
    bits = np.where(z != 0, z, np.where(y != 0, y, x)) < 0
    upward = np.where(bits[..., None], -rounded, rounded) + 0.0
    axes, settings = np.unique(-upward, axis=0, return_inverse=True)  # X before Y before Z.
    settings, outcomes = settings.ravel(), outcomes_of(bits)
    require_memory(16 * len(axes) << n, "The table of exposures", "Give whole histograms instead.")
    table = np.zeros((len(axes), 1 << n))
    np.add.at(table, (settings, outcomes), times)
    is_whole = (counts == np.rint(counts)).all()
    histograms = from_entries(
        n, len(axes), settings, outcomes, counts.astype(np.int64) if is_whole else counts
    )
    plan = plan_of_unitaries(_turns_to_z(-axes), planned_shots(histograms))
    # Given their sum, Poisson counts of equal exposure are the multinomial of an ordinary setting.
    is_plain = np.allclose(table, table[:, :1], rtol=1e-12, atol=0)
    return plan, histograms, None if is_plain else Exposures(table)


def _not_negative(counts: Reals, place: Callable[[int], str]) -> Reals:
    """Subtracting a background may leave a count below zero, by no more than its noise."""
    if not 0 < counts.max() <= MAX_SHOTS / len(counts):
        raise InputError(f"{place(int(counts.argmax()))}: the largest count is {counts.max():g}.")
    lowest = int(counts.argmin())
    if counts[lowest] < -3 * math.sqrt(counts.max()):
        raise InputError(f"{place(lowest)}: the count {counts[lowest]:g} is negative.")
    if counts[lowest] < 0:
        warn(
            f"{place(lowest)}: the count {counts[lowest]:g} is negative. It is taken as 0, as is "
            "any other such, which makes the state look slightly more mixed."
        )
    return np.maximum(counts, 0)


def _turns_to_z(axes: Reals) -> Complexes:
    """Unitaries that measure along these axes, of which none points down."""
    x, y, z = np.moveaxis(axes, -1, 0)
    a, b = 1 + z, x - 1j * y
    turns = np.stack([a, b, -b.conj(), a], axis=-1) / np.hypot(a, np.abs(b))[..., None]
    turns = turns.reshape(*z.shape, 2, 2)
    for axis, code in enumerate(AXIS_CODES):
        turns[axes[..., axis] == 1] = MATRICES[code]
    return np.asarray(turns)
