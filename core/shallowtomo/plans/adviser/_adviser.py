"""Choosing a plan."""

from shallowtomo._checks import Seed, real_number, require_flag, whole_number
from shallowtomo._limits import qubit_count, require_dense
from shallowtomo.plans._shots import MAX_TOTAL_SHOTS
from shallowtomo.plans.adviser._candidate import RecommendedPlan
from shallowtomo.plans.adviser._prediction import DeviceErrors
from shallowtomo.plans.adviser._request import Request
from shallowtomo.plans.adviser._weighing import Weighing


def recommend_plan(
    num_qubits: int,
    *,
    error: float | None = None,
    shots: int | None = None,
    budget: float | None = None,
    rank: int | None = None,
    gate_error: float = 0.0,
    readout_error: float = 0.0,
    calibrated: bool = False,
    connectivity: str = "line",
    min_shots: int = 1,
    max_shots: int | None = None,
    max_settings: int | None = None,
    price_per_shot: float = 0.0,
    price_per_circuit: float = 0.0,
    seed: Seed = None,
    twirled: bool = False,
    calibration_shots: int | None = None,
) -> RecommendedPlan:
    """The cheapest plan that reaches `error`, or the most accurate one for `shots` or `budget`.

    The predictions are for `reconstruct(data, rank=rank)` on a typical state, and are no guarantee.
    Of the plans within 12% of the best, the one with the fewest two-qubit gates is taken.

    Args:
        error: The trace norm ‖ρ̂ - ρ‖₁ to reach. It is twice the trace distance.
        shots: The shots of all settings together. The plan has exactly these.
        budget: The most money to spend, at the prices given.
        rank: The state's rank, if known. None allows for any state.
        gate_error: 4/3 of a CZ's average infidelity. The error is assumed to be coherent, which
            is the worst case, unless it is twirled or a calibration learns it.
        readout_error: The chance that a bit is read wrongly.
        calibrated: Whether a calibration will correct those two. Its default shots and its
            circuits are then counted in the cost and the budget, though not in `shots`.
        connectivity: "line" or "all".
        min_shots: The fewest shots that a circuit may have.
        max_shots: The most. A setting with more is run, and paid for, as several circuits.
        max_settings: The most distinct circuits.
        price_per_shot: In any currency.
        price_per_circuit: In the same. Without it, a circuit weighs as much as 10 shots.
        seed: Draws the settings, if the plan is a random one.
        twirled: Whether the run will have `twirl=`.
        calibration_shots: Those of a calibration that you already have, which costs nothing more.

    >>> import shallowtomo as st
    >>> st.recommend_plan(8, error=0.1, rank=1)
    <Plan: unbiased bases in blocks of 2, 8 qubits, 625 settings, 105,625 shots>
    >>> st.recommend_plan(4, error=0.05, rank=1, gate_error=0.02).kind
    'pauli'
    """
    n = qubit_count("num_qubits", num_qubits)
    remedy = "For Paulis and reduced states of more qubits, use block_plan or brickwork_plan."
    require_dense(n, "Advice on a reconstruction", remedy)
    rank = None if rank is None else whole_number("rank", rank, high=1 << n)
    require_flag("calibrated", calibrated)
    require_flag("twirled", twirled)
    noise = DeviceErrors(
        real_number("gate_error", gate_error, high=1, allow_low=True),
        real_number("readout_error", readout_error, high=0.5, allow_low=True),
        bool(calibrated) or calibration_shots is not None,
        bool(twirled),
        None if calibration_shots is None else whole_number("calibration_shots", calibration_shots),
    )
    least = whole_number("min_shots", min_shots, high=MAX_TOTAL_SHOTS)
    request = Request(
        error=None if error is None else real_number("error", error, high=2),
        shots=None if shots is None else whole_number("shots", shots, high=MAX_TOTAL_SHOTS),
        budget=None if budget is None else real_number("budget", budget),
        min_shots=least,
        max_shots=None if max_shots is None else whole_number("max_shots", max_shots, low=least),
        max_settings=None if max_settings is None else whole_number("max_settings", max_settings),
        price_per_shot=real_number("price_per_shot", price_per_shot, allow_low=True),
        price_per_circuit=real_number("price_per_circuit", price_per_circuit, allow_low=True),
    )
    choice, *alternatives = Weighing(n, connectivity, rank, noise, request).ranked()
    return RecommendedPlan(choice, alternatives, seed)
