"""shallowtomo plan."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import shallowtomo as st
from shallowtomo._checks import one_of, whole_number
from shallowtomo._errors import InputError
from shallowtomo._html import printable
from shallowtomo.cli import _arguments as given
from shallowtomo.cli._answers import Answer
from shallowtomo.cli._arguments import text_option, whole
from shallowtomo.cli._outputs import claim
from shallowtomo.comparison import plan_dict

_MAKERS: dict[str, Callable[..., st.Plan]] = {
    "pauli": st.pauli_plan,
    "mub": st.mub_plan,
    "block": st.block_plan,
    "brickwork": st.brickwork_plan,
    "local": st.random_local_plan,
    "process": st.process_plan,
}
_SIZES = ("single_qubit_gates", "two_qubit_gates", "depth", "two_qubit_depth")


def plan(
    num_qubits: Annotated[int, Argument(metavar="QUBITS", help="How many qubits to measure.")],
    error: Annotated[
        float | None, text_option("E", "Goal: this error, as the trace norm of the difference.")
    ] = None,
    shots: Annotated[
        int | None, text_option("N", "Goal: the least error for these shots in all.", parser=whole)
    ] = None,
    budget: Annotated[
        float | None, text_option("MONEY", "Goal: the least error at this cost.")
    ] = None,
    rank: Annotated[int | None, text_option("N", "The rank that you expect.")] = None,
    gate_error: Annotated[
        float | None, text_option("P", "The depolarising probability of a two-qubit gate.")
    ] = None,
    readout_error: Annotated[
        float | None, text_option("P", "The probability that a bit is misread.")
    ] = None,
    calibrated: Annotated[
        bool, Option("--calibrated", help="Those errors will be calibrated out.")
    ] = False,
    min_shots: Annotated[
        int | None, text_option("N", "The fewest shots for a circuit.", parser=whole)
    ] = None,
    max_shots: Annotated[
        int | None, text_option("N", "The most shots for a circuit.", parser=whole)
    ] = None,
    max_settings: Annotated[
        int | None, text_option("N", "The most settings.", parser=whole)
    ] = None,
    price_per_shot: Annotated[float | None, text_option("MONEY", "The price of a shot.")] = None,
    price_per_circuit: Annotated[
        float | None, text_option("MONEY", "The price of a circuit.")
    ] = None,
    kind: Annotated[
        str | None,
        text_option("KIND", "Take no advice: pauli, mub, block, brickwork, local or process."),
    ] = None,
    block_size: Annotated[int | None, text_option("N", "With --kind: qubits in a block.")] = None,
    settings: Annotated[
        int | None, text_option("N", "With --kind: random settings to draw.", parser=whole)
    ] = None,
    shots_per_setting: Annotated[
        int | None, text_option("N", "With --kind: shots for each setting.", parser=whole)
    ] = None,
    boundary: Annotated[
        str | None, text_option("NAME", "With --kind brickwork: open or periodic.")
    ] = None,
    ensemble: Annotated[
        str | None, text_option("NAME", "With --kind local: pauli or haar.")
    ] = None,
    target: Annotated[
        str | None,
        text_option("STATE", "Measure only the fidelity to this, with --error as its own."),
    ] = None,
    connectivity: Annotated[str | None, text_option("NAME", "line (the default) or all.")] = None,
    seed: given.Seed = None,
    output: Annotated[Path | None, text_option("FILE", "Save the plan.", "--output", "-o")] = None,
    force: given.Force = False,
    as_json: given.Json = False,
) -> Answer:
    """Choose what to measure.

    Give one goal, and what you know of the device, to be advised. Or choose a --kind yourself.
    """
    claim([output], [target], force=force)
    goals = _set(
        error=error,
        shots=shots,
        budget=budget,
        rank=rank,
        gate_error=gate_error,
        readout_error=readout_error,
        calibrated=calibrated or None,
        min_shots=min_shots,
        max_shots=max_shots,
        max_settings=max_settings,
        price_per_shot=price_per_shot,
        price_per_circuit=price_per_circuit,
    )
    shape = _set(
        block_size=block_size,
        settings=settings,
        shots_per_setting=shots_per_setting,
        boundary=boundary,
        ensemble=ensemble,
    )
    shared = _set(connectivity=connectivity, seed=seed)
    made: st.Plan
    if target is not None:
        options = goals | shape | shared | _set(kind=kind)
        known = inspect.signature(st.fidelity_plan).parameters
        _refuse((name for name in options if name not in known), "does not go with --target")
        made = st.fidelity_plan(given.state(target), **options)
        if made.num_qubits != num_qubits:
            raise InputError(f"The target has {made.num_qubits} qubits, and not {num_qubits}.")
    elif kind is None:
        _refuse(shape, "goes with --kind. Without that, the plan is chosen for you")
        if len(goals.keys() & {"error", "shots", "budget"}) != 1:
            raise InputError(
                "Give one goal: --error, --shots or --budget. Or choose a --kind of plan yourself."
            )
        made = st.recommend_plan(num_qubits, **goals, **shared)
    else:
        _refuse(
            goals, "asks for advice, but --kind fixes the plan. Its shots are --shots-per-setting"
        )
        made = _made(one_of("--kind", kind, _MAKERS), num_qubits, shape | shared)
    text = str(made)
    if output is not None:
        made.save(output)
        text += f"\nSaved as {printable(str(output))}."
    return Answer(text, lambda: _described(made) | {"output": output and str(output)})


def _set(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _refuse(options: Iterable[str], reason: str) -> None:
    for name in options:
        raise InputError(f"--{name.replace('_', '-')} {reason}.")


def _made(kind: str, num_qubits: int, options: dict[str, Any]) -> st.Plan:
    if "shots_per_setting" in options:
        options["shots"] = whole_number("--shots-per-setting", options.pop("shots_per_setting"))
    known = inspect.signature(_MAKERS[kind]).parameters
    _refuse((name for name in options if name not in known), f"means nothing for a {kind} plan")
    return _MAKERS[kind](num_qubits, **options)


def _described(made: st.Plan) -> dict[str, Any]:
    sizes = {name: getattr(made, name) for name in _SIZES}
    figures = {name: {"mean": float(s.mean()), "max": int(s.max())} for name, s in sizes.items()}
    advice = made if isinstance(made, st.RecommendedPlan) else None
    return {
        "plan": plan_dict(made) | figures,
        "choice": None if advice is None else dataclasses.asdict(advice.choice),
        "alternatives": [*map(dataclasses.asdict, () if advice is None else advice.alternatives)],
    }
