"""What a run would take, without running it."""

from collections.abc import Sequence
from typing import Any

from shallowtomo._checks import require_flag
from shallowtomo.execution._run import read_programs
from shallowtomo.execution.jobs import DryRun, billed, check_pieces, summed
from shallowtomo.plans import Plan


def dry_run(
    plan: Plan,
    preparation: Any,
    backend: Any = None,
    qubits: Sequence[Any] | None = None,
    *,
    layout: Sequence[Any] | None = None,
    check_bit_order: bool = False,
    twirl: int | None = None,
    args: Any = None,
) -> DryRun:
    """Compile, batch and check as `run` would with these arguments, and submit nothing.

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
    _, programs = read_programs(plan, preparation, backend, qubits, layout, twirl, args)
    check = check_pieces(plan.num_qubits) if check_bit_order else []
    return summed([billed(program, [check, program.wanted]) for program in programs])
