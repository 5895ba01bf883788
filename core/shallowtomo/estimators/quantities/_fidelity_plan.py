"""Plans for direct fidelity estimation (Flammia and Liu, arXiv:1104.4695).

F is the mean of Tr(ρP)/⟨P⟩ over Paulis drawn with the chance ⟨P⟩²/d. Call u = 1/|⟨P⟩| the size of a
draw's shots, times what undoing the readout adds. K draws with m shots each leave the variance
(B + mean(u²/m) - (F² + B)/max m)/K at most, where B, the variance between Paulis, is at most
F(1 - F) for a stabiliser state and 1 - F² for any other. Shots in proportion to u are the fewest.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shallowtomo._arrays import AnyArray, Bytes, Complexes, Ints, Reals
from shallowtomo._checks import Seed, random_stream, real_number, show, whole_number
from shallowtomo._errors import InputError, LimitError
from shallowtomo._limits import require_memory
from shallowtomo.clifford import AXIS_CODES, MATRICES
from shallowtomo.data import Calibration
from shallowtomo.plans import (
    MAX_TOTAL_SHOTS,
    Plan,
    circuits_of,
    ensemble_of,
    plan_of_axes,
    plan_of_unitaries,
)
from shallowtomo.targets import Target, as_target, codes_of_labels

_PILOT = 1000  # Draws that size the plan. They are not reused, which would bias it.
_FEWEST_DRAWS = 30  # Fewer would not show their own scatter.
_SHOTS_PER_CIRCUIT = 10  # What a circuit weighs if it has no price, as in `recommend_plan`.
# Estimating costs a setting's draws times its outcomes, so that one of the two is kept below this.
_MOST_SHARED = 1024
_FIDELITIES = np.linspace(0, 1, 201)
_DENSITIES = np.geomspace(0.02, 5000, 150)  # Mean shots for each draw, in steps of 9%.


class _Sizing(NamedTuple):
    cost: float
    shots: float
    draws: int


def fidelity_plan(
    target: object,
    error: float = 0.02,
    *,
    qubits: Sequence[Any] | None = None,
    readout_error: "float | Calibration" = 0.0,
    price_per_shot: float = 0.0,
    price_per_circuit: float = 0.0,
    max_total_shots: int = 10_000_000,
    paulis: Sequence[str] | None = None,
    seed: Seed = None,
) -> Plan:
    """The Pauli settings and shots with which `fidelity` reaches the standard error `error`.

    That holds whatever state the device makes. A stabiliser state costs the same at any width, also
    after a last rotation of each qubit. Other gates multiply the shots, so look at
    `plan.total_shots` before you run it.

    Args:
        target: A circuit of any framework, OpenQASM, a vector, or n stabilisers such as
            ["+XX", "-ZZ"]. A wide circuit must be a Clifford one or a shallow one.
        qubits: The qubits that will be measured, in order, if `run` is given them too.
        readout_error: The chance that a bit is read wrongly, or a `Calibration`, if `fidelity`
            will correct for it. That costs shots. The calibration's own error comes on top.
        price_per_shot: In any currency.
        price_per_circuit: In the same. Without it, a circuit weighs as much as 10 shots.
        max_total_shots: A target that needs more is refused.
        paulis: For counts that were taken elsewhere: the Paulis that were drawn for them, with the
            chance ⟨P⟩²/2^n. The plan then has a setting for each, for `Dataset.from_counts`.

    >>> import shallowtomo as st
    >>> bell = ["+XX", "+ZZ"]
    >>> plan = st.fidelity_plan(bell, error=0.02, seed=1)
    >>> len(plan), plan.total_shots <= 2500
    (3, True)
    >>> estimate = st.fidelity(st.simulate(plan, [0.8, 0, 0, 0.6], seed=1), bell)
    >>> abs(estimate.value - 0.98) < 3 * estimate.stderr < 0.03
    True
    """
    error = real_number("error", error, high=1)
    limit = whole_number("max_total_shots", max_total_shots, high=MAX_TOTAL_SHOTS)
    fee = _fee(price_per_shot, price_per_circuit)
    rng = random_stream(seed)
    state = as_target(target, qubits)
    if paulis is not None:
        return _plan_of_listed(state, paulis)
    losses = _readout_losses(readout_error, state.num_qubits)
    sizing, state, frame = _cheapest_frame(state, losses, error, fee, rng)
    _require_affordable(sizing.shots / 2, limit, error, losses, sizing.shots)  # It is rough.
    require_memory(
        40.0 * sizing.draws * state.num_qubits,
        f"A plan of {sizing.draws:,} Paulis on {state.num_qubits} qubits",
        "Ask for a larger error.",
    )
    codes, values = _draw(state, sizing.draws, rng)
    shots = _fewest_shots(_sizes(codes, values, losses), state.is_stabiliser, error)
    _require_affordable(shots.sum(), limit, error, losses, shots.sum())
    settings = _shared_settings(codes)
    drawn: dict[str, AnyArray] = {"paulis": codes, "values": values, "settings": settings}
    number = None if seed is None or isinstance(seed, np.random.Generator) else int(seed)
    return _assembled(drawn, np.bincount(settings, shots).astype(np.int64), frame, number)


def _fee(per_shot: object, per_circuit: object) -> float:
    """A circuit's price, in shots."""
    shot = real_number("price_per_shot", per_shot, allow_low=True)
    circuit = real_number("price_per_circuit", per_circuit, allow_low=True)
    if not circuit:
        return _SHOTS_PER_CIRCUIT
    return circuit / shot if shot else float(_DENSITIES[-1])


