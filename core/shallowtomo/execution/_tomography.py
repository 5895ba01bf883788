"""From a circuit to its density matrix in one call."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from shallowtomo._checks import Seed, show, whole_number
from shallowtomo._errors import InputError, quiet, warn
from shallowtomo._files import FilePath, as_path
from shallowtomo.data import Calibration, Dataset
from shallowtomo.data.readers import load
from shallowtomo.estimators.fits import Reconstruction, checked_request, reconstruct
from shallowtomo.estimators.noise import noise_of
from shallowtomo.execution._advice import advised_plans
from shallowtomo.execution.compiling import Setup, bound_points, frame_count
from shallowtomo.execution.jobs import (
    Options,
    Program,
    _journal,
    bind,
    default_journal,
    due,
    each_point,
    execute,
    require_plan,
    spending,
    to_histograms,
)
from shallowtomo.plans import Plan, circuits_of, plan_fingerprint


class _LeftOut(int):
    """A default that can be told from the same number given on purpose."""


_DEFAULT_SHOTS = _LeftOut(100_000)


def tomography(
    preparation: Any,
    backend: Any = None,
    qubits: Sequence[Any] | None = None,
    shots: int = _DEFAULT_SHOTS,
    seed: Seed = None,
    *,
    plan: Plan | None = None,
    method: str = "auto",
    rank: int | None = None,
    calibration: Calibration | None = None,
    journal: FilePath | None = None,
    layout: Sequence[Any] | None = None,
    check_bit_order: bool = False,
    resubmit: bool = False,
    twirl: int | None = None,
    max_cost: float | None = None,
    args: Any = None,
) -> Reconstruction | Any:
    """Measure the state that `preparation` makes, and reconstruct it.

    This is `recommend_plan`, `run` and `reconstruct` in turn, and the arguments are theirs. All are
    checked before the first shot. Should the fit fail, its exception holds the counts as `.data`.

    Args:
        shots: The shots of all settings together. The plan is chosen for the errors, limits and
            prices that the backend states.
        plan: Your own plan, in place of `shots`.
        calibration: Unless `layout` is given, the run goes on the qubits that it describes.
        args: As for `run`. A sweep gives a list of results, and each point gets all of `shots`.

    >>> import shallowtomo as st
    >>> from qiskit import QuantumCircuit
    >>> bell = QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> st.tomography(bell, shots=10_000, seed=1).fidelity(bell) > 0.99
    True
    """
    budget = whole_number("shots", shots)
    if plan is not None and budget not in (_DEFAULT_SHOTS, require_plan(plan).total_shots):
        raise InputError(
            f"The plan has its own {plan.total_shots:,} shots, but shots={show(shots)} was given "
            "too. Give one of the two."
        )
    if plan is not None and shots is not _DEFAULT_SHOTS and budget != plan.total_shots:
        warn(
            f"The plan's own {plan.total_shots:,} shots are run, and not shots={budget}. Leave out "
            f"shots=, or for that many give plan.with_shots({max(budget // len(plan), 1)})."
        )
    if plan is not None and circuits_of(plan).inputs is not None:
        raise InputError(f"{plan!r} is a plan for a process. Give it to process_tomography.")
    if layout is None and isinstance(calibration, Calibration):
        layout = calibration.origin.layout
    options = Options(seed, layout, check_bit_order, resubmit, wait=True)
    points, frames = bound_points(preparation, args), frame_count(twirl)
    qubits = list(qubits) if isinstance(qubits, Iterator) else qubits  # Each point reads them.
    runs = []
    for each, named in zip(points.preparations, points.journals(journal), strict=True):
        setup = Setup(each, backend, qubits, None if plan is None else plan.num_qubits)
        request = checked_request(len(setup.chosen), method, rank)
        work = budget if plan is None else plan_fingerprint(plan)
        folder = default_journal(setup, work, options, frames) if named is None else as_path(named)
        advice = advised_plans(
            setup, budget, request.rank, seed, calibration=calibration, twirled=bool(frames)
        )
        given = _begun_plan(folder, budget) if plan is None else plan
        runs.append((_program(given, advice, setup, options, frames, calibration), folder))
    advised = budget if plan is None else None

    def measured(program: Program, folder: Path | None) -> Reconstruction:
        data = execute(program, folder, options, asked=journal is not None, budget=advised)
        with counts_kept(data):
            return reconstruct(data, method, rank, calibration=calibration)

    with spending(max_cost) as money:
        if points.is_sweep:
            money.approve([due(program, folder, options) for program, folder in runs])
        return points.result(each_point([partial(measured, *each) for each in runs]))


def _program(
    plan: Plan | None,
    advice: Iterator[Plan],
    setup: Setup,
    options: Options,
    frames: int | None,
    calibration: object,
) -> Program:
    """For the plan given, or else for the first advice that the qubits and calibration allow."""
    program = bind(next(advice) if plan is None else plan, setup, options.layout, frames)
    try:
        require_fitting(program, calibration, options, placed=plan is None)
    except InputError:
        if plan is not None or not circuits_of(program.plan).couplers:
            raise
        program = bind(next(advice), setup, options.layout, frames)
        require_fitting(program, calibration, options, placed=True)
    return program


@contextmanager
def counts_kept(data: Dataset) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        error.data = data  # type: ignore[attr-defined]
        folder = data.origin.journal
        copy = f", and in {Path(folder, _journal.DATA)}" if folder else ""
        error.add_note(f"The counts are not lost: they are in this exception's .data{copy}.")
        raise


def _begun_plan(folder: Path | None, budget: int) -> Plan | None:
    """A run goes on with the plan that it began with, whatever the advice would be today."""
    if folder is None or _journal.peek(folder).get("budget") != budget:
        return None
    return require_plan(load(folder / _journal.PLAN))


def require_fitting(
    program: Program, calibration: object, options: Options, *, placed: bool
) -> None:
    """Refuse a plan that the calibration does not cover, or, if `placed`, the qubits cannot run."""
    layout = options.layout_names
    if placed or (layout is None and calibration is not None):
        layout = program.layout
    origin = program.origin(layout)
    with quiet():  # The fit will give the same warnings.
        noise_of(Dataset(program.plan, to_histograms(program.plan, []), {}, origin), calibration)
