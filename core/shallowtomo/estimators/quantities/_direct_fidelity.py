"""The fidelity from Paulis that were drawn by their weight in a target, at any width."""

import math

import numpy as np

from shallowtomo._archive import checking, stored_array
from shallowtomo._arrays import AnyArray, Bytes, Complexes, Ints, Reals
from shallowtomo._errors import InputError, LimitError, warn
from shallowtomo._limits import MAX_DENSE_QUBITS
from shallowtomo.clifford import bits_of
from shallowtomo.data import (
    Calibration,
    Dataset,
    detection_of,
    histograms_of,
    learned_of,
    with_learned,
)
from shallowtomo.estimators.means import checked_dataset
from shallowtomo.estimators.noise import crosstalk_damping, noise_of
from shallowtomo.estimators.uncertainty import Estimate, Spread, warn_if_overcorrected
from shallowtomo.plans import Plan, parts_of
from shallowtomo.targets import pure_target

_NARROW = 10  # Up to so many qubits, all 4^n Paulis take a moment, and another target uses them.
_COMMON = 0.02  # A setting with this share of the draws is too special for others to stand in.
_SAME_WEIGHT = 1e-6  # Rounding, in the angles of a circuit that went through a file.
_USELESS = 0.5  # A doubt of this size spans all fidelities.


class CorrectedBits:
    """Each setting's outcomes as values whose mean is each qubit's ⟨Z⟩, readout errors undone.

    Twirled crosstalk shrinks a parity further, by a factor for each of its qubits and each pair of
    neighbours in it. `singles` and `pairs` undo those: a row for the calibration's estimate, and
    one for each of its replicas.
    """

    def __init__(self, data: Dataset, calibration: Calibration | None) -> None:
        if detection_of(data) is not None:
            raise InputError("This needs the bits of each shot, and the data hold only their sums.")
        self._histograms, n = histograms_of(data), data.num_qubits
        self._noise = noise = noise_of(data, calibration)
        self._values = np.tile([1.0, -1.0], (n, 1)) if noise is None else noise.eigenvalues
        self.shots = self._histograms.shots
        self.singles, self.pairs = np.ones((1, n)), np.ones((1, n - 1))
        self._replicas: Reals | None = None
        if (
            calibration is None
            or not (learned := learned_of(calibration))
            or not learned.crosstalk.size
        ):
            return
        if not data.origin.frames and "readout" not in (data.origin.twirled or ()):
            warn(
                "The calibration found crosstalk in the readout, and the data were not twirled, so "
                "only its average can be undone. For an unbiased fidelity, run with twirl=."
            )
        one = np.eye(n, dtype=bool)
        supports = np.vstack([one, one[:-1] | one[1:]])
        members = map(learned.moved, np.eye(1 + learned.replicas)[:, 1:])
        undone = [
            1 / crosstalk_damping(with_learned(calibration, m, {}), supports) for m in members
        ]
        self.singles, both = np.split(np.array(undone), [n], axis=1)
        self.pairs = both / (self.singles[:, :-1] * self.singles[:, 1:])
        self._replicas = (learned.readout[1:] - learned.readout[0]).reshape(learned.replicas, -1)

    def of(self, setting: int) -> tuple[Reals, Reals]:
        """A row of values for each outcome that was seen, and its share of the shots."""
        outcomes, counts = self._histograms.entries(setting)
        n = len(self._values)
        return self._values[np.arange(n), bits_of(outcomes, n)], counts / self.shots[setting]

    def gains(self, supports: AnyArray) -> Reals:
        """What undoes the crosstalk on each parity, with a row as in `singles`."""
        adjacent = supports[:, :-1] & supports[:, 1:]
        return np.asarray(
            np.exp(np.log(self.singles) @ supports.T + np.log(self.pairs) @ adjacent.T)
        )

    def calibration_spread(self, slopes: Reals, values: Reals) -> Spread:
        """Of a sum, from its derivatives by each qubit's scale and by its offset.

        `values` holds the sum under each row of `singles`.
        """
        if (noise := self._noise) is None:
            return Spread()
        by_offset = slopes[1] * (not noise.twirled)  # Twirling leaves none, whatever the rates.
        by_rate = noise.gradient(slopes[0], by_offset, np.zeros_like(noise.survivals))
        if self._replicas is None:
            return Spread(float(np.sum((by_rate * noise.stderr) ** 2)))
        shifts = self._replicas @ by_rate[: self._replicas.shape[1]] + values[1:] - values[0]
        return Spread(float(np.mean(shifts**2)), freedom=len(shifts))


def direct_fidelity(
    data: Dataset, target: object, calibration: Calibration | None = None
) -> Estimate | None:
    """The fidelity from the data of a `fidelity_plan`. None if all Paulis should be used."""
    n = checked_dataset(data).num_qubits
    if data.plan.design != "importance":
        if n <= MAX_DENSE_QUBITS:
            return None
        raise LimitError(
            f"With settings that were not drawn for the target, a fidelity is limited to "
            f"{MAX_DENSE_QUBITS} qubits, got {n}. Measure fidelity_plan(target), or choose some "
            "qubits with qubits=. These data may also suit ghz_fidelity or reconstruct_chain."
        )
    if (suited := target_ratios(data, target)) is None:
        return None
    (paulis, planned, settings, _), (ratios, doubt) = _draws(data.plan), suited
    bits = CorrectedBits(data, calibration)
    shares, lost = _shares(settings, bits.shots > 0)
    weights = (1 - 0.5**n) * ratios / planned * shares
    value, spread = _weighted_sum(bits, paulis > 0, settings, weights, shares)
    estimate = spread.plus(Spread((doubt + lost) ** 2)).estimate(0.5**n + value)
    if calibration is not None:
        warn_if_overcorrected(estimate, "fidelity", 0, 1)
    return estimate


