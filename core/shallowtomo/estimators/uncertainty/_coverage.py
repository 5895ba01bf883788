"""Sums over all Paulis when the plan has measured only some.

A random ensemble does not change when a Clifford is put before a block of its first layer. So all
Paulis that touch the same blocks are equally likely to be measured, even given how many of them
were, and weighting the measured ones by size/measured of their class gives an unbiased sum. Unlike
a division by m_P this adds no error once a plan has met every Pauli.

With a share f of each class measured, Σ v_P is estimated by Σ v_P / f over those. Its variance is
that of sampling without replacement, Σ (1 - f) ((v_P - class mean) / f)², less what shot noise adds
to the squares, plus the cross terms of Paulis that came with one and the same setting.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from shallowtomo._arrays import AnyArray, Reals
from shallowtomo._errors import warn
from shallowtomo.estimators.means import PauliMeans, Rows, ratio
from shallowtomo.estimators.uncertainty._intervals import Spread
from shallowtomo.plans import Ensemble, Plan, circuits_of, ensemble_of

# A few settings hold most of a sum, so they fix its variance less well than normal draws would.
_SETTINGS_PER_FREEDOM = 3
_RELIABLE_FREEDOM = 16  # With fewer, Student's interval falls short for skewed terms.
_NOTABLE_SHARE = 0.2  # Less changes an error bar by about a tenth.


class Coverage:
    """The Paulis that each of these datasets measured at least `times` times.

    `weights` makes up for those that a random draw left out. `unknown` marks those that nothing
    can stand in for.
    """

    def __init__(self, *datasets: PauliMeans, times: int = 1) -> None:
        drawn = [each for each in datasets if each.data.plan.design == "uniform"]
        fixed = [each for each in datasets if each not in drawn]
        everything = np.ones(len(datasets[0].means), dtype=bool)
        met, planned = (
            functools.reduce(np.logical_and, [each.measured(times) for each in group], everything)
            for group in (drawn, fixed)
        )
        self.measured = met & planned
        self.unknown = ~planned
        self.weights: AnyArray = self.measured
        self.drawn = [] if met.all() else drawn
        if self.drawn:
            self._classes = _classes([ensemble_of(each.data.plan) for each in drawn])
            self._met = np.bincount(self._classes, met).astype(np.float64)
            self._shares = ratio(self._met, np.bincount(self._classes).astype(np.float64))
            self.weights = ratio(1, self._shares)[self._classes] * self.measured
            self.unknown |= (self._met == 0)[self._classes]

    def shares(self) -> Reals:
        """For each Pauli, the measured fraction of its class."""
        return self._shares[self._classes] if self.drawn else np.ones(len(self.measured))

    def deviations(self, values: Reals) -> Reals:
        """Weighted distances from the class's mean, scaled for the freedom that the mean takes."""
        if not self.drawn:
            return values * self.weights
        several = self._met > 1
        means = ratio(np.bincount(self._classes, values * self.measured), self._met * several)
        scales = np.sqrt(self._met / np.maximum(self._met - 1, 1))
        return np.asarray((values - means[self._classes]) * scales[self._classes] * self.weights)


@dataclass(frozen=True, eq=False)
class Sum:
    """Σ_P values_P, estimated from the Paulis of `coverage`."""

    coverage: Coverage
    values: Reals


