"""Each Pauli's mean over the shots that measured it: what every unbiased quantity is made from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shallowtomo._arrays import Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo._limits import require_dense, require_memory
from shallowtomo.data import Dataset, Tabulated, detection_of, histograms_of
from shallowtomo.estimators.means._shot_sums import ShotSums, ratio
from shallowtomo.estimators.means._unmixing import UnmixedSums, unmixing_of
from shallowtomo.estimators.noise import noise_of

_WORKING_VECTORS = 8  # Of 4^n numbers, alive at once.
FEWER_QUBITS = "Choose a few with qubits=[...]. expectation works at any width."


@dataclass(frozen=True, eq=False)
class Means:
    """For each of some Paulis: the mean of y (0 if there is none), its shots, the mean of y²."""

    means: Reals
    shots: Reals
    squares: Reals | float

    def measured(self, times: int = 1) -> NDArray[np.bool_]:
        """Shots that come from probabilities are whole only up to rounding."""
        return np.asarray(self.shots > times - 0.5)

    def power(self, exponent: int) -> Reals:
        """Unbiased estimates of Tr(ρP)^exponent, and 0 where there are fewer shots than that.

        Each is the mean product over all sets of that many distinct shots, by the recurrence of
        the Krawtchouk polynomials. Past the square it takes y² to be the same in every shot.
        """
        earlier: Reals | float = 1.0
        latest = self.means
        for k in range(1, exponent):
            products = self.shots * self.means * latest - k * self.squares * earlier
            earlier, latest = latest, ratio(products, self.shots - k)
        return latest

    def variances(self) -> Reals:
        """Of the means. A single shot is taken to scatter about 0, which errs on the safe side."""
        return ratio(np.maximum(self.squares - self.power(2), 0), self.shots)

    def least_variances(self) -> Reals:
        """Shots that all agree do not prove certainty: Agresti and Coull's variance for them."""
        return self.power(2) * ratio(8 * (self.shots + 2), self.shots * (self.shots + 4) ** 2)

    def trust(self) -> Reals:
        """The share of real shots, beside Agresti and Coull's four imagined ones of I/d."""
        return self.shots / (self.shots + 4)

    def flip_sizes(self, sharp: Reals) -> Reals:
        """Half of what one contrary shot would do to each term of a sum.

        `sharp` is the size of the term's weight where its Pauli is ±1, and fades to 0 elsewhere.
        """
        return ratio(sharp * self.measured(), self.shots)

    def residual_scales(self) -> Reals:
        """What to multiply y - mean by, so that its squares add up to the mean's variance."""
        return np.sqrt(ratio(1, self.shots * np.maximum(self.shots - 1, 1)))

    def centres(self, guesses: Reals | float = 0.0) -> Reals:
        """The means, but a guess where a single shot would be compared with itself."""
        return np.where(self.measured(2), self.means, guesses)


@dataclass(frozen=True, eq=False)
class PauliMeans(Means):
    """The means of all 4^n Paulis, in IXYZ order, with the shots that they come from."""

    source: ShotSums

    @property
    def data(self) -> Dataset:
        return self.source.data

    @property
    def dimension(self) -> int:
        return 1 << self.data.num_qubits

    def unseen_error_variance(self, sharp: Reals) -> float:
        sizes = self.flip_sizes(sharp)
        return unseen_error_variance(sizes, self.shots, self.source.squared_sums(sizes))


def unseen_error_variance(sizes: Reals, shots: Reals, squared_sums: float) -> float:
    """The least variance that allows for errors too rare to have been seen.

    An error flips about half of the sharp Paulis of its shot at once. A count of none is
    compatible with a mean of nearly 4 of them, which two standard errors of 2 each will reach.
    `sizes` are `flip_sizes`; `squared_sums` adds the square of their sum in each shot. An error may
    also touch only the Paulis with the fewest shots, which the shots of the others cannot rule out.
    """
    total = float(np.abs(sizes) @ shots)
    if not total:
        return 0.0
    # Agresti and Coull's four imagined shots, among the total² / squared_sums that count.
    typical = (squared_sums + float(sizes**2 @ shots)) / (total + 4 * squared_sums / total)
    alone = 2 * float(np.max(np.abs(sizes) * shots / (shots + 4)))
    return (2 * max(typical, alone)) ** 2


def checked_dataset(data: object, name: str = "data") -> Dataset:
    if not isinstance(data, Dataset):
        hint = " A result keeps its dataset in .data." if hasattr(data, "density_matrix") else ""
        raise InputError(f"{name} must be a Dataset, got {show(data)}.{hint}")
    require_state(data, name)
    if not (histograms_of(data).shots.any() or isinstance(detection_of(data), Tabulated)):
        raise InputError(f"{name} holds no shots: every one of its settings is missing.")
    return data


def require_vectors(num_qubits: int, count: int) -> None:
    work = "Estimating a property of the whole state"
    require_dense(num_qubits, work, FEWER_QUBITS)
    require_memory(8 * count * 4.0**num_qubits, f"{work} on {num_qubits} qubits", FEWER_QUBITS)


def pauli_means(data: Dataset, calibration: object = None) -> PauliMeans:
    noise = noise_of(checked_dataset(data), calibration)
    require_vectors(data.num_qubits, _WORKING_VECTORS)
    source = ShotSums(data, noise)
    sums, shots, squares = source.pauli_sums(with_squares=noise is not None)
    means = ratio(sums, shots)
    if squares is not None and (unmixing := unmixing_of(data, calibration, noise)):
        means, source = unmixing.means.copy(), UnmixedSums(data, noise, unmixing)
        squares[1:] *= unmixing.gain
    means[0] = 1
    return PauliMeans(means, shots, 1.0 if squares is None else ratio(squares, shots), source)


def require_state(data: Dataset, name: str = "data") -> None:
    if data.plan.kind == "process":
        raise InputError(
            f"{name} is the tomography of a process, not of a state. Use reconstruct_process or "
            "process_fidelity."
        )
