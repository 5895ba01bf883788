"""From a dataset to a channel: a fit of the Choi state, then made to preserve the trace."""

from functools import partial

import numpy as np

from shallowtomo._checks import Seed, one_of, random_stream, show
from shallowtomo._errors import InputError, quiet, warn
from shallowtomo.data import Calibration, Dataset, histograms_of
from shallowtomo.estimators.fits import (
    FitRequest,
    GoodnessOfFit,
    best_estimate,
    checked_request,
    most_likely,
)
from shallowtomo.estimators.means import LinearEstimate
from shallowtomo.estimators.numerics import project, serial_blas
from shallowtomo.estimators.processes._channel import trace_preserving
from shallowtomo.estimators.processes._choi import ChoiCounts, wires_of
from shallowtomo.estimators.processes._linear import ChoiEstimator
from shallowtomo.estimators.processes._result import ProcessReconstruction
from shallowtomo.estimators.transforms import ExposedModel, Observations
from shallowtomo.plans import Wires, require_process

PROCESS_METHODS = ("auto", "mle", "lstsq", "linear")
_SERIAL_CHOI = 256  # Smaller matrices do not repay the threads of BLAS.


def checked_process_request(wires: Wires, method: object, rank: object) -> FitRequest:
    """Refuse, before any work or any shot, what `reconstruct_process` could not do."""
    require_process(*map(len, wires))
    name = "lstsq" if method == "projected" else one_of("method", method, PROCESS_METHODS)
    if name == "linear" and rank is not None:
        raise InputError(f"The method 'linear' has no rank, got rank={show(rank)}. Use 'lstsq'.")
    return checked_request(sum(map(len, wires)), name, rank)


def reconstruct_process(
    data: Dataset,
    method: str = "auto",
    rank: int | None = None,
    *,
    group: int | None = None,
    calibration: Calibration | None = None,
    seed: Seed = 0,
) -> ProcessReconstruction:
    """Estimate the channel from the counts of a `process_plan`.

    - `method`: "auto" (the most accurate), "mle" (maximum likelihood), "lstsq" (least squares,
      projected: the fastest physical one) or "linear" (least squares alone: not positive).
    - `rank`: the most Kraus operators to allow. With it, "auto" is "mle".
    - `group`: which of the gates that were measured side by side.
    - `calibration`: takes the errors of the inputs and of the measurement out of the estimate.
    - `seed`: deals the shots into the folds of "auto".

    >>> import shallowtomo as st
    >>> decay = [[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]]
    >>> result = st.reconstruct_process(st.simulate(st.process_plan(1), decay, exact=True))
    >>> result.ptm[3].round(6).tolist()
    [0.36, 0.0, 0.0, 0.64]
    """
    request = checked_process_request(wires_of(data, group), method, rank)
    stream = random_stream(seed)
    choi = ChoiCounts(data, group, calibration)
    estimator = ChoiEstimator(choi)
    _warn_of_gaps(estimator, request.method)
    result = partial(ProcessReconstruction, data, group, calibration)
    later = partial(_goodness_of_a_process, data, group, calibration)
    if request.method == "linear":
        return result("linear", estimator.coefficients, True, later)
    with serial_blas(when=choi.dimension <= _SERIAL_CHOI):
        if request.method == "lstsq":
            state = project(estimator.coefficients, request.rank)
            return result("lstsq", trace_preserving(state, choi.shape[0]), True, later)
        observed = _observations(choi)
        unknown = int(np.count_nonzero(~estimator.measured))
        linear = LinearEstimate(estimator.coefficients, unknown or int(not estimator.is_determined))
        if request.method == "auto" and request.rank is None:
            fit = best_estimate(observed, linear, stream)
        else:
            fit = most_likely(observed, linear, request.rank or choi.dimension)
        channel = trace_preserving(fit.state, choi.shape[0])
    if not fit.converged:
        warn("The likelihood fit did not converge, so its process may be short of the best one.")
    if not fit.goodness.acceptable:
        limit = "" if request.rank is None else f" of rank {request.rank}"
        warn(
            f"No single process{limit} explains the counts ({fit.goodness}). Likely causes: drift, "
            "crosstalk, the wrong bit order, or errors of the inputs and the measurement that no "
            "calibration describes."
        )
    return result(fit.method, channel, fit.converged, fit.goodness)


def _observations(choi: ChoiCounts) -> Observations:
    """An input state's shots are the exposure of its outcomes."""
    histograms, shots = histograms_of(choi.as_state), choi.shots
    if choi.calibration is None and np.allclose(shots, shots[:, :1], rtol=1e-12, atol=0):
        return Observations(choi.model, histograms)
    exposures = np.repeat(shots / shots.mean(), choi.shape[1], axis=1)
    model = ExposedModel(choi.model, exposures)
    return Observations(model, histograms, model.pulled_back(np.ones(exposures.shape)))


def _goodness_of_a_process(
    data: Dataset, group: int | None, calibration: Calibration | None
) -> GoodnessOfFit:
    with quiet():
        return reconstruct_process(data, group=group, calibration=calibration).goodness_of_fit


def _warn_of_gaps(estimator: ChoiEstimator, method: str) -> None:
    guess = "taken as 0"
    if method in ("auto", "mle"):
        guess = "inferred from the rest, which is sound only for a nearly unitary process"
    if estimator.unmeasured:
        warn(
            f"{estimator.unmeasured:,} of the transfer matrix's {estimator.choi.dimension**2:,} "
            f"entries were never measured, and are {guess}. Measure more bases to determine them."
        )
    elif not estimator.is_determined:
        warn(
            f"The inputs that were measured do not span all states, so parts of the process are "
            f"{guess}. Measure the missing circuits to determine them."
        )
