"""Shots for each setting, as users give them."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from shallowtomo._arrays import AnyArray, Ints
from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError

Shots: TypeAlias = int | Sequence[int] | AnyArray

MAX_TOTAL_SHOTS = 2**53
"""Estimators add counts up as floats, which hold whole numbers up to here."""


def _are_counts(shots: AnyArray) -> bool:
    return shots.ndim == 1 and shots.dtype.kind in "iu" and bool(shots.min() >= 1)


def shots_per_setting(shots: Shots, settings: int) -> Ints:
    """One number for all settings, or one for each."""
    if isinstance(shots, list | tuple | range) or (isinstance(shots, np.ndarray) and shots.ndim):
        if len(shots) != settings:
            raise InputError(
                f"shots must be one number, or one for each of the {settings:,} settings, "
                f"got {len(shots):,} numbers: {show(shots)}."
            )
        if isinstance(shots, np.ndarray) and _are_counts(shots):
            listed = shots.tolist()
        else:
            listed = [whole_number(f"shots[{i}]", value) for i, value in enumerate(shots)]
        total = sum(listed)
    else:
        listed = [whole_number("shots", shots)]
        total = listed[0] * settings
    if total > MAX_TOTAL_SHOTS:
        raise InputError(
            f"A plan holds at most {MAX_TOTAL_SHOTS:.1e} shots in all, got {show(total)}. "
            "Here shots are per setting."
        )
    return np.broadcast_to(np.array(listed, dtype=np.int64), settings).copy()


def share_shots(total: int, settings: int) -> Ints:
    """Exactly `total` shots, spread as evenly as whole numbers allow."""
    each, spare = divmod(total, settings)
    return each + np.diff(np.arange(settings + 1, dtype=np.int64) * spare // settings)
