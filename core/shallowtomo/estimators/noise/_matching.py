"""Whether a calibration describes a dataset."""

from collections.abc import Sequence

import numpy as np

from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo.data import Calibration, Dataset, device_qubits
from shallowtomo.estimators.noise._rates import MeasurementNoise
from shallowtomo.plans import circuits_of


def noise_of(data: Dataset, calibration: object) -> MeasurementNoise | None:
    """The noise model for `data`, once it is clear that the calibration describes its qubits."""
    if calibration is None:
        return None
    if not isinstance(calibration, Calibration):
        raise InputError(
            "calibration must be a Calibration, from calibrate, load or "
            f"Calibration.from_readout_counts, got {show(calibration)}."
        )
    remedy = "calibrate(data, backend) measures the qubits and gates that the data used."
    if calibration.num_qubits != data.num_qubits:
        raise InputError(
            f"The calibration is for {calibration.num_qubits} qubits, but the data have "
            f"{data.num_qubits}. {remedy}"
        )
    ours, theirs = calibration.origin, data.origin
    calibrated, measured = device_qubits(ours), device_qubits(theirs)
    if calibrated and measured and calibrated != measured:
        raise InputError(
            f"The calibration is for the qubits {show(calibrated)}, but the data come from "
            f"{show(measured)}. {remedy}"
        )
    if calibration.gate_errors is not None and (
        unknown := circuits_of(data.plan).couplers - set(calibration.gate_errors)
    ):
        raise InputError(
            f"The data's plan has gates on the pairs {show(sorted(unknown))}, for which the "
            f"calibration has no error rate. {remedy}"
        )
    if ours.backend and theirs.backend and ours.backend != theirs.backend:
        warn(
            f"The calibration comes from {show(ours.backend)}, but the data come from "
            f"{show(theirs.backend)}. The correction is wrong unless these are one device."
        )
    noise = MeasurementNoise(data.plan, calibration)
    if theirs.frames:  # What our own frames make of each error is known exactly.
        noise.twirled = True
        noise.flips[:] = noise.flips.mean(axis=1, keepdims=True)
        return noise
    if ours.twirled is not None and theirs.twirled not in (None, ours.twirled):
        raise InputError(
            f"The calibration was measured with {_twirling(ours.twirled)}, but the data with "
            f"{_twirling(theirs.twirled)}, so their errors differ. Calibrate with the options "
            "that the run had."
        )
    if (
        "readout" in (theirs.twirled or ())
        and ours.twirled is None
        and np.ptp(noise.flips, 1).any()
    ):
        warn(
            "The data's readout was twirled, which gives 0 and 1 the same error, but the "
            "calibration does not say that its own was. Each qubit's two rates are averaged."
        )
        noise.twirled = True
        noise.flips[:] = noise.flips.mean(axis=1, keepdims=True)
    return noise


def _twirling(twirled: Sequence[str] | None) -> str:
    return f"twirled {' and '.join(twirled)}" if twirled else "no twirling"
