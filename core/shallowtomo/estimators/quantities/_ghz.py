"""The fidelity to a GHZ state, from its population and the oscillation of its parity.

F = (P + C)/2. P is the chance of 0…0 or 1…1. Measuring each qubit along cos φ X + sin φ Y gives the
parity C cos(Σφ - θ), plus a term for each other pair of opposite bitstrings.
"""

import itertools
import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from shallowtomo._arrays import Ints, Reals
from shallowtomo._checks import real_number, whole_number
from shallowtomo._errors import InputError, warn
from shallowtomo._limits import qubit_count
from shallowtomo.clifford import AXIS_CODES, MATRICES, bloch_axes
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.means import checked_dataset
from shallowtomo.estimators.quantities._direct_fidelity import CorrectedBits
from shallowtomo.estimators.uncertainty import (
    Estimate,
    ScoreEstimate,
    Spread,
    warn_if_overcorrected,
)
from shallowtomo.plans import MAX_TOTAL_SHOTS, Plan, local_unitaries, plan_of_unitaries, share_shots

_ALIGNED = 2e-3  # Radians: unitaries that were printed with four decimals pass.
_ALL_PAIRS = 8  # Up to so many qubits, the terms of all 2^(n-1) pairs are told apart.
_DETERMINED = 0.02  # What may leak into an amplitude from the others, for rounded angles.
_COSTLIEST = 10.0  # Telling the terms apart may multiply the variance by this much.
_TAIL = 0.025  # The chance of a false certificate: one end of a 95% interval.
_OTHER_PHASE = 4.0  # Standard errors in the other quadrature, for a false alarm in 10^4.


@dataclass(frozen=True, repr=False)
class GHZFidelity(ScoreEstimate):
    """An `Estimate` of the fidelity to (|0…0⟩ + e^(i·phase)|1…1⟩)/√2, with its parts.

    It is the mean of `population` and `coherence`. `entangled` is whether it exceeds 1/2 with 97.5%
    confidence, which certifies that no split of the qubits leaves the state separable.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.ghz_plan(2), [0.8, 0, 0, 0.6], exact=True)
    >>> found = st.ghz_fidelity(data)
    >>> round(found.population.value, 3), round(found.coherence.value, 3), found.entangled
    (1.0, 0.96, True)
    """

    population: Estimate
    coherence: Estimate
    phase: float
    entangled: bool

    def __str__(self) -> str:
        verdict = "certified" if self.entangled else "not certified"
        turn = f" at the phase {self.phase:.3f}" if self.phase else ""
        return (
            f"{self:}{turn}: population {self.population:.3f}, coherence {self.coherence:.3f}. "
            f"Entanglement of all qubits is {verdict}."
        )


