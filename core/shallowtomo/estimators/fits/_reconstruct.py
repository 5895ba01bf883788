"""From a dataset to a density matrix."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from shallowtomo._checks import Seed, one_of, random_stream, show, whole_number
from shallowtomo._errors import InputError, warn
from shallowtomo._limits import require_dense, require_memory
from shallowtomo.data import Calibration, Dataset, detection_of, histograms_of
from shallowtomo.estimators.fits._auto import AUTO_BYTES, best_estimate
from shallowtomo.estimators.fits._fits import FIT_FEWER_QUBITS, Fit, most_likely, threads_for
from shallowtomo.estimators.fits._observe import observe
from shallowtomo.estimators.fits._result import Reconstruction
from shallowtomo.estimators.means import LinearEstimate, depends_on_the_draw, require_state
from shallowtomo.estimators.numerics import decomposition_bytes, project
from shallowtomo.targets import Positions, positions_of

METHODS = ("auto", "mle", "lstsq", "projected", "linear")


class FitRequest(NamedTuple):
    method: str
    rank: int | None
    num_qubits: int


def checked_request(num_qubits: int, method: object, rank: object) -> FitRequest:
    """Refuse, before any work or any shot, what `reconstruct` could not do."""
    name = one_of("method", method, METHODS)
    require_dense(num_qubits, "A reconstruction", FIT_FEWER_QUBITS)
    d = 1 << num_qubits
    limit = None if rank is None else whole_number("rank", rank, high=d)
    if name == "linear" and limit is not None:
        raise InputError(
            f"The method 'linear' has no rank, got rank={limit}. Its projection is 'projected'."
        )
    need = 16.0 * d * d
    if name in ("projected", "lstsq"):
        need = 8.0 * d * d + decomposition_bytes(d, limit)
    elif name == "mle" or limit is not None:
        # The descent keeps about 24 arrays of the factor's size.
        fit = 24.0 * d * d + 24 * 16.0 * d * (limit or d)
        need = 8.0 * d * d + max(decomposition_bytes(d, limit), fit)
    elif name == "auto":
        need = AUTO_BYTES * d * d
    work = f"The method {name!r} on {num_qubits} qubits"
    require_memory(need, work, f"Give a small rank. Or: {FIT_FEWER_QUBITS.lower()}")
    return FitRequest(name, limit, num_qubits)


def reconstruct(
    data: Dataset,
    method: str = "auto",
    rank: int | None = None,
    qubits: Iterable[Any] | None = None,
    *,
    calibration: Calibration | None = None,
    seed: Seed = 0,
) -> Reconstruction:
    """Estimate the density matrix from `data`.

    - `method`: "auto" (the most accurate), "mle" (maximum likelihood), "lstsq" (least squares,
      projected), "projected" (the paper's estimator, projected) or "linear" (the paper's
      estimator: unbiased, but not positive).
    - `rank`: the most non-zero eigenvalues to allow. With it, "auto" is "mle".
    - `qubits`: for the reduced state of those qubits, in that order. Numbers are positions in the
      plan, and anything else is a label. `Positions` and `Labels` leave no doubt.
    - `calibration`: takes the error of the measurement itself out of the estimate.
    - `seed`: deals the shots into the folds of "auto".

    >>> import shallowtomo as st
    >>> state = [0.6, 0, 0, 0.8j]
    >>> result = st.reconstruct(st.simulate(st.pauli_plan(2, shots=2000), state, seed=1))
    >>> result.method, result.fidelity(state) > 0.99
    ('mle+held-out', True)
    """
    if not isinstance(data, Dataset):
        raise InputError(
            f"reconstruct takes a Dataset, got {show(data)}. "
            "Make one with run, simulate, load or Dataset.from_counts."
        )
    kept = checked_positions(qubits, data)
    request = checked_request(data.num_qubits if kept is None else len(kept), method, rank)
    if not (type(seed) is int and seed >= 0):  # Making a stream takes as long as a small fit.
        random_stream(seed)
    missing = len(data.plan) - np.count_nonzero(histograms_of(data).shots)
    if missing == len(data.plan) and not detection_of(data):
        raise InputError("The dataset holds no counts: every one of its settings is missing.")
    require_state(data)
    observed, linear = observe(data, kept, calibration, request.method)
    if linear.unmeasured:
        warn(_unmeasured_message(linear, request.method))
    if missing and depends_on_the_draw(data, request.method, kept):
        warn(
            f"{missing:,} of the {len(data.plan):,} random settings have no counts. The method "
            f"{request.method!r} takes the rest for a fair draw, and is biased if the loss depends "
            "on the setting, as when the longest circuits fail. Measure the missing settings, or "
            "use 'lstsq' or 'auto', which do not assume this."
        )
    origin = (data, kept, calibration)
    if request.method == "linear":
        return Reconstruction(*origin, "linear", linear.coefficients)
    with threads_for(observed):
        if request.method in ("projected", "lstsq"):
            state = project(linear.coefficients, request.rank)
            return Reconstruction(*origin, request.method, state)
        if request.method == "auto" and request.rank is None:
            fitted = best_estimate(observed, linear, random_stream(seed))
        else:
            fitted = most_likely(observed, linear, request.rank or observed.dimension)
    _warn_of_doubts(fitted, request.rank)
    return Reconstruction(*origin, fitted.method, fitted.state, fitted.converged, fitted.goodness)


def checked_positions(qubits: object, data: Dataset) -> Positions | None:
    """None for all the qubits, in their order."""
    chosen = None if qubits is None else positions_of(qubits, data)
    return None if chosen == tuple(range(data.num_qubits)) else chosen


def _unmeasured_message(linear: LinearEstimate, method: str) -> str:
    guess = "taken as 0"
    if method in ("auto", "mle"):
        guess = "inferred from the others, which is sound only for a nearly pure state"
    return (
        f"{linear.unmeasured:,} of the {len(linear.coefficients) - 1:,} Paulis were never "
        f"measured, and are {guess}. Measure more settings to determine them."
    )


def _warn_of_doubts(fitted: Fit, rank: int | None) -> None:
    if not fitted.converged:
        warn("The likelihood fit did not converge, so its state may be short of the best one.")
    if not fitted.goodness.acceptable:
        limit, cause = ("", "") if rank is None else (f" of rank {rank}", "a higher rank, ")
        warn(
            f"No single state{limit} explains the counts ({fitted.goodness}). Likely causes: "
            f"{cause}drift, mislabelled settings, the wrong bit order, or error in the "
            "measurement that no calibration describes."
        )
