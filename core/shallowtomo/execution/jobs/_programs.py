"""A plan bound to a preparation and a backend: everything that a run needs but its jobs."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from shallowtomo._arrays import AnyArray, Ints
from shallowtomo._checks import show
from shallowtomo._errors import InputError, LimitError, warn
from shallowtomo.clifford import Circuits, outcomes_of
from shallowtomo.data import Origin, json_copy
from shallowtomo.execution.compiling import (
    Assembled,
    Assembler,
    Compiled,
    Placement,
    Setup,
    compile_preparation,
    cz_patterns,
    frame_count,
    framed,
    freeze_compiled,
    thaw_compiled,
)
from shallowtomo.execution.jobs._batching import (
    Batch,
    Piece,
    batches,
    first_copies,
    in_frames,
    levelled,
    merged,
)
from shallowtomo.execution.jobs._bill import Built, DryRun, price
from shallowtomo.execution.jobs._bit_order import check_circuits, check_patterns
from shallowtomo.execution.jobs._simulate import simulate
from shallowtomo.hooks import Limits, Outcomes, Sweep
from shallowtomo.plans import Plan, circuits_of, ensemble_of

_MOST_PADDING = 1.1  # Shots that may be added unasked to save jobs, and past which users are told.
_TIME_MARGIN = 0.9  # A job is timed by its deepest circuit alone, and by nominal durations.
_LEAST_POINTS = 2  # A template costs idle pulses, so on average it must replace so many circuits.


class Program(ABC):
    """`firsts` gives, for each setting, the one whose circuit is run in its place.

    `wanted` is every circuit of the run. `frames` is the twirl's, or None.
    """

    def __init__(self, plan: Plan, setup: Setup, firsts: Ints, frames: int | None) -> None:
        self.plan = plan
        self.setup = setup
        self.device = setup.device
        self.firsts = firsts
        self.frames = frames
        self.wanted = merged(plan, firsts)

    @property
    def twirled(self) -> Sequence[str]:
        """What is twirled, by our frames or by the backend's own options."""
        return ("gates", "readout") if self.frames else self.device.twirled

    @property
    def layout(self) -> list[Any] | None:
        return None

    def origin(self, layout: Sequence[Any] | None, **facts: Any) -> Origin:
        facts["simulated"] = not self.device.remote or self.device.noiseless
        return self.setup.origin(layout, twirled=self.twirled, frames=self.frames, **facts)

    def place(self) -> dict[str, Any]:
        """Choose the qubits. This gives the fields of a journal's header that tell of them."""
        return {"layout": None}

    def compile(self, *, keep: bool) -> dict[str, Any]:
        """Compile the preparation. With `keep`, this gives the header's fields that hold it."""
        return {"compiled": None}

    def restore(self, header: Mapping[str, Any]) -> None:  # noqa: B027
        """In place of those two, take what a journal holds."""

    def draw_frames(self, entropy: int) -> None:  # noqa: B027
        """Fix the twirl's frames, by a number below 2⁶⁴."""

    def batched(self, pieces: Batch) -> list[Batch]:
        """The jobs for circuits of the plan, or for those of the bit-order check."""
        return batches(pieces, self.device.limits)

    @abstractmethod
    def build(self, pieces: Batch, *, sample: bool = False) -> Built:
        """One job. With `sample`, its sizes are whole but circuits may be left out."""

    @abstractmethod
    def run(self, job: Built, seed: int | None) -> Sequence[Outcomes]:
        """Run one job to its end."""

    def shots_of(self, jobs: Iterable[Batch]) -> int:
        return sum(piece.shots for job in jobs for piece in job)

    def cost_of(self, jobs: Sequence[Batch]) -> float | None:
        return price(self.device, len(jobs), self.shots_of(jobs))

    def bill(self, jobs: Sequence[Batch], built: Iterable[Built]) -> DryRun:
        sizes = [(job.gates, job.entangling, job.seconds) for job in built]
        seconds = [each for _, _, each in sizes if each is not None]
        return DryRun(
            backend=self.device.name,
            jobs=len(jobs),
            circuits=sum(map(len, jobs)),
            shots=self.shots_of(jobs),
            gates=sum(size[0] for size in sizes),
            two_qubit_gates=sum(size[1] for size in sizes),
            layout=self.layout if jobs else None,
            cost=self.cost_of(jobs),
            seconds=sum(seconds) if jobs and len(seconds) == len(jobs) else None,
            remote=self.device.remote,
        )