def ghz_plan(num_qubits: int, shots: int = 5000) -> Plan:
    """The settings for `ghz_fidelity`: Z, and n + 1 angles in the XY plane. `shots` is the total.

    >>> import shallowtomo as st
    >>> len(st.ghz_plan(20))
    22
    """
    n = qubit_count("num_qubits", num_qubits)
    total = whole_number("shots", shots, low=3 * (n + 1), high=MAX_TOTAL_SHOTS)
    unitaries = np.tile(np.eye(2, dtype=complex), (n + 2, n, 1, 1))
    unitaries[1:, :, 1, 1] = np.exp(-1j * np.pi * np.arange(n + 1) / (n + 1))[:, None]
    unitaries[1:] = MATRICES[AXIS_CODES[0]] @ unitaries[1:]
    # A parity's shot has about four times the variance of a population's.
    each = np.append(total // 3, share_shots(total - total // 3, n + 1))
    return plan_of_unitaries(unitaries, each)


def ghz_fidelity(
    data: Dataset, *, phase: float | None = 0.0, calibration: Calibration | None = None
) -> GHZFidelity:
    """The fidelity to (|0…0⟩ + e^(i·phase)|1…1⟩)/√2, and whether all qubits are entangled.

    The data need a setting with every qubit in Z, and settings with every qubit in the XY plane:
    the n angles kπ/n, a finer scan, or random stabilisers of X and Y. Others are left out.
    With `phase=None` it is the phase that fits best, as where a paper quotes the oscillation's
    amplitude; the certificate allows for that choice.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.ghz_plan(3), [0.6, 0, 0, 0, 0, 0, 0, 0.8j], seed=1)
    >>> found = st.ghz_fidelity(data, phase=None)
    >>> round(found.value, 1), round(found.phase, 1), found.entangled
    (1.0, 1.6, True)
    """
    if phase is not None:
        phase = real_number("phase", phase, low=-math.inf)
    axes = bloch_axes(local_unitaries(checked_dataset(data).plan))
    bits = CorrectedBits(data, calibration)
    tilts = np.hypot(axes[..., 0], axes[..., 1]), np.abs(axes[..., 2])
    polar, level = (np.flatnonzero((t.max(axis=1) < _ALIGNED) & (bits.shots > 0)) for t in tilts)
    if not len(polar) or not len(level) or data.num_qubits < 2:
        raise InputError(
            "A GHZ fidelity needs two or more qubits, a setting with all of them in Z, and "
            f"settings with all in the XY plane. {data!r} has {len(polar)} and {len(level)}. "
            "Measure ghz_plan(num_qubits)."
        )
    populations = _Means(bits, polar, np.sign(axes[polar, :, 2]))
    parities = _Means(bits, level, None)
    angles = np.arctan2(axes[level, :, 1], axes[level, :, 0])
    wave = _Oscillation(angles, parities, is_drawn=data.plan.design in ("uniform", "importance"))
    chosen = wave.best_phase() if phase is None else phase
    weights, coherence, spread = wave.amplitude(chosen)
    across = wave.across(chosen)
    if across is not None and phase is None:  # Noise in the other quadrature lengthens the wave.
        coherence = math.sqrt(max(coherence**2 - across.stderr**2, 0))
    elif across is not None and abs(across.value) > _OTHER_PHASE * across.stderr:
        gain = math.hypot(coherence, across.value) - coherence
        if gain**2 > spread.variance:
            warn(
                f"The parity oscillates with the phase {wave.best_phase():.3f}, not {phase:g}. The "
                f"fidelity to that GHZ state is {gain / 2:.2g} higher: pass phase=None for it."
            )
    shares = bits.shots[polar] / bits.shots[polar].sum()
    population, counted = float(shares @ populations.means), populations.spread(shares)
    slopes = shares @ populations.slopes, weights @ parities.slopes
    members = shares @ populations.members, weights @ parities.members
    both = counted.plus(spread).plus(bits.calibration_spread(np.add(*slopes), np.add(*members)))
    value, stderr = (population + coherence) / 2, math.sqrt(both.variance) / 2
    summary = value, stderr, both.third_cumulant / both.variance / 2, both.freedom
    # A fitted phase has had every direction to choose from: χ² with two degrees of freedom.
    tail = _TAIL if phase is not None else NormalDist().cdf(-math.sqrt(-2 * math.log(_TAIL)))
    found = GHZFidelity(
        *summary,
        counted.plus(bits.calibration_spread(slopes[0], members[0])).estimate(population),
        spread.plus(bits.calibration_spread(slopes[1], members[1])).estimate(coherence),
        chosen,
        bool(ScoreEstimate(*summary).interval(1 - 2 * tail)[0] > 0.5),
    )
    if calibration is not None:
        warn_if_overcorrected(found, "fidelity", 0, 1)
    return found


class _Means:
    """In each setting, the parity, or with `signs` for the qubits' axes the population.

    `slopes` holds the derivatives by each qubit's scale and offset, as (2, settings, qubits).
    `members` holds each setting's mean under every row of `CorrectedBits.singles`.
    """

    def __init__(self, bits: CorrectedBits, settings: Ints, signs: Reals | None) -> None:
        self.shots = shots = bits.shots[settings]
        self._span = 2 if signs is None else 1
        moments, slopes, members = [], [], []
        gains = bits.gains(np.ones((1, bits.singles.shape[1]), dtype=bool))
        for index, setting in enumerate(settings):
            values, chances = bits.of(setting)
            if signs is None:
                each = gains * values.prod(axis=1)
                by_value = each[0][:, None] / values
            else:
                zeros, ones = (_all_zero(bits, sign * signs[index] * values) for sign in (1, -1))
                each, by_value = zeros[0] + ones[0], signs[index] * (zeros[1] - ones[1])
            members.append(each @ chances)
            scores = each[0]
            centred = scores - chances @ scores
            moments.append([chances @ each for each in (scores, centred**2, centred**3)])
            slopes.append([chances @ (by_value * values), chances @ by_value])
        self.means, second, third = np.transpose(moments)
        self.slopes, self.members = np.swapaxes(slopes, 0, 1), np.array(members)
        # One shot shows no scatter, and its square is at least that on average.
        self._variances = np.where(shots > 1, second / np.maximum(shots - 1, 1), self.means**2)
        self._thirds = third / shots**2

    def spread(self, weights: Reals) -> Spread:
        variance = float(weights**2 @ self._variances)
        # If every shot agrees, one that does not may still have been near.
        step = float(self._span * np.abs(weights).sum() / self.shots.sum())
        if variance > step**2:
            return Spread(variance, float(weights**3 @ self._thirds))
        leaning = weights @ self.means - (0.5 if self._span == 1 else 0)
        return Spread(step**2, -math.copysign(step**3, leaning))


def _all_zero(bits: CorrectedBits, values: Reals) -> tuple[Reals, Reals]:
    """The mean of all 2^n corrected parities, and for the estimate its derivative by each value.

    The sums over the qubits so far are kept apart by whether the last one is in the parity.
    """
    n, pairs = values.shape[1], np.pad(bits.pairs, ((0, 0), (1, 1)))
    without, within = np.ones((len(pairs), len(values))), np.zeros((len(pairs), len(values)))
    slopes = np.empty_like(values)
    for q in range(n):
        reach = (without + pairs[:, q, None] * within) * bits.singles[:, q, None] / 2
        without, within, slopes[:, q] = (without + within) / 2, reach * values[:, q], reach[0]
    out, inside = np.ones((2, len(values)))
    for q in reversed(range(n)):
        slopes[:, q] *= inside
        taken = inside * values[:, q] * bits.singles[0, q]
        out, inside = (out + taken) / 2, (out + pairs[0, q] * taken) / 2
    return without + within, slopes


class _Oscillation:
    """The amplitudes of cos Σφ and sin Σφ in the parities of some settings."""

    def __init__(self, angles: Reals, parities: _Means, *, is_drawn: bool) -> None:
        self._parities, self._is_drawn = parities, is_drawn
        total = angles.sum(axis=1)
        self._waves = np.array([np.cos(total), np.sin(total)])
        self._alone = np.linalg.pinv(self._waves, _DETERMINED)
        self._apart: tuple[Reals, Reals] | None = None
        if (others := _other_phases(angles)) is not None:
            design = np.vstack([self._waves, np.cos(others), np.sin(others)])
            scales = np.sqrt(parities.shots)
            self._apart = design, scales[:, None] * np.linalg.pinv(design * scales, _ALIGNED)[:, :2]

    def _weights(self, phase: float) -> tuple[Reals, bool] | None:
        """Those of the settings, and whether they cancel all other terms. None if it is unseen."""
        wanted = np.array([math.cos(phase), math.sin(phase)])
        alone = self._alone @ wanted
        if np.abs(self._waves @ alone - wanted).max() > _DETERMINED:
            return None
        if self._apart is not None:
            design, inverse = self._apart
            weights = inverse @ wanted
            leaks = design @ weights
            leaks[:2] -= wanted
            cost = (weights**2 - _COSTLIEST * alone**2) @ (1 / self._parities.shots)
            if np.abs(leaks).max() < _DETERMINED / 10 and cost < 0:
                return weights, True
        return alone, False

    def amplitude(self, phase: float) -> tuple[Reals, float, Spread]:
        if (found := self._weights(phase)) is None:
            raise InputError(
                f"The settings' angles do not show the coherence at the phase {phase:g}. Pass "
                "phase=None for the phase that they do show, or measure ghz_plan(num_qubits)."
            )
        if not found[1] and not self._is_drawn:
            warn(
                f"These {len(found[0])} parity settings cannot tell the GHZ coherence from that of "
                "other bitstrings. The fidelity and its certificate hold if they were drawn "
                "at random, or if there is no other. ghz_plan(num_qubits) assumes neither."
            )
        return found[0], float(found[0] @ self._parities.means), self._spread(*found)

    def _spread(self, weights: Reals, is_exact: bool) -> Spread:
        counted, means = self._parities.spread(weights), self._parities.means
        freedom = len(means) - round(np.trace(self._waves @ self._alone))
        if is_exact or not freedom:
            return counted
        residuals = means - means @ self._alone @ self._waves
        scatter = float(np.sum((weights * residuals) ** 2)) * len(means) / freedom
        return max(counted, Spread(scatter, float(np.sum((weights * residuals) ** 3)), freedom))

    def across(self, phase: float) -> Estimate | None:
        """The amplitude a quarter turn further, if the settings show it."""
        if (found := self._weights(phase + math.pi / 2)) is None:
            return None
        return self._spread(*found).estimate(found[0] @ self._parities.means)

    def best_phase(self) -> float:
        sine, cosine = self.across(0), self.across(-math.pi / 2)
        if sine is not None and cosine is not None:
            return math.atan2(sine.value, cosine.value)
        return math.atan2(*(self._parities.means @ self._alone)[::-1])


def _other_phases(angles: Reals) -> Reals | None:
    """In each setting, the phases Σ ±φ of all other terms. None if there are too many kinds."""
    n = angles.shape[1]
    if n <= _ALL_PAIRS:
        signs = np.array(list(itertools.product((1, -1), repeat=n - 1)))[1:]
        return np.asarray(angles[:, 0] + signs @ angles[:, 1:].T)
    turns = angles - angles[0]
    offsets = turns - turns[:, :1]
    if np.abs(np.sin(offsets)).max() > _ALIGNED:
        return None
    # All qubits turn together, so only the number of minus signs matters.
    flips = np.pi * np.rint(offsets / np.pi).sum(axis=1)
    return np.asarray(np.arange(n - 2, -1, -2)[:, None] * turns[:, 0] + flips)
