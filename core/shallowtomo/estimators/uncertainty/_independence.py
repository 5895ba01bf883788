"""Products of two datasets are unbiased only if their shots are independent."""

from typing import Protocol

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo.data import Dataset, Tabulated, detection_of, histograms_of
from shallowtomo.estimators.uncertainty._coverage import same_settings
from shallowtomo.targets import order_clash

# Two runs do not agree on this many counts by chance.
_NO_COINCIDENCE = 32


class _Measured(Protocol):
    @property
    def data(self) -> Dataset: ...

    @property
    def means(self) -> Reals: ...


def are_the_same_shots(first: _Measured, second: _Measured) -> bool:
    """Whether one dataset is a copy of the other. It warns of a lesser dependence."""
    a, b = first.data, second.data
    if clash := order_clash(a, b):
        warn(clash)
    if not same_settings(a.plan, b.plan):
        return False
    is_one_table = isinstance(detection_of(a), Tabulated) and a == b
    if (
        a is b
        or is_one_table
        or _equal_counts(a, b) >= (1 if a.origin == b.origin else _NO_COINCIDENCE)
    ):
        if not np.array_equal(first.means, second.means):
            raise InputError(
                "a and b are the same shots with different calibrations, so their overlap would "
                "be biased. Use two separate runs."
            )
        return True
    seed, framework = _shared(a, b, "seed"), _shared(a, b, "framework")
    if journal := _shared(a, b, "journal"):
        if _shared(a, b, "preparation") and _shared(a, b, "backend"):
            warn(
                f"Both datasets come from the journal {show(journal)}. Shots that they share make "
                "their overlap too high. Use two separate runs, or purity for one."
            )
    elif seed is not None and framework and not a.origin.exact:
        warn(
            f"Both datasets were simulated by {show(framework)} with one plan and the seed "
            f"{show(seed)}. Their shot noise is then correlated, and their overlap comes out too "
            "high. Give each run its own seed."
        )
    return False


def _shared(a: Dataset, b: Dataset, fact: str) -> object:
    value = getattr(a.origin, fact)
    return value if value == getattr(b.origin, fact) else None


def _equal_counts(a: Dataset, b: Dataset) -> int:
    """How many non-zero counts there are, if all are equal. Otherwise 0."""
    total = 0
    for setting in range(len(a.plan)):
        ours, theirs = histograms_of(a).entries(setting), histograms_of(b).entries(setting)
        if not all(map(np.array_equal, ours, theirs)):
            return 0
        total += len(ours[0])
    return total