def target_ratios(data: Dataset, target: object) -> tuple[Reals, float] | None:
    """The target's expectations over those that were planned, and the doubt if they differ.

    None if all Paulis should be used. It needs no counts, so a wrong target is refused for free.
    """
    paulis, planned, _, frame = _draws(data.plan)
    try:
        state = pure_target(target, data)
    except InputError:
        if data.num_qubits > _NARROW:
            raise
        return None
    ratios = (state if frame is None else state.turned(frame)).expectations(paulis) / planned
    if np.abs(np.abs(ratios) - 1).mean() < _SAME_WEIGHT:
        return ratios, 0.0
    return None if data.num_qubits <= _NARROW else (ratios, _doubt_of_another_target(ratios))


def _draws(plan: Plan) -> tuple[Bytes, Reals, Ints, Complexes | None]:
    """Each draw's Pauli, expectation and setting, and the rotations before all of them."""
    drawn, n = parts_of(plan).drawn or {}, plan.num_qubits
    with checking("The plan's list of drawn Paulis"):
        paulis = stored_array(drawn, "paulis", "u1", (None, n))
        values = stored_array(drawn, "values", "f8", (len(paulis),))
        settings = stored_array(drawn, "settings", "i8", (len(paulis),))
        if (
            paulis.max() > 3
            or not values.all()
            or settings.min() < 0
            or settings.max() >= len(plan)
        ):
            raise InputError("It holds a draw that cannot be.")
        if "frame" not in drawn:
            return paulis, values, settings, None
        real, imaginary = stored_array(drawn, "frame", "f8", (2, n, 2, 2))
    return paulis, values, settings, real + 1j * imaginary


def _doubt_of_another_target(ratios: Reals) -> float:
    """The most that the Paulis which the plan cannot draw add to the fidelity.

    They hold the share 1 - E ratio² of the target's weight, and add at most its root.
    """
    squares = ratios**2
    unseen = abs(1 - squares.mean()) + 2 * squares.std() / math.sqrt(len(squares))
    remedy = "Measure a fidelity_plan for this target, with the qubits= of the run."
    if (doubt := math.sqrt(unseen)) > _USELESS:
        raise InputError(
            "The plan was drawn for another target, or for other qubits or another order of them, "
            f"and its Paulis say little about this one. {remedy}"
        )
    warn(
        "The plan was drawn for a slightly different target. Paulis that it cannot draw could move "
        f"this fidelity by up to {doubt:.2g}, which the error bar includes. {remedy}"
    )
    return doubt


def _shares(settings: Ints, has_shots: AnyArray) -> tuple[Reals, float]:
    """Each draw's weight in the mean, and the weight for which no measured draw can stand in."""
    count, measured = len(settings), has_shots[settings]
    rare = np.bincount(settings)[settings] <= max(_COMMON * count, 1)
    shares = measured / count
    if (rare & measured).sum() > 1:
        shares[rare] *= rare.sum() / (rare & measured).sum()
    if (lost := 1 - shares.sum()) > 0.5 / count:
        warn(
            f"Settings that hold {lost:.0%} of the target's weight are missing. They count as 0, "
            "and the error bar includes what they could add. Measure them."
        )
        return shares, float(lost)
    return shares, 0.0


def _weighted_sum(
    bits: CorrectedBits, supports: AnyArray, settings: Ints, weights: Reals, shares: Reals
) -> tuple[float, Spread]:
    """Σ weight·parity over the draws, with its error from draws, shots and calibration.

    The scatter of the terms holds the variance between Paulis, and each one's own shot noise. Draws
    that share a setting share their shots too, so their covariance is added.
    """
    gains = bits.gains(supports)
    weights, terms = weights * gains[0], np.zeros(len(weights))
    slopes = np.zeros((2, supports.shape[1]))
    own = joint = skew = 0.0
    order = np.argsort(settings, kind="stable")
    for draws in np.split(order, np.flatnonzero(np.diff(settings[order])) + 1):
        if not (shots := bits.shots[settings[draws[0]]]):
            continue
        values, chances = bits.of(settings[draws[0]])
        touched = supports[draws].astype(float)
        signs = 1 - 2 * ((values < 0) @ touched.T % 2)
        scores = signs * np.exp(np.log(np.abs(values)) @ touched.T) * weights[draws]
        terms[draws] = chances @ scores
        parts = scores @ touched
        slopes += chances @ parts, chances @ (parts / values)
        if shots > 1:
            scores -= terms[draws]
            own += chances @ np.sum(scores**2, axis=1) / (shots - 1)
            joint += chances @ scores.sum(axis=1) ** 2 / (shots - 1)
            if len(draws) > 1:
                skew += chances @ scores.sum(axis=1) ** 3 / shots**2
    used = shares > 0
    count, total = int(used.sum()), float(terms.sum())
    residuals = (terms - shares * total / shares.sum())[used]
    scatter = float(residuals @ residuals) * count / max(count - 1, 1)
    variance = joint + max(scatter - own, 0)
    # If every shot agrees with the target, one that does not may still have been near.
    step = 2 * np.abs(weights).sum() / bits.shots.sum()
    skew = skew + np.sum(residuals**3) if variance > step**2 else -np.sign(total) * step**3
    counted = Spread(max(variance, step**2), float(skew), max(count - 1, 1))
    return total, counted.plus(bits.calibration_spread(slopes, gains / gains[0] @ terms))
