"""What a run would take, without running it."""

from collections.abc import Sequence
from typing import Any

from shallowtomo._checks import require_flag
from shallowtomo.execution.compiling import Setup
from shallowtomo.execution.jobs import DryRun, batches, bind, check_pieces, require_plan
from shallowtomo.plans import Plan


def dry_run(
    plan: Plan,
    preparation: Any,
    backend: Any = None,
    qubits: Sequence[Any] | None = None,
    *,
    layout: Sequence[Any] | None = None,
    check_bit_order: bool = False,
) -> DryRun:
    """Compile and batch as `run` would with these arguments, and submit nothing.

    >>> import shallowtomo as st
    >>> bell = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];'
    >>> print(st.dry_run(st.pauli_plan(2, shots=100), bell, "qiskit"))
    backend          aer_simulator
    jobs             1
    circuits         9
    shots            900
    gates            36 (4.0 per circuit)
    two-qubit gates  9 (1.0 per circuit)
    cost             no price is stated
    """
    require_flag("check_bit_order", check_bit_order)
    program = bind(plan, Setup(preparation, backend, qubits, require_plan(plan).num_qubits), layout)
    device = program.device
    checks = check_pieces(plan.num_qubits) if check_bit_order else []
    jobs = batches(checks, device.limits) + batches(program.wanted, device.limits)
    program.prepare(jobs[-1][:1])  # A backend refuses a circuit when it is built.
    sizes = [program.gate_counts(job) for job in jobs]
    shots = sum(piece.shots for job in jobs for piece in job)
    cost = None
    if device.price_per_job is not None or device.price_per_shot is not None:
        cost = len(jobs) * (device.price_per_job or 0.0) + shots * (device.price_per_shot or 0.0)
    return DryRun(
        backend=device.name,
        jobs=len(jobs),
        circuits=sum(map(len, jobs)),
        shots=shots,
        gates=sum(gates for gates, _ in sizes),
        two_qubit_gates=sum(entangling for _, entangling in sizes),
        layout=program.layout,
        cost=cost,
        remote=device.remote,
    )