def _readout_losses(readout_error: object, num_qubits: int) -> Reals:
    """The logarithm of the most by which each qubit's corrected bit exceeds 1 in size."""
    if not isinstance(readout_error, Calibration):
        rate = real_number("readout_error", readout_error, high=0.5, allow_low=True)
        return np.full(num_qubits, -math.log1p(-2 * rate))
    if readout_error.num_qubits != num_qubits:
        raise InputError(
            f"The calibration is for {readout_error.num_qubits} qubits, but the target has "
            f"{num_qubits}. Give one for the measured qubits, or a rate."
        )
    # The root mean square, for a bit that is as often 0 as 1.
    up, down = readout_error.readout_errors.T
    return np.asarray(np.log1p(3 * (up - down) ** 2) / 2 - np.log1p(-up - down))


def _cheapest_frame(
    state: Target, losses: Reals, error: float, fee: float, rng: np.random.Generator
) -> tuple[_Sizing, Target, Complexes | None]:
    """The measurement may undo the circuit's last one-qubit gates, which is usually cheaper."""
    options: list[tuple[_Sizing, Target, Complexes | None]] = []
    if (last := state.last_rotations()) is not None:
        frame = last.conj().swapaxes(1, 2)
        bare = state.turned(frame)
        options.append((_sized(bare, losses, error, fee, rng), bare, frame))
    if not (options and options[0][1].is_stabiliser):
        options.insert(0, (_sized(state, losses, error, fee, rng), state, None))
    return min(options, key=lambda option: option[0].cost)


def _draw(state: Target, count: int, rng: np.random.Generator) -> tuple[Bytes, Reals]:
    """Paulis other than the identity, which needs no measuring."""
    codes, values = state.sample(count, rng)
    while len(again := np.flatnonzero(~codes.any(axis=1))):
        codes[again], values[again] = state.sample(len(again), rng)
    return codes, values


def _sizes(codes: Bytes, values: Reals, losses: Reals) -> Reals:
    logs = (codes > 0) @ losses - np.log(np.maximum(np.abs(values), 1e-300))
    return np.asarray(np.exp(np.minimum(logs, 100)))  # Far past any limit, and far from overflow.


def _variance(sizes: Reals, shots: Reals, is_stabiliser: bool) -> float:
    """K times the variance, at the worst fidelity."""
    between = _FIDELITIES * (1 - _FIDELITIES) if is_stabiliser else 1 - _FIDELITIES**2
    worst = np.max(between - (_FIDELITIES**2 + between) / shots.max())
    return float(worst + np.mean(sizes**2 / shots))


def _whole(shots: Reals) -> Reals:
    return np.maximum(shots.round(), 1)


