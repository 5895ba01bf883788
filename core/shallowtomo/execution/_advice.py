"""Asking the adviser for a plan that suits a backend."""

import math
from collections.abc import Iterator
from typing import Any

from shallowtomo._checks import Seed
from shallowtomo.data import Calibration
from shallowtomo.execution.compiling import Setup, typical_error
from shallowtomo.plans import Plan
from shallowtomo.plans.adviser import LEAST_DEFAULT_SHOTS, recommend_plan

_UNSTATED_GATE_ERROR = 0.01  # Typical of today's devices.
_RATE_VARIANCE = 0.1  # Of a learned gate error of 1% to 3%, times the calibration's shots.
_PROHIBITIVE_GATE_ERROR = 0.9  # So that no plan with a CZ can win.


def advised_plans(
    setup: Setup,
    shots: int,
    rank: int | None,
    seed: Seed,
    *,
    calibration: object = None,
    twirled: bool = False,
) -> Iterator[Plan]:
    """The best plan, and then the best with no entangling gate, which any qubits can run."""
    device, limits = setup.device, setup.device.limits
    request: dict[str, Any] = {
        "shots": shots,
        "rank": rank,
        "readout_error": typical_error(device.qubit_errors),
        "min_shots": limits.min_shots,
        "max_shots": limits.max_shots,
        "price_per_shot": device.price_per_shot or 0.0,
        "price_per_circuit": (device.price_per_job or 0.0) / (limits.max_circuits or shots),
        "seed": seed,
    }
    # Devices state average infidelities, which are 3/4 of the depolarising chance.
    gate_error = 4 / 3 * typical_error(device.coupler_errors)
    if not (device.coupler_errors or setup.noiseless):
        gate_error = _UNSTATED_GATE_ERROR
    anywhere = device.couplers is None and (device.physical or setup.noiseless)
    yield recommend_plan(
        len(setup.chosen),
        gate_error=gate_error,
        twirled=twirled or "gates" in device.twirled,
        calibration_shots=_worth(calibration),
        connectivity="all" if anywhere else "line",
        **request,
    )
    yield recommend_plan(len(setup.chosen), gate_error=_PROHIBITIVE_GATE_ERROR, **request)


def _worth(calibration: object) -> int | None:
    """About the shots behind a calibration of the gates. A small one misses coherent errors."""
    if not isinstance(calibration, Calibration) or not calibration.gate_stderr:
        return None
    if calibration.model != "channel" and "drift" not in calibration.p_values:
        return LEAST_DEFAULT_SHOTS
    doubt = max(*calibration.gate_stderr.values(), 1e-6)
    return math.ceil(_RATE_VARIANCE / doubt**2)
