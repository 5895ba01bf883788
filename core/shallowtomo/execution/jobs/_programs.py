"""A plan bound to a preparation and a backend: everything that a run needs but its jobs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes, Ints
from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo.clifford import CZ, Circuits
from shallowtomo.execution.compiling import Placement, Setup
from shallowtomo.execution.jobs._batching import Batch, first_copies, merged
from shallowtomo.execution.jobs._bit_order import check_circuits
from shallowtomo.execution.jobs._simulate import simulate
from shallowtomo.hooks import Gate, Outcomes
from shallowtomo.plans import Plan, circuits_of, ensemble_of


class Program(ABC):
    """`firsts` gives, for each setting, the one whose circuit is run in its place."""

    def __init__(self, plan: Plan, setup: Setup, firsts: Ints) -> None:
        self.plan = plan
        self.setup = setup
        self.device = setup.device
        self.firsts = firsts
        self.wanted = merged(plan, firsts)

    @abstractmethod
    def prepare(self, pieces: Batch) -> Callable[[int | None], Sequence[Outcomes]]:
        """Build one job. The function returned runs it to its end, from a seed."""

    @abstractmethod
    def gate_counts(self, pieces: Batch) -> tuple[int, int]:
        """The gates of these circuits, and those among them that entangle."""

    def placed(self) -> dict[str, Any]:
        """The fields "layout" and "compiled" of a journal. This compiles the preparation."""
        return {"layout": None, "compiled": None}

    @property
    def layout(self) -> list[Any] | None:
        return None

    def restore(self, header: Mapping[str, Any]) -> None:  # noqa: B027
        """Take the place and the compiled preparation that a journal holds."""

    def _source_of(self, pieces: Batch) -> tuple[Circuits, Ints]:
        """A job holds circuits of the plan or of the bit-order check, never of both."""
        settings = np.array([piece.setting for piece in pieces], dtype=np.int64)
        if settings[0] < 0:
            return check_circuits(self.plan.num_qubits), ~settings
        return circuits_of(self.plan), settings


class CircuitProgram(Program):
    """For a framework's backend."""

    def __init__(self, plan: Plan, setup: Setup, layout: object) -> None:
        super().__init__(plan, setup, first_copies(circuits_of(plan)))
        assert setup.connection is not None
        self.runner = setup.connection.runner
        pairs = circuits_of(plan).couplers
        self._placement = Placement(setup.connection, setup.source, setup.chosen, pairs, layout)

    @property
    def layout(self) -> list[Any] | None:
        return self._placement.layout

    def placed(self) -> dict[str, Any]:
        return {"layout": self.layout, "compiled": self._placement.freeze()}

    def restore(self, header: Mapping[str, Any]) -> None:
        self._placement.restore(header["layout"], header["compiled"])

    def circuits(self, pieces: Batch) -> list[Any]:
        build = self._check_builder if pieces[0].setting < 0 else self._builder
        operations = self._placement.translator.operations
        return [build(operations(tail)) for tail in self._tails(pieces)]

    def prepare(self, pieces: Batch) -> Callable[[int | None], Sequence[Outcomes]]:
        return partial(self.runner.run, self.circuits(pieces), [piece.shots for piece in pieces])

    def gate_counts(self, pieces: Batch) -> tuple[int, int]:
        gates, entangling = (0, 0) if pieces[0].setting < 0 else self._placement.gate_counts()
        tails = [gate for tail in self._tails(pieces) for gate in tail]
        return (
            gates * len(pieces) + len(self._placement.translator.operations(tails)),
            entangling * len(pieces) + sum(len(gate.qubits) > 1 for gate in tails),
        )

    def _tails(self, pieces: Batch) -> list[list[Gate]]:
        return self._placement.translator.tails(*self._source_of(pieces))

    @cached_property
    def _builder(self) -> Callable[[Sequence[Any]], Any]:
        return self.runner.builder(self._placement.circuit, self._placement.measured)

    @cached_property
    def _check_builder(self) -> Callable[[Sequence[Any]], Any]:
        return self.runner.builder(self.runner.circuit([]), self._placement.measured)


class SamplerProgram(Program):
    """For the built-in sampler, which works from the state itself."""

    def prepare(self, pieces: Batch) -> Callable[[int | None], Sequence[Outcomes]]:
        circuits, indices = self._source_of(pieces)
        shots = np.array([piece.shots for piece in pieces], dtype=np.int64)
        part = Plan(ensemble_of(self.plan), circuits.take(indices), shots)
        state: Complexes = self.setup.state
        if pieces[0].setting < 0:
            state = np.eye(1, len(state), dtype=np.complex128)[0]

        def sample(seed: int | None) -> list[Any]:
            return list(map(simulate(part, state, seed=seed).counts, range(len(part))))

        return sample

    def gate_counts(self, pieces: Batch) -> tuple[int, int]:
        circuits, indices = self._source_of(pieces)
        codes = circuits.take(indices).gates[:, 0]
        return len(codes), int((codes == CZ).sum())


def require_plan(plan: object) -> Plan:
    if not isinstance(plan, Plan):
        raise InputError(
            f"plan must be a Plan, such as mub_plan(4, block_size=2), got {show(plan)}."
        )
    return plan


def bind(plan: Plan, setup: Setup, layout: object) -> Program:
    if setup.connection is not None:
        return CircuitProgram(plan, setup, layout)
    if layout is not None:
        raise InputError(f"The built-in sampler has no physical qubits, got layout={show(layout)}.")
    return SamplerProgram(plan, setup, np.arange(len(plan)))
