"""Measuring the noise of the measurement itself."""

from collections.abc import Sequence
from typing import Any

from shallowtomo._checks import Seed, show, whole_number
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath
from shallowtomo.data._calibration import Calibration
from shallowtomo.data._dataset import Dataset
from shallowtomo.estimators._error_rates import Experiment
from shallowtomo.execution._run import run
from shallowtomo.plans._plan import Plan

_LEAST_DEFAULT_SHOTS = 10_000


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
    origin: dict[str, Any] = {}
    if isinstance(plan, Dataset):
        origin, plan = plan.provenance, plan.plan
    elif not isinstance(plan, Plan):
        raise InputError(f"calibrate takes a Plan or a Dataset first, got {show(plan)}.")
    if backend is None:
        raise InputError("calibrate needs the backend that measures the data, got None.")
    if qubits is None and layout is None:
        layout = origin.get("layout")
        if layout is None and isinstance(names := origin.get("qubits"), list):
            qubits = [int(name) if str(name).isdecimal() else name for name in names]
    if shots is None:
        shots = max(plan.total_shots // 2, _LEAST_DEFAULT_SHOTS)
    experiment = Experiment(plan, whole_number("shots", shots, low=1000))
    data = run(
        experiment.plan, None, backend, qubits, seed, journal, layout=layout, resubmit=resubmit
    )
    return experiment.calibration(data)
