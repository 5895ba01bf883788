"""Running a plan, or making its circuits for the user to run."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from shallowtomo._checks import Seed
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath
from shallowtomo.data import Dataset
from shallowtomo.execution.compiling import Points, Setup, bound_points
from shallowtomo.execution.jobs import (
    CircuitProgram,
    DryRun,
    Options,
    Program,
    bind,
    due,
    each_point,
    require_plan,
    run_program,
    spending,
)
from shallowtomo.execution.offline import marks
from shallowtomo.plans import Plan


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
    twirl: int | None = None,
    max_cost: float | None = None,
    args: Any = None,
) -> Dataset | Any:
    """Measure the state that `preparation` makes, in every setting of `plan`.

    Args:
        preparation: A circuit of any framework, OpenQASM text or its path, a state vector or
            density matrix for the built-in sampler, or None for |0...0>. Final measurements are
            dropped. On a backend of another framework a circuit must be unitary. For a
            `process_plan`, it is the gate between each input and its measurement.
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
        twirl: Share each setting's shots among so many frames: random Paulis around its CZs and
            random flips before its readout, which are undone in the counts. Best a multiple of 16.
        max_cost: In US dollars. A call that would send more is refused before it sends anything.
            By default the environment variable SHALLOWTOMO_MAX_COST.
        args: The values of a parameterised circuit, as its framework takes them: a dict, a
            ParamResolver, or a tuple of a function's arguments. A list of those, or a Cirq sweep,
            gives a list of datasets.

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
    points, programs = read_programs(plan, preparation, backend, qubits, layout, twirl, args)
    runs = list(zip(programs, points.journals(journal), strict=True))
    with spending(max_cost) as budget:
        if points.is_sweep:
            budget.approve([due(program, folder, options) for program, folder in runs])
        return points.result(each_point([partial(run_program, *each, options) for each in runs]))


def still_due(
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
    twirl: int | None = None,
) -> DryRun:
    """What `run` would send to a remote backend with these arguments, given its journal."""
    options = Options(seed, layout, check_bit_order, resubmit, wait)
    _, (program,) = read_programs(plan, preparation, backend, qubits, layout, twirl, None)
    return due(program, journal, options)


def read_programs(
    plan: Plan,
    preparation: object,
    backend: object,
    qubits: object,
    layout: object,
    twirl: object,
    args: object,
) -> tuple[Points, list[Program]]:
    """A program for each point of `args`."""
    plan, points = require_plan(plan), bound_points(preparation, args)
    qubits = list(qubits) if isinstance(qubits, Iterator) else qubits  # Each point reads them.
    setups = (
        Setup(each, backend, qubits, plan.num_qubits, plan=plan) for each in points.preparations
    )
    return points, [bind(plan, setup, layout, twirl) for setup in setups]


def circuits(
    plan: Plan,
    preparation: Any,
    backend: Any = None,
    qubits: Sequence[Any] | None = None,
    *,
    layout: Sequence[Any] | None = None,
    args: Any = None,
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
    points, programs = read_programs(plan, preparation, backend, qubits, layout, None, args)
    return list(points.result(list(map(_marked_circuits, programs))))


def _marked_circuits(program: Program) -> list[Any]:
    if not isinstance(program, CircuitProgram):
        raise InputError(
            'The built-in sampler has no circuits. Give a circuit and a backend such as "qiskit".'
        )
    plan, runner = program.plan, program.runner
    source, identity = program.setup.source, program.setup.identity()
    is_chosen = source is not None and program.setup.chosen != list(source.preparation.qubits)
    texts = marks(plan, identity, identity["qubits"] if is_chosen else None)
    marked = map(runner.marked, program.circuits(), texts)
    return list(map(runner.with_shots, marked, plan.shots.tolist()))
