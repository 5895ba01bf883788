"""Running a plan, or making its circuits for the user to run."""

from collections.abc import Sequence
from typing import Any

from shallowtomo._checks import Seed
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath, as_path
from shallowtomo.data import Dataset
from shallowtomo.execution.compiling import Setup
from shallowtomo.execution.jobs import (
    CircuitProgram,
    Options,
    Piece,
    Program,
    bind,
    default_journal,
    execute,
    require_plan,
)
from shallowtomo.execution.offline import marks
from shallowtomo.plans import Plan, plan_fingerprint


def run(
    plan: Plan,
    preparation: Any,
    backend: Any = None,
    qubits: Sequence[Any] | None = None,
    seed: Seed = None,
    journal: FilePath | None = None,
    *,
    layout: Sequence[Any] | None = None,
    check_bit_order: bool = False,
    resubmit: bool = False,
    wait: bool = True,
) -> Dataset:
    """Measure the state that `preparation` makes, in every setting of `plan`.

    Args:
        preparation: A circuit of any framework, OpenQASM text or its path, a state vector or
            density matrix for the built-in sampler, or None for |0...0>. Final measurements are
            dropped. On a backend of another framework a circuit must be unitary.
        backend: A framework's own backend, sampler or device; a name such as "cirq" or
            "qiskit:noisy" for a local simulator; or "builtin". By default, the simulator of the
            preparation's framework.
        qubits: The preparation's qubits to measure, in the order of the result. By default all.
        seed: For simulators. One that the user has made may keep its own.
        journal: A folder in which jobs and results are recorded. The same call, repeated, runs
            only what is missing. A remote run always has one, by default in shallowtomo-runs/.
        layout: The physical qubits on which `qubits` are measured. By default, the least noisy
            line that is found.
        check_bit_order: First run a few known-answer circuits, and stop if they read wrongly.
        resubmit: Pay again for the jobs that the journal holds as failed or untraceable.
        wait: If False, submit to a remote backend and return what has been counted so far.

    Raises:
        IncompleteRunError: Some jobs gave no result. The error holds all the others' data.

    >>> import shallowtomo as st
    >>> from qiskit import QuantumCircuit
    >>> circuit = QuantumCircuit(3)
    >>> _ = circuit.x(0)
    >>> data = st.run(st.pauli_plan(2, shots=100), circuit, qubits=[2, 0])
    >>> data.counts(8)  # The setting ZZ
    {'01': 100}
    """
    options = Options(seed, layout, check_bit_order, resubmit, wait)
    setup = Setup(preparation, backend, qubits, require_plan(plan).num_qubits)
    return run_program(bind(plan, setup, layout), journal, options)


def run_program(program: Program, journal: FilePath | None, options: Options) -> Dataset:
    folder = None if journal is None else as_path(journal)
    if folder is None and program.device.remote:
        folder = default_journal(program.setup, plan_fingerprint(program.plan), options)
    return execute(program, folder, options, asked=journal is not None)


def circuits(
    plan: Plan,
    preparation: Any,
    backend: Any = None,
    qubits: Sequence[Any] | None = None,
    *,
    layout: Sequence[Any] | None = None,
) -> list[Any]:
    """One circuit for each setting, compiled for `backend`, to run yourself.

    The arguments are those of `run`. Give circuit i the shots `plan.shots[i]`, do not optimise it
    further, and hand the results to `collect`. Each circuit is marked with its setting, in its
    name, metadata or measurement key, so that results may come back in any order.

    >>> import shallowtomo as st
    >>> from qiskit import QuantumCircuit
    >>> first = st.circuits(st.pauli_plan(1), QuantumCircuit(1))[0]
    >>> [instruction.name for instruction in first]
    ['barrier', 'h', 'measure']
    """
    program = bind(plan, Setup(preparation, backend, qubits, require_plan(plan).num_qubits), layout)
    if not isinstance(program, CircuitProgram):
        raise InputError(
            'The built-in sampler has no circuits. Give a circuit and a backend such as "qiskit".'
        )
    shots = plan.shots.tolist()
    built = program.circuits(list(map(Piece, range(len(plan)), shots)))
    built = list(map(program.runner.marked, built, marks(plan, program.setup.identity())))
    return list(map(program.runner.with_shots, built, shots))
