"""Standard errors of all Pauli coefficients and matrix elements of the unconstrained estimate."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shallowtomo._arrays import AnyArray, Complexes, Ints, Reals
from shallowtomo._errors import quiet
from shallowtomo._threads import Commit
from shallowtomo.data import Dataset, histograms_of
from shallowtomo.estimators.means import (
    Means,
    PauliMeans,
    ShotSums,
    UnmixedSums,
    depends_on_the_draw,
    on_places,
    pauli_means,
    ratio,
    reduce,
    reduce_under,
    shadow_estimate,
    unbiased_means,
    unmixing_of,
    window_around,
)
from shallowtomo.estimators.noise import MeasurementNoise, noise_of
from shallowtomo.estimators.transforms import Transform, pauli_index, to_matrix, walsh_hadamard

_MOST_DIRECTIONS = 32  # Each costs a pass over the data.
_STEP = 1e-3  # Standard errors: a finite difference that is linear.


class _Source(NamedTuple):
    """The means, how they move with the calibration, and the settings that they come from."""

    measured: Means
    shifts: Iterator[Reals]
    transform: Transform
    sizes: Ints
    shots: Reals


def stderr_of_means(measured: PauliMeans) -> Reals:
    """In IXYZ order. It is 1, the whole range, for a Pauli that was never measured."""
    variances = np.maximum(measured.variances(), measured.least_variances())
    for shift in _whole(measured).shifts:
        variances += shift**2
    variances[~measured.measured()] = 1
    variances[0] = 0
    return np.sqrt(variances)


def matrix_stderr(
    data: Dataset, method: str, calibration: object, qubits: Sequence[int] | None
) -> Complexes:
    """The standard errors of the real parts, plus i times those of the imaginary parts.

    ρ[j ⊕ x, j] = Σ_z i^|x&z| (-1)^(z·j) c_xz / d, so the variances of a diagonal x are the
    Walsh–Hadamard transform of the covariances of c_xz and c_xz', summed at z ⊕ z'.
    """
    source = _source(data, calibration, qubits)
    measured, n = source.measured, source.transform.num_qubits
    turns = functools.reduce(np.add.outer, [np.array([0, 0, 1, 0], np.uint8)] * n).ravel()
    totals = _covariances(source, turns)
    # What was never measured is taken to be as large as the rest, on average.
    known = measured.measured()
    typical = max(measured.power(2)[1:].sum() / max(known[1:].sum(), 1), 0)
    least = np.maximum(measured.least_variances(), 0)
    words = np.arange(1 << n, dtype=np.uint64)
    places = pauli_index(words[:, None], words)
    variances = np.empty((1 << n, 1 << n, 2))
    for part in range(2):
        own = (turns & 1 == part)[places]
        diagonals = walsh_hadamard(totals[part][places])
        np.maximum(diagonals, np.sum(least[places] * own, axis=1, keepdims=True), out=diagonals)
        diagonals += typical * np.sum(~known[places] & own, axis=1, keepdims=True)
        variances[words[:, None] ^ words, words, part] = diagonals / 4.0**n
    shifts = source.shifts
    if depends_on_the_draw(data, method, qubits):
        if qubits is None:
            noise = noise_of(data, calibration)
            unmixing = unmixing_of(data, calibration, noise)
            drawn = shadow_estimate(
                unmixing.corrected(data) if unmixing else data, noise
            ).coefficients
        else:
            drawn = unbiased_means(data, qubits, measured.means)
        shifts = itertools.chain([drawn - measured.means], shifts)
    for shift in shifts:
        variances += to_matrix(shift).view(np.float64).reshape(variances.shape) ** 2
    return np.sqrt(variances, out=variances).view(np.complex128)[..., 0]


def _covariances(source: _Source, turns: AnyArray) -> Reals:
    """With a calibration, E y_P y_Q is taken as Tr(ρPQ) √(E y_P² E y_Q² / E y_PQ²).

    That is exact for gate errors and for symmetric readout errors.
    """
    from shallowtomo.estimators.uncertainty._element_kernels import add_covariances

    measured = source.measured
    sizes = np.sqrt(measured.squares) * measured.measured()
    scales = np.sqrt(ratio(1, measured.shots**2))
    scales[0] = 0
    signs = np.where(turns & 2, -1.0, 1.0)
    factors = np.stack([scales * sizes, scales * measured.trust() * measured.means * signs], axis=1)
    products, parts = ratio(measured.means, sizes), (turns & 1).astype(np.uint8)
    totals = np.zeros((2, len(products)))

    def work(start: int, stop: int) -> Commit:
        rows = slice(start, stop)
        chunk = source.transform.paulis(start, stop), source.sizes[rows], source.shots[rows]
        return lambda: add_covariances(*chunk, factors, products, parts, totals)

    source.transform.each_chunk(work, "Finding error bars")
    return totals


def _source(data: Dataset, calibration: object, qubits: Sequence[int] | None) -> _Source:
    if qubits is None:
        return _whole(pauli_means(data, calibration))
    reduced = reduce(data, qubits, calibration)
    with quiet():
        noise, window = noise_of(data, calibration), window_around(data, calibration, qubits)
    shifts = _shifts(reduced, noise, lambda moved: reduce_under(data, qubits, moved).means)
    if window is not None:
        shifts = (on_places(shift, window.places) for shift in window.unmixing.shifts)
    sizes, shots = 1 << reduced.observed.model.ranks(), reduced.observed.histograms.shots
    return _Source(reduced, shifts, reduced.transform, sizes, shots)


def _whole(measured: PauliMeans) -> _Source:
    data = measured.data

    def means_under(moved: MeasurementNoise) -> Reals:
        return ratio(ShotSums(data, moved).pauli_sums()[0], measured.shots)

    shifts = _shifts(measured, measured.source.noise, means_under)
    if isinstance(measured.source, UnmixedSums):
        shifts = (shift.astype(np.float64) for shift in measured.source.unmixing.shifts)
    sizes = np.full(len(data.plan), measured.dimension)
    return _Source(measured, shifts, Transform.of(data.plan), sizes, histograms_of(data).shots)


def _shifts(
    measured: Means,
    noise: MeasurementNoise | None,
    means_under: Callable[[MeasurementNoise], Reals],
) -> Iterator[Reals]:
    """Changes of the means whose squares add up to their variance from the calibration.

    Where there are many rates, distant ones are moved together, with random signs.
    """
    if noise is None:
        return
    uncertain = np.flatnonzero(noise.stderr)
    stream = np.random.default_rng(0)
    for first in range(min(len(uncertain), _MOST_DIRECTIONS)):
        steps = np.zeros(len(noise.rates))
        moved = uncertain[first::_MOST_DIRECTIONS]
        steps[moved] = stream.choice([-_STEP, _STEP], len(moved))
        yield (means_under(noise.moved(steps)) - measured.means) / _STEP
