"""Asking the adviser for a plan that suits a backend."""

from collections.abc import Iterator
from typing import Any

from shallowtomo._checks import Seed
from shallowtomo.execution.compiling import Setup, typical_error
from shallowtomo.plans import Plan
from shallowtomo.plans.adviser import recommend_plan

_UNSTATED_GATE_ERROR = 0.01  # Typical of today's devices.
_PROHIBITIVE_GATE_ERROR = 0.9  # So that no plan with a CZ can win.


def advised_plans(
    setup: Setup, shots: int, rank: int | None, seed: Seed, *, calibrated: bool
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
        calibrated=calibrated,
        connectivity="all" if anywhere else "line",
        **request,
    )
    yield recommend_plan(len(setup.chosen), gate_error=_PROHIBITIVE_GATE_ERROR, **request)
