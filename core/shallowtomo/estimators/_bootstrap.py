"""Error bars for any function of a fitted state, from random halves of the shots.

Two halves A and B are real datasets of the same state. (A - B)/2 scatters as the whole does, and
(A + B)/2 shows what halving the shots does to the bias. Drawing with replacement would give the
same spread, but its repeated shots would leak between the folds of "auto".
"""

import math
import numbers
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes
from shallowtomo._checks import Seed, random_stream, show, whole_number
from shallowtomo._errors import InputError, quiet
from shallowtomo._progress import progress
from shallowtomo.data._calibration import Calibration
from shallowtomo.data._dataset import Dataset
from shallowtomo.data._histograms import DenseHistograms
from shallowtomo.estimators._estimate import Estimate
from shallowtomo.estimators._pauli_means import checked_dataset
from shallowtomo.estimators._reconstruct import _positions, reconstruct
from shallowtomo.estimators._state_functions import named_function

# At the edge of the states a fit's bias falls only as 1/√shots, so halving the shots adds just
# √2 - 1 of it. Elsewhere it falls faster, and this factor errs on the safe side.
_BIAS_PER_SHIFT = 1 / (math.sqrt(2) - 1)
_FEWEST_SHOTS = 50


def bootstrap(
    data: Dataset,
    statistic: str | Callable[[Complexes], float],
    *,
    target: object = None,
    subsystem: Iterable[int] | None = None,
    method: str = "auto",
    rank: int | None = None,
    qubits: Iterable[int] | None = None,
    calibration: Calibration | None = None,
    resamples: int = 100,
    seed: Seed = 0,
    executor: Executor | None = None,
) -> Estimate:
    """A function of the reconstructed state, with an error bar from fits to resampled shots.

    A fitted state is biased. The estimate's `bias` says by about how much, and its intervals allow
    for that, so quote an interval. `method`, `rank`, `qubits` and `calibration` are those of
    `reconstruct`.

    Args:
        statistic: "fidelity" or "trace_distance" (half the trace norm) to `target`, which may be
            mixed; "entropy", in bits; "negativity" between `subsystem` and the other qubits; or
            your own function from a density matrix to a real number.
        subsystem: Positions in the plan. It may be left out for a state of two qubits.
        resamples: How many fits to make.
        executor: Shares the fits among threads, processes or machines, with the same result.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.mub_plan(2, shots=2000), [0.6, 0, 0, 0.8j], seed=1)
    >>> low, high = st.bootstrap(data, "negativity", method="mle", resamples=40).interval()
    >>> 0.46 < low < 0.48 < high < 0.5
    True
    """
    kept = _positions(qubits, checked_dataset(data).num_qubits)
    pairs = (whole_number("resamples", resamples, low=10) + 1) // 2
    entropy = int(random_stream(seed).integers(1 << 63))
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, got {show(executor)}. "
            "For Dask, pass client.get_executor()."
        )
    if data.total_shots < _FEWEST_SHOTS:
        raise InputError(
            f"Resampling needs at least {_FEWEST_SHOTS} shots, got {data.total_shots}."
        )
    if not callable(statistic):
        function = named_function(statistic, data, kept, target, subsystem)
        if method == "linear":
            raise InputError(f"The {statistic} needs a positive state, which 'linear' is not.")
        remote: Callable[[Complexes], Any] = function
        local: Callable[[Any], object] = float
    elif target is None and subsystem is None:
        # The user's function stays in this process, since a lambda cannot be sent to another.
        remote, local = np.array, statistic
    else:
        raise InputError(
            "Your own statistic gets the matrix alone: leave out target and subsystem."
        )
    whole = reconstruct(data, method, rank, kept, calibration=calibration)
    value = _finite(local(remote(whole.density_matrix)))
    work = _Halves(data, method, rank, kept, calibration, remote, entropy)
    found = []
    with progress("Resampling", pairs) as advance:
        for pair in (map if executor is None else executor.map)(work, range(pairs)):
            found.append([_finite(local(half)) for half in pair])
            advance(1)
    first, second = np.transpose(found)
    stderr = math.sqrt(np.mean((first - second) ** 2) / 4)
    return Estimate(value, stderr, bias=_BIAS_PER_SHIFT * (float(np.mean(found)) - value))


@dataclass(frozen=True)
class _Halves:
    """Fits both halves of one split. Each split has its own random stream, wherever it runs."""

    data: Dataset
    method: str
    rank: int | None
    qubits: tuple[int, ...] | None
    calibration: Calibration | None
    function: Callable[[Complexes], Any]
    entropy: int

    def __call__(self, index: int) -> list[Any]:
        stream = np.random.default_rng([self.entropy, index])
        calibrations = (None, None) if self.calibration is None else self.calibration._drawn(stream)
        with quiet():
            fits = (
                reconstruct(half, self.method, self.rank, self.qubits, calibration=c, seed=stream)
                for half, c in zip(_split(self.data, stream), calibrations, strict=True)
            )
            return [self.function(fit.density_matrix) for fit in fits]


def _split(data: Dataset, stream: np.random.Generator) -> list[Dataset]:
    """Each shot goes to either half by the toss of a coin, and so does a fraction of a shot."""
    histograms = data._histograms
    name = "table" if isinstance(histograms, DenseHistograms) else "counts"
    counts = getattr(histograms, name)
    part = stream.binomial(counts.astype(np.int64), 0.5).astype(counts.dtype)
    if counts.dtype.kind == "f":
        part += counts % 1 * stream.integers(2, size=counts.shape)
    return [
        Dataset(data.plan, replace(histograms, **{name: half}), {})
        for half in (part, counts - part)
    ]


def _finite(value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Complex):
        number = complex(value)
        if math.isfinite(number.real) and abs(number.imag) <= 1e-9 * max(abs(number.real), 1):
            return number.real
    raise InputError(f"The statistic must return one finite real number, got {show(value)}.")
