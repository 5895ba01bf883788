"""Running one preparation and one plan on several backends."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from shallowtomo._checks import Seed, real_number, show
from shallowtomo._errors import InputError, TomographyError
from shallowtomo._files import FilePath, as_path
from shallowtomo._limits import MAX_DENSE_QUBITS
from shallowtomo.comparison._campaign import Campaign, Task, folder_name, named_backends
from shallowtomo.comparison._compare import by_device, scored
from shallowtomo.comparison._comparison import Comparison
from shallowtomo.comparison._notices import Notices
from shallowtomo.comparison._subject import Subject, subject_of
from shallowtomo.data import Calibration, Dataset
from shallowtomo.execution.compiling import Setup, frame_count
from shallowtomo.execution.jobs import require_plan, to_histograms
from shallowtomo.hooks._registry import BUILTIN
from shallowtomo.plans import Plan
from shallowtomo.targets import OnQubits, Positions


def benchmark(
    preparation: Any,
    backends: Mapping[str, Any] | Sequence[str],
    plan: Plan,
    *,
    qubits: Sequence[Any] | None = None,
    target: Any = None,
    calibration: bool | Mapping[str, Calibration] | None = None,
    layout: Mapping[str, Sequence[Any]] | None = None,
    journal: FilePath | None = None,
    resubmit: bool = False,
    level: float = 0.95,
    seed: Seed = None,
    twirl: int | None = None,
    max_cost: float | None = None,
    group: int | None = None,
) -> Comparison:
    """Measure one preparation with one plan on each backend, and compare the results.

    All remote backends get their jobs before any is waited for. One that fails is listed in the
    result's `failures`, with whatever it counted in `datasets`, and the others are compared.

    Args:
        preparation, qubits, resubmit, twirl: As for `run`.
        backends: A backend, or the name of one, for each device's name. Or a list of
            backends' names.
        target: The state or gate to compare with. By default, what `preparation` does ideally.
        calibration: True to run `calibrate` on each backend too, which takes more shots. Or a
            Calibration for some of the names, which then run on the qubits that it describes.
        layout: The physical qubits for some of the names.
        journal: A folder, in which each name gets its own journals.
        level: The confidence of intervals, and of significance.
        seed: For simulators. Each name gets its own stream, whichever others are there.
        max_cost: In US dollars, for all the devices and calibrations together. If they would cost
            more, nothing is sent.
        group: As for `compare`.

    >>> import shallowtomo as st
    >>> ghz = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];'
    >>> backends = {"noisy": "qiskit:noisy", "ideal": "builtin"}
    >>> st.benchmark(ghz, backends, st.pauli_plan(2), seed=1).ranking
    ['ideal', 'noisy']
    """
    backends = named_backends(backends)
    level = real_number("level", level, high=1)
    plan, twirl = require_plan(plan), frame_count(twirl)
    given = None if isinstance(calibration, bool) else calibration
    calibrations = by_device("calibration", given, backends, Calibration)
    layouts = by_device("layout", layout, backends, object)
    for name, known in calibrations.items():
        if known.num_qubits != plan.num_qubits:
            raise InputError(
                f"The calibration of {show(name)} is for {known.num_qubits} qubits, but the plan "
                f"measures {plan.num_qubits}."
            )
        layouts.setdefault(name, known.origin.layout)
    notices = Notices()
    qubits = list(qubits) if isinstance(qubits, Iterator) else qubits  # Each backend reads them.
    subject = _subject(preparation, target, qubits, plan, group, notices)
    folder = None if journal is None else as_path(journal)
    tasks = {
        name: Task(
            plan=plan,
            preparation=preparation,
            backend=backend,
            key=name,
            folder=folder and folder / folder_name(name),
            calibrated=calibration is True,
            qubits=qubits,
            layout=layouts.get(name),
        )
        for name, backend in backends.items()
    }
    campaign = Campaign(tasks, notices, seed=seed, resubmit=resubmit, twirl=twirl)
    campaign.measure(max_cost)
    if not campaign.datasets:
        raise TomographyError(
            "Every backend failed. " + " ".join(map(": ".join, notices.failures.items()))
        ) from notices.errors[0]
    calibrations |= campaign.calibrations
    return scored(
        campaign.datasets, campaign.complete, subject, calibrations, level, notices, survive=True
    )


def _subject(
    preparation: Any,
    target: Any,
    qubits: Sequence[Any] | None,
    plan: Plan,
    group: int | None,
    notices: Notices,
) -> Subject:
    """The target is read before any shot is paid for, as it would be against the run's dataset."""
    origin = None
    if qubits is not None or not isinstance(target, np.ndarray | list | tuple):
        setup = Setup(preparation, BUILTIN, qubits, plan.num_qubits, ideal=True)
        origin = setup.origin()
    unmeasured = {"": Dataset(plan, to_histograms(plan, []), {}, origin)}
    if target is not None:
        return subject_of(unmeasured, target, group=group)
    try:
        dense = plan.kind != "process" and plan.num_qubits <= MAX_DENSE_QUBITS
        ideal = OnQubits(setup.state, Positions(range(plan.num_qubits))) if dense else preparation
        subject = subject_of(unmeasured, ideal, group=group)
    except TomographyError as error:
        if plan.num_qubits > MAX_DENSE_QUBITS:  # There would be nothing to compare.
            raise
        notices.warnings.append(
            f"There are no fidelities, as the preparation's ideal state is unknown: {error} "
            "Give target= to have them."
        )
        return subject_of(unmeasured, None, group=group)
    return subject._replace(target_name="the preparation, run without noise")