class CircuitProgram(Program):
    """For a framework's backend."""

    def __init__(self, plan: Plan, setup: Setup, layout: object, frames: int | None) -> None:
        self._circuits = circuits_of(plan)
        super().__init__(plan, setup, first_copies(self._circuits), frames)
        assert setup.connection is not None
        self.runner = setup.connection.runner
        if frames:
            self.wanted = in_frames(self.wanted, len(plan), frames)
        pairs = self._circuits.couplers
        self._placed_on = partial(Placement, setup.connection, setup.source, setup.chosen, pairs)
        self._placement = self._placed_on(layout)
        self._stored: Mapping[str, Any] | None = None
        self._entropy = 0
        self._is_swept = self.device.sweep_limits is not None and (
            _LEAST_POINTS * (int(self._patterns.max()) + 1) <= len(self.wanted)
        )

    @property
    def layout(self) -> list[Any] | None:
        return self._placement.layout

    def place(self) -> dict[str, Any]:
        placed: dict[str, Any] = {"layout": self.layout}
        try:
            if (figures := self.runner.figures(self._placement.measured)) is not None:
                placed["vendor"] = json_copy(figures)
        except Exception as error:  # They are a courtesy, and no reason to lose a run.
            warn(f"The figures of {self.device.name} could not be read, so are not kept: {error}")
        return placed

    def compile(self, *, keep: bool) -> dict[str, Any]:
        compiled = self._compiled
        fields = {"compiled": freeze_compiled(self._placement, compiled) if keep else None}
        return {**fields, "templates": True} if self._is_swept else fields

    def restore(self, header: Mapping[str, Any]) -> None:
        self._placement, self._stored = self._placed_on(header["layout"]), header["compiled"]
        self._is_swept = bool(header.get("templates")) and self.device.sweep_limits is not None
        for name in ("_compiled", "_assembler", "_own_gates", "_check_assembler", "_limits"):
            vars(self).pop(name, None)

    def draw_frames(self, entropy: int) -> None:
        self._entropy = entropy

    def batched(self, pieces: Batch) -> list[Batch]:
        if not pieces:
            return []
        template = self._template_of if self._is_swept else None
        jobs = batches(pieces, self._limits, self.runner.real_shots, template)
        if self.device.remote and self._limits.equal_shots and len(jobs) > 1:
            fewer = batches(levelled(pieces), self._limits, self.runner.real_shots, template)
            is_cheaper = (self.cost_of(fewer) or 0.0) <= (self.cost_of(jobs) or 0.0)
            if len(fewer) < len(jobs) and is_cheaper and not is_padded(self, fewer, pieces):
                return fewer
        return jobs

    def circuits(self) -> list[Any]:
        """A plain circuit for each setting."""
        return [part.make() for part in self._assembler.plain(self._circuits)]

    def build(self, pieces: Batch, *, sample: bool = False) -> Built:
        parts, shots, flips = self._assembled(pieces)
        own = (0, 0) if pieces[0].circuit < 0 else self._own_gates
        gates = sum((own[0] + part.gates) * part.points for part in parts)
        entangling = sum((own[1] + part.entangling) * part.points for part in parts)
        if sample and not (self.device.remote or self.device.physical):
            parts, shots = parts[:1], shots[:1]  # A simulator that takes one circuit takes all.
        circuits = [part.make() for part in parts]
        self.runner.check(circuits, shots)
        seconds: float | None = self.device.seconds_per_job
        for part, circuit, count in zip(parts, circuits, shots, strict=True):
            if seconds is None or (each := self._shot_seconds(circuit)) is None:
                seconds = None
            else:
                seconds += each * part.points * self.runner.real_shots(count)
        masks = None if flips is None else outcomes_of(flips).tolist()
        return Built(circuits, shots, gates, entangling, seconds, masks)

    def run(self, job: Built, seed: int | None) -> Sequence[Outcomes]:
        return self.runner.run(job.circuits, job.shots, seed)

    def shots_of(self, jobs: Iterable[Batch]) -> int:
        return sum(self.runner.real_shots(piece.shots) for job in jobs for piece in job)

    def _assembled(self, pieces: Batch) -> tuple[list[Assembled], list[int], AnyArray | None]:
        numbers = np.array([piece.circuit for piece in pieces], dtype=np.int64)
        flips = None
        if numbers[0] < 0:  # A job never mixes the bit-order check with the plan.
            assembler = self._check_assembler
            circuits = check_circuits(self.plan.num_qubits).take(~numbers)
        else:
            frames, settings = np.divmod(numbers, len(self.plan))
            assembler, circuits = self._assembler, self._circuits.take(settings)
            if self.frames:
                circuits, flips = framed(circuits, settings, frames, self._entropy)
        if not self._is_swept:
            return assembler.plain(circuits, flips), [piece.shots for piece in pieces], flips
        parts, shots, start = [], [], 0
        for (_, count), sweep in itertools.groupby(
            pieces, lambda p: (self._template_of(p), p.shots)
        ):
            span = np.arange(start, start := start + len(list(sweep)))
            parts.append(
                assembler.swept(circuits.take(span), None if flips is None else flips[span])
            )
            shots.append(count)
        return parts, shots, flips

    def _template_of(self, piece: Piece) -> int:
        return -1 if piece.circuit < 0 else int(self._patterns[piece.circuit % len(self._patterns)])

    def _shot_seconds(self, circuit: Any) -> float | None:
        return self.runner.shot_seconds(circuit.circuit if isinstance(circuit, Sweep) else circuit)

    @cached_property
    def _patterns(self) -> Ints:
        """Flips leave no qubit alone, and beside CZs the idle ones would split every template."""
        by_idles = self.device.bare_idles and not self.frames and not self._circuits.couplers
        return cz_patterns(self._circuits, by_idles=by_idles)

    @cached_property
    def _limits(self) -> Limits:
        """The backend's, with its limit on time as one on shots."""
        limits = (self._is_swept and self.device.sweep_limits) or self.device.limits
        if limits.max_seconds is None:
            return limits
        depths = self._circuits.sizes.depth + self._circuits.sizes.two_qubit_gates
        (deepest,), _, _ = self._assembled([Piece(int(np.argmax(depths)), 1)])
        if not (seconds := self._shot_seconds(deepest.make())):
            return limits
        most = int((_TIME_MARGIN * limits.max_seconds - self.device.seconds_per_job) / seconds)
        if most < limits.min_shots:
            raise LimitError(
                f"One shot takes {seconds:.3g} s, and a job on {self.device.name} may take "
                f"{limits.max_seconds:g} s. Use a shorter preparation, or allow more time."
            )
        return replace(limits, max_total_shots=min(most, limits.max_total_shots or most))

    @cached_property
    def _compiled(self) -> Compiled:
        if self._stored is not None:
            return thaw_compiled(self._placement, self._stored)
        return compile_preparation(self._placement, process=self._circuits.inputs is not None)

    @cached_property
    def _assembler(self) -> Assembler:
        return Assembler(self.runner, self._placement.measured, self._compiled)

    @cached_property
    def _own_gates(self) -> tuple[int, int]:
        return self._assembler.own_gates(self._placement.adapter)

    @cached_property
    def _check_assembler(self) -> Assembler:
        measured = self._placement.measured
        return Assembler(self.runner, measured, Compiled(measured))


