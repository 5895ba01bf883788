"""Measuring the noise of the measurement itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from shallowtomo._checks import Seed, one_of, show, whole_number
from shallowtomo._errors import InputError, TomographyError
from shallowtomo._files import FilePath, as_path
from shallowtomo.data import Calibration, Dataset, Origin, device_qubits, origin_in
from shallowtomo.estimators.noise import (
    MODELS,
    Experiment,
    disjoint_rounds,
    learn_calibration,
    warn_of_failed_checks,
)
from shallowtomo.execution.compiling import Setup
from shallowtomo.execution.jobs import (
    Options,
    Program,
    bind,
    default_journal,
    peek,
    run_program,
    spending,
)
from shallowtomo.plans import Plan, circuits_of, plan_fingerprint
from shallowtomo.plans.adviser import default_calibration_shots, supports_channels
from shallowtomo.targets import listed, qubit_name


def calibrate(
    plan: Plan | Dataset,
    backend: Any,
    qubits: Sequence[Any] | None = None,
    seed: Seed = None,
    journal: FilePath | None = None,
    *,
    shots: int | None = None,
    layout: Sequence[Any] | None = None,
    resubmit: bool = False,
    model: str = "auto",
    max_cost: float | None = None,
) -> Calibration:
    """Measure the errors of the readout, and of each pair's CZ that the plan uses.

    Pass the result to any estimator as `calibration=`. However many qubits there are, it runs at
    most 32 circuits for a plan with no entangling gates, and 416 for one on a line: about one for
    each 1,000 shots. The other arguments are those of `run`; in particular, a calibration on a
    remote device is journalled, in a folder of its own.

    Args:
        plan: A plan, or better the dataset to be corrected: then the very qubits that it came from
            are calibrated, wherever they were placed.
        shots: In total. By default half of the plan's, and at least 10,000.
        model: "readout" is each qubit's flips. "depolarising" adds a rate for each CZ. "channel"
            is each CZ's whole error, and the readout's crosstalk between neighbours. "auto" keeps
            of that what predicts held-out circuits better, given at least 32,000 shots.

    >>> import shallowtomo as st
    >>> from qiskit import QuantumCircuit
    >>> data = st.run(st.mub_plan(2, block_size=2), QuantumCircuit(2), "qiskit", seed=1)
    >>> st.calibrate(data, "qiskit", seed=2)
    <Calibration: 2 qubits, mean readout error 0%, mean gate error 0%>
    """
    origin = Origin()
    if isinstance(plan, Dataset):
        origin, noted = plan.origin, origin_in(plan.provenance, plan.num_qubits)
        if not device_qubits(origin):  # Then they are calibrated where the user's notes say.
            origin = replace(origin, qubits=noted.qubits, layout=noted.layout)
        plan = plan.plan
    elif not isinstance(plan, Plan):
        raise InputError(f"calibrate takes a Plan or a Dataset first, got {show(plan)}.")
    if backend is None:
        raise InputError("calibrate needs the backend that measures the data, got None.")
    names = list(origin.qubits or ())
    if layout is None and (qubits is None or list(map(qubit_name, listed(qubits))) == names):
        layout = origin.layout
    if qubits is None and layout is None and names:
        qubits = [int(name) if str(name).isdecimal() else name for name in names]
    options = Options(seed, layout, check_bit_order=False, resubmit=resubmit, wait=True)
    setup = Setup(None, backend, qubits, plan.num_qubits)
    experiment = experiment_for(plan, shots, model)
    if model == "auto" and experiment.rich:  # A run that release 0.1.0 began goes on as it was.
        simple = experiment_for(plan, shots, "depolarising")
        work = plan_fingerprint(simple.plan)
        folder = default_journal(setup, work, options) if journal is None else as_path(journal)
        if folder is not None and peek(folder).get("plan") == work:
            experiment = simple
    program = bind(experiment.plan, setup, layout)
    if measured := device_qubits(origin):
        _require_on(program, options, measured)
    theirs = None if origin.frames else origin.twirled  # Our own frames need no calibration.
    if theirs is not None and set(theirs) != set(program.device.twirled):
        raise InputError(
            f"The data had twirled={show(list(theirs))}, but this backend is set to "
            f"{show(list(program.device.twirled))}. Give the sampler that measured the data."
        )
    with spending(max_cost):
        counted = run_program(program, journal, options)
    try:
        calibration = learn_calibration(experiment, counted, model)
    except TomographyError as error:
        error.data = counted  # type: ignore[attr-defined]
        error.add_note("The counts are not lost: they are in this error's .data.")
        raise
    warn_of_failed_checks(calibration)
    return calibration


def calibration_plan(plan: Plan, shots: int | None = None, model: str = "auto") -> Plan:
    """What `calibrate` runs, for those who must price it first."""
    return experiment_for(plan, shots, model).plan


def experiment_for(plan: Plan, shots: int | None, model: str) -> Experiment:
    one_of("model", model, MODELS)
    total = default_calibration_shots(plan.total_shots) if shots is None else shots
    total = whole_number("shots", total, low=1000)
    pairs = frozenset() if model == "readout" else circuits_of(plan).couplers
    rich = model == "channel" or (
        model == "auto" and supports_channels(total, len(disjoint_rounds(pairs)))
    )
    return Experiment(plan.num_qubits, pairs, total, rich=rich)


def _require_on(program: Program, options: Options, measured: list[str]) -> None:
    """A calibration of other qubits would be refused by the estimators, once it was paid for."""
    qubits = options.layout_names or program.layout or program.setup.identity()["qubits"]
    if (calibrated := list(map(str, qubits))) != measured:
        raise InputError(
            f"The data come from the qubits {show(measured)}, but {show(calibrated)} of "
            f"{program.device.name} would be calibrated. If you ran the circuits yourself, give "
            "collect their layout=. To calibrate other qubits, give data.plan instead of the data."
        )
