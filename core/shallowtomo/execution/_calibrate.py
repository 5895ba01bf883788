"""Measuring the noise of the measurement itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from shallowtomo._checks import Seed, show, whole_number
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath
from shallowtomo.data import Calibration, Dataset, Origin, device_qubits, origin_in
from shallowtomo.estimators.noise import Experiment
from shallowtomo.execution._run import run_program
from shallowtomo.execution.compiling import Setup
from shallowtomo.execution.jobs import Options, Program, bind
from shallowtomo.plans import Plan
from shallowtomo.targets import listed, qubit_name

_LEAST_DEFAULT_SHOTS = 10_000  # A readout error of 2% is then known to a tenth.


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
) -> Calibration:
    """Measure each qubit's readout error, and the error of each pair's CZ that the plan uses.

    Pass the result to any estimator as `calibration=`. It runs 4 circuits for a plan with no
    entangling gates, and at most 52 for one on a line. The other arguments are those of `run`; in
    particular, a calibration on a remote device is journalled, in a folder of its own.

    Args:
        plan: A plan, or better the dataset to be corrected: then the very qubits that it came from
            are calibrated, wherever they were placed.
        shots: In total. By default half of the plan's, and at least 10,000.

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
    if shots is None:
        shots = max(plan.total_shots // 2, _LEAST_DEFAULT_SHOTS)
    experiment = Experiment(plan, whole_number("shots", shots, low=1000))
    options = Options(seed, layout, check_bit_order=False, resubmit=resubmit, wait=True)
    program = bind(experiment.plan, Setup(None, backend, qubits, plan.num_qubits), layout)
    if measured := device_qubits(origin):
        _require_on(program, options, measured)
    if origin.twirled is not None and set(origin.twirled) != set(program.device.twirled):
        raise InputError(
            f"The data had twirled={show(list(origin.twirled))}, but this backend is set to "
            f"{show(list(program.device.twirled))}. Give the sampler that measured the data."
        )
    return experiment.calibration(run_program(program, journal, options))


def _require_on(program: Program, options: Options, measured: list[str]) -> None:
    """A calibration of other qubits would be refused by the estimators, once it was paid for."""
    qubits = options.layout_names or program.layout or program.setup.identity()["qubits"]
    if (calibrated := list(map(str, qubits))) != measured:
        raise InputError(
            f"The data come from the qubits {show(measured)}, but {show(calibrated)} of "
            f"{program.device.name} would be calibrated. If you ran the circuits yourself, give "
            "collect their layout=. To calibrate other qubits, give data.plan instead of the data."
        )
