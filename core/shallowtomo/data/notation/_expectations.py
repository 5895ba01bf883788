"""Tables of Pauli expectations, with their shots or their standard errors."""

from collections.abc import Callable, Sequence

import numpy as np

from shallowtomo._arrays import AnyArray, Bytes, Reals
from shallowtomo._errors import InputError, warn
from shallowtomo.clifford import outcomes_of
from shallowtomo.data._detection import Tabulated
from shallowtomo.data._histograms import Histograms, no_counts
from shallowtomo.data.notation._pauli_counts import ascii_rows, checked_labels
from shallowtomo.data.notation._tally import MAX_SHOTS, Notation
from shallowtomo.plans import Plan, parts_of, plan_of_axes

_BEYOND_NOISE = 6.0  # Standard errors. Among a million repeats, one false alarm in 500.
_LARGEST_MEAN = 2.0  # A correction for readout overshoots 1, but percentages overshoot this.


def of_expectations(
    names: Sequence[object],
    means: Reals,
    shots: Reals | None,
    stderr: Reals | None,
    notation: Notation,
    place: Callable[[int], str],
) -> tuple[Plan, Histograms, Tabulated]:
    """Each entry becomes a setting of its own, and is taken to be independent of the others."""
    if shots is None and stderr is None:
        raise InputError(
            "Error bars need the shots behind each expectation, or its standard error. Pass "
            "shots=N, or give the errors as stderr."
        )
    letters = ascii_rows(checked_labels(names, place, identities=True))[:, :: notation.setting_step]
    support = letters != ord("I")
    kept = support.any(axis=1)

    def require(valid: AnyArray, values: Reals, problem: str) -> None:
        if not valid.all():
            index = int(valid.argmin())
            raise InputError(f"{place(index)}: {problem.format(f'{values[index]:g}')}")

    require(np.abs(means) <= _LARGEST_MEAN, means, "the expectation {} is far outside -1 to 1.")
    require(kept | np.isclose(means, 1), means, "the identity has the expectation 1, not {}.")
    if not kept.any():
        raise InputError(f"{place(0)}: there is no expectation but the identity's.")
    if stderr is not None:
        valid = (stderr > 0) | ((stderr == 0) & (shots is not None))
        require(valid | ~kept, stderr, "the standard error {} is not positive. Give the shots.")
    if shots is None:
        assert stderr is not None
        # The shots that would give this error, for display and for planning.
        worth = np.maximum(1 - means**2, stderr) / np.maximum(stderr, 1e-7) ** 2
        shots = np.clip(np.rint(worth), 1, MAX_SHOTS // len(means))
    valid = (shots >= 1) & (shots == np.rint(shots)) & (shots <= MAX_SHOTS / len(means))
    require(valid | ~kept, shots, "{} is no possible number of shots.")
    means, shots = means[kept], shots[kept]
    # Shots that all agree still leave doubt, as much as Laplace's rule of succession gives.
    variances = 1 - np.minimum(np.abs(means), shots / (shots + 2)) ** 2
    errors = np.sqrt(np.maximum(variances, _added_by_a_correction(means, shots)) / shots)
    if stderr is not None:
        errors = np.where(stderr[kept] > 0, stderr[kept], errors)
    _warn_of_contradictions(
        letters[kept], means, errors, lambda at: place(np.flatnonzero(kept)[at])
    )
    axes = (np.where(support, letters, ord("Z"))[kept] - ord("X")).astype(np.uint8)
    ensemble, circuits, planned, *_ = parts_of(plan_of_axes(axes, shots.astype(np.int64)))
    empty = no_counts(axes.shape[1], len(axes))
    plan = Plan(ensemble, circuits, planned, design="fixed")
    return plan, empty, Tabulated(outcomes_of(support[kept]), means, errors)


def _added_by_a_correction(means: Reals, shots: Reals) -> float:
    """A mean past 1 shows that shots of ±1 were scaled to ±g, which adds g² - 1 to their variance.

    The overshoot is then noise, and is taken for the least standard error of any entry.
    """
    overshoots = np.maximum(np.abs(means) - 1, 0)
    return min(float(np.max(shots * overshoots**2)), _LARGEST_MEAN**2 - 1)


def _warn_of_contradictions(
    letters: Bytes, means: Reals, errors: Reals, place: Callable[[int], str]
) -> None:
    _, firsts, paulis = np.unique(letters, axis=0, return_index=True, return_inverse=True)
    earlier = firsts[paulis.ravel()]
    scores = np.abs(means - means[earlier]) / np.hypot(errors, errors[earlier])
    if scores[worst := int(scores.argmax())] > _BEYOND_NOISE:
        warn(
            f"{place(worst)}: the expectation {means[worst]:g} is averaged with "
            f"{means[earlier[worst]]:g} of the same Pauli, though they differ beyond their errors. "
            "If these are two experiments, read each by itself."
        )