def draw_spread(sums: Sequence[Sum], noise: Callable[[int, int], Reals | float]) -> Spread:
    """The scatter that the draw of the plan gives to the total of these sums.

    Their sets of Paulis must be about nested. `noise(i, j)` is the part of values_i·values_j that
    is only shot noise, which the caller counts elsewhere.
    """
    if not any(each.coverage.drawn for each in sums):
        return Spread()
    deviations = [each.coverage.deviations(each.values) for each in sums]
    seen = spurious = 0.0
    for i, j in combinations_with_replacement(range(len(sums)), 2):
        first, second = sums[i].coverage, sums[j].coverage
        missed = (1 - np.maximum(first.shares(), second.shares())) * (1 if i == j else 2)
        seen += float((missed * deviations[i]) @ deviations[j])
        spurious += float(np.sum(missed * first.weights * second.weights * noise(i, j)))
    if seen <= max(spurious, 0):
        return Spread()
    together = np.zeros(4)
    done: list[Plan] = []
    for dataset in (dataset for each in sums for dataset in each.coverage.drawn):
        plan = dataset.data.plan
        if not any(same_settings(plan, other) for other in done):
            done.append(plan)
            parts = [
                part
                for part, each in zip(deviations, sums, strict=True)
                if any(same_settings(plan, other.data.plan) for other in each.coverage.drawn)
            ]
            together += _within_settings(dataset, np.sum(parts, axis=0))
    real = 1 - spurious / seen
    pairs, triples, squares, fourths = together.tolist()
    whole = max(seen + pairs, seen / 2)
    # A draw that misses the largest terms lowers the value and this variance together.
    missed = 1 - np.max([each.coverage.shares() for each in sums], axis=0)
    slope = real * (float(missed**2 @ np.sum(deviations, axis=0) ** 3) + triples) / whole
    freedom = min(map(len, done)) / _SETTINGS_PER_FREEDOM
    if fourths:
        freedom = min(freedom, 2 * squares**2 / fourths)
    return Spread(whole * real, whole * real * slope, max(freedom, 1))


def draw_spread_of_products(
    sums: Sequence[Sum], noise: Callable[[int, int], Reals | float]
) -> Spread:
    """Large products are rare, so a draw is low if it misses them. Its skew cannot show that."""
    draw = draw_spread(sums, noise)
    return draw._replace(third_cumulant=max(draw.third_cumulant, 0))


def warn_of_a_thin_draw(coverage: Coverage, draw: Spread, total: Spread, quantity: str) -> None:
    """A draw can miss the rare settings that see most of a state, and then cannot show that it has.

    Product states are the worst case. The sign is an error bar that a few settings decide.
    """
    if not coverage.drawn or draw.variance <= _NOTABLE_SHARE * total.variance:
        return
    usual = min(len(each.data.plan) for each in coverage.drawn) / _SETTINGS_PER_FREEDOM
    if (
        draw.freedom < min(usual, _RELIABLE_FREEDOM)
        and coverage.shares().min() < 1 - _NOTABLE_SHARE
    ):
        warn(
            f"The random plan left out Paulis that this {quantity} needs, and too few others stand "
            "in for them for a reliable error bar. Use more settings, or a mub_plan."
        )


def _within_settings(dataset: PauliMeans, deviations: Reals) -> Reals:
    """Paulis that only one setting measured come and go with it, as one term.

    Returns what that adds to the sums of the terms' squares and cubes, then the sums of the squares
    and fourth powers of the settings' own terms.
    """

    def measure(rows: Rows) -> Reals:
        alone = np.abs(rows.take(dataset.shots) - rows.shots[:, None]) < 0.5
        terms = rows.take(deviations) * alone
        squares, totals = terms * terms, terms.sum(axis=1)
        second, third, fourth = (np.sum(totals**power) for power in (2, 3, 4))
        return np.array([second - squares.sum(), third - np.vdot(squares, terms), second, fourth])

    return dataset.source.add_up(measure)


def same_settings(first: Plan, second: Plan) -> bool:
    ours, theirs = circuits_of(first), circuits_of(second)
    return ours is theirs or (
        np.array_equal(ours.offsets, theirs.offsets)
        and np.array_equal(ours.gates, theirs.gates)
        and np.array_equal(np.asarray(ours.rotations), np.asarray(theirs.rotations))
    )


def _classes(ensembles: Sequence[Ensemble]) -> AnyArray:
    """For each Pauli, a bit for each group of qubits that it touches.

    The groups are those that no ensemble's first layer separates.
    """
    groups: dict[tuple[int, ...], int] = {}
    classes = np.zeros(1, dtype=np.uint16)
    for qubit in range(ensembles[0].num_qubits):
        blocks = tuple(block[0] for each in ensembles for block in each.layers[0] if qubit in block)
        bit = 1 << groups.setdefault(blocks, len(groups))
        classes = np.bitwise_or.outer(classes, np.array([0, bit, bit, bit], np.uint16)).ravel()
    return classes