def _sized(
    state: Target, losses: Reals, error: float, fee: float, rng: np.random.Generator
) -> _Sizing:
    """The number of draws that costs least. More of them need fewer shots, but more circuits."""
    codes, values = _draw(state, _PILOT, rng)
    sizes = _sizes(codes, values, losses)
    settings = _shared_settings(codes)
    # Good and Turing: the share of settings seen once is the chance that the next one is new.
    novelty = np.count_nonzero(np.bincount(settings) == 1) / _PILOT
    options = []
    for density in _DENSITIES:
        shots = _whole(sizes * sizes.mean() * density)
        variance = _variance(sizes, shots, state.is_stabiliser)
        draws = max(math.ceil(variance / max(error, 1e-12) ** 2 - 1e-9), _FEWEST_DRAWS)
        circuits = settings[:draws].max() + 1 + novelty * max(draws - _PILOT, 0)
        total = draws * float(shots.mean())
        options.append(_Sizing(total + fee * circuits, total, draws))
    return min(options)


def _fewest_shots(sizes: Reals, is_stabiliser: bool, error: float) -> Reals:
    low, high = 1e-6, 1e9
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        variance = _variance(sizes, _whole(sizes * sizes.mean() * middle), is_stabiliser)
        low, high = (low, middle) if variance <= len(sizes) * error**2 + 1e-9 else (middle, high)
    return _whole(sizes * sizes.mean() * high)


def _require_affordable(
    shots: float, limit: int, error: float, losses: Reals, about: float
) -> None:
    if shots > limit:
        causes = "each gate that is no Clifford" + " and each qubit's readout error" * bool(
            losses.any()
        )
        raise LimitError(
            f"A standard error of {error:g} needs about {about:.1e} shots for this target, and "
            f"max_total_shots is {limit:,}. The shots go as 1/error², and {causes} multiplies "
            "them. Allow a larger error or more shots, or for a shallow circuit on a line use "
            "random_local_plan and reconstruct_chain."
        )


def _axes(codes: Bytes) -> Bytes:
    """X, Y and Z as 0, 1 and 2. A qubit that a Pauli leaves alone is measured with no gate."""
    return np.array([2, 0, 1, 2], dtype=np.uint8)[codes]


def _shared_settings(codes: Bytes) -> Ints:
    """A setting for each draw, numbered as they first appear. Draws with one circuit share it."""
    has_few_outcomes = 1 << codes.shape[1] <= _MOST_SHARED
    seen: Counter[bytes] = Counter()
    known: dict[tuple[bytes, int], int] = {}
    settings = []
    for key in map(bytes, _axes(codes)):
        turn = 0 if has_few_outcomes else seen[key] // _MOST_SHARED
        settings.append(known.setdefault((key, turn), len(known)))
        seen[key] += 1
    return np.array(settings, dtype=np.int64)


def _plan_of_listed(state: Target, labels: object) -> Plan:
    if not isinstance(labels, list | tuple | np.ndarray) or len(labels) < 2:
        raise InputError(f"paulis must be a list of two or more labels, got {show(labels)}.")
    codes = codes_of_labels(list(labels), state.num_qubits)
    values = state.expectations(codes)
    impossible = (np.abs(values) < 1e-9 * 2.0 ** (-state.num_qubits / 2)) | ~codes.any(axis=1)
    if impossible.any():
        raise InputError(
            f"paulis has {show(labels[impossible.argmax()])}, which is the identity or has no "
            "weight in the target. Give the labels with qubit 0 first, and leave out the identity."
        )
    drawn: dict[str, AnyArray] = {
        "paulis": codes,
        "values": values,
        "settings": np.arange(len(codes), dtype=np.int64),
    }
    return _assembled(drawn, np.ones(len(codes), dtype=np.int64), None, None)


def _assembled(
    drawn: dict[str, AnyArray], shots: Ints, frame: Complexes | None, seed: int | None
) -> Plan:
    axes = _axes(drawn["paulis"][np.unique(drawn["settings"], return_index=True)[1]])
    if frame is None:
        plan = plan_of_axes(axes, shots)
    else:
        plan = plan_of_unitaries(MATRICES[AXIS_CODES][axes] @ frame, shots)
        drawn = drawn | {"frame": np.stack([frame.real, frame.imag])}
    return Plan(ensemble_of(plan), circuits_of(plan), shots, seed, "importance", drawn)