class SamplerProgram(Program):
    """For the built-in sampler, which works from the state itself. A twirl would change nothing."""

    def build(self, pieces: Batch, *, sample: bool = False) -> Built:
        numbers, shots = np.array(pieces, dtype=np.int64).T
        sizes = self._taken(numbers).sizes
        entangling = int(sizes.two_qubit_gates.sum())
        gates = entangling + int(sizes.single_qubit_gates.sum())
        # What cannot be simulated is refused here, before there is a job.
        return Built([numbers, self.setup.state], shots.tolist(), gates, entangling)

    def run(self, job: Built, seed: int | None) -> Sequence[Outcomes]:
        numbers, state = job.circuits
        if numbers[0] < 0:
            patterns = check_patterns(self.plan.num_qubits)
            return [{patterns[~at]: count} for at, count in zip(numbers, job.shots, strict=True)]
        part = Plan(ensemble_of(self.plan), self._taken(numbers), np.array(job.shots))
        counts: Any = simulate(part, state, seed=seed).counts
        return list(map(counts, range(len(part))))

    def _taken(self, numbers: Ints) -> Circuits:
        if numbers[0] < 0:
            return check_circuits(self.plan.num_qubits).take(~numbers)
        return circuits_of(self.plan).take(numbers)


def is_padded(program: Program, jobs: Sequence[Batch], asked: Batch) -> bool:
    return program.shots_of(jobs) > _MOST_PADDING * sum(piece.shots for piece in asked)


def require_plan(plan: object) -> Plan:
    if not isinstance(plan, Plan):
        raise InputError(
            f"plan must be a Plan, such as mub_plan(4, block_size=2), got {show(plan)}."
        )
    return plan


def bind(plan: Plan, setup: Setup, layout: object, twirl: object = None) -> Program:
    frames = frame_count(twirl)
    if setup.connection is not None:
        return CircuitProgram(plan, setup, layout, frames)
    if layout is not None:
        raise InputError(f"The built-in sampler has no physical qubits, got layout={show(layout)}.")
    return SamplerProgram(plan, setup, np.arange(len(plan)), frames)
