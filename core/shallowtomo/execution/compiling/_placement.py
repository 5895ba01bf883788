"""Where a preparation goes on a backend, and its one compilation for that place."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from shallowtomo._checks import show
from shallowtomo._errors import InputError, TomographyError, warn
from shallowtomo.execution.compiling._backends import Connection
from shallowtomo.execution.compiling._lattice import Lattice, Pairs, check_layout, find_layout
from shallowtomo.execution.compiling._routing import route
from shallowtomo.execution.compiling._synthesis import decompose
from shallowtomo.execution.compiling._translation import Translator, lowered, on_qubits
from shallowtomo.hooks import Gate, Pause
from shallowtomo.hooks._pause import Step
from shallowtomo.targets import Source, distinct, listed, qubit_name


class Placement:
    """The qubits `chosen` of a preparation, or of none, on one backend.

    Everything is worked out on first use. So a run that only collects results needs nothing of
    the device as it is today, and `restore` can put yesterday's choices in place.
    """

    def __init__(
        self,
        connection: Connection,
        source: Source | None,
        chosen: Sequence[Any],
        pairs: Pairs,
        layout: object,
    ) -> None:
        _, self._adapter, self._runner = connection
        self._device = self._runner.device
        self._source = source
        self._chosen = chosen
        self._pairs = pairs
        self._asked = None if layout is None else listed(layout, "layout")
        self._own = source is not None and source.framework.name == connection.framework.name
        self._stored: Mapping[str, Any] | None = None
        self.swaps = 0

    def restore(self, layout: list[Any] | None, compiled: Mapping[str, Any] | None) -> None:
        """Take the `layout` and `freeze()` of an earlier run, and forget what was worked out."""
        self._asked, self._stored = layout, compiled
        for name, member in vars(Placement).items():
            if isinstance(member, cached_property):
                vars(self).pop(name, None)

    @property
    def layout(self) -> list[Any] | None:
        """The backend's qubits that are measured, as JSON data.

        None where nothing was placed, and they have the names that they have in the preparation.
        """
        name = self._adapter.qubit_name
        if self._layout is None and self._asked is None:
            given = map(self._source.name if self._source else qubit_name, self._chosen)
            if self._own or list(given) == list(map(name, self.measured)):
                return None
        return [qubit if type(qubit) is int else name(qubit) for qubit in self.measured]

    @cached_property
    def measured(self) -> Sequence[Any]:
        """The qubits measured, as the backend calls them."""
        return self._layout or [self._labels[qubit] for qubit in self._chosen]

    @cached_property
    def translator(self) -> Translator:
        return Translator(self._runner, self.measured)

    @cached_property
    def circuit(self) -> Any:
        """The preparation, ready for `Runner.builder`."""
        if self._compiled is not None:
            return self._compiled
        return self._runner.circuit(self.translator.operations(self._native))

    def gate_counts(self) -> tuple[int, int]:
        """All the gates of the compiled preparation, and those on more than one qubit."""
        if self._compiled is not None:
            sizes = list(self._adapter.gate_sizes(self._compiled))
            return len(sizes), sum(size > 1 for size in sizes)
        native = [step for step in self._native if isinstance(step, Gate)]
        return len(self.translator.operations(native)), sum(len(g.qubits) > 1 for g in native)

    def freeze(self) -> dict[str, Any] | None:
        """The compiled preparation as JSON data, where it depends on the day's calibration."""
        if self._layout is None:
            return None
        if self._compiled is not None:
            text = self._runner.freeze(self._compiled)
            return None if text is None else {"circuit": text}
        rows: list[list[Any]] = []
        for gate in self._routed:
            names = [self._adapter.qubit_name(qubit) for qubit in gate.qubits]
            if isinstance(gate, Pause):
                rows.append([gate.kind, *names, gate.length])
                continue
            parts = np.asarray(gate.matrix, dtype=np.complex128).ravel().view(np.float64)
            rows.append(["cz", *names] if gate.name == "cz" else ["u", *names, parts.tolist()])
        return {"gates": rows}

    @cached_property
    def _everything(self) -> list[Any]:
        declared = self._source.preparation.qubits if self._source else ()
        touched = [] if self._own else [qubit for gate in self._gates for qubit in gate.qubits]
        return list(dict.fromkeys([*declared, *self._chosen, *touched]))

    @cached_property
    def _gates(self) -> list[Step]:
        if self._source is None:
            return []
        if self._device.noiseless:
            return [part for gate in self._source.gates() for part in decompose(gate)]
        return lowered(self._source.steps(), self._chosen)

    @cached_property
    def _lattice(self) -> Lattice:
        qubits = self._device.qubits
        if qubits is None:
            spare = [self._adapter.qubit(k, None) for k in range(len(self._everything))]
            qubits = list(dict.fromkeys([*map(self._physical, self._asked or ()), *spare]))
        return Lattice(qubits, self._device)

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        return {self._adapter.qubit_name(qubit): qubit for qubit in self._device.qubits or ()}

    def _physical(self, label: Any) -> Any:
        if self._device.qubits is None:
            return self._adapter.qubit(label, None)
        name = label if isinstance(label, str) else None
        if name is None:
            with suppress(TomographyError):
                name = self._adapter.qubit_name(self._adapter.qubit(label, None))
        if name not in self._by_name:
            raise InputError(
                f"The layout names {show(label)}, which is not a usable qubit of "
                f"{self._device.name}. Those are {show(list(self._by_name))}."
            )
        return self._by_name[name]

    @cached_property
    def _pins(self) -> Mapping[Any, Any]:
        """The physical qubit of each label, if the user has already put it on this device."""
        pinned: bool | Mapping[Any, Any]
        if self._source is None:
            pinned = not any(isinstance(label, int) for label in self._chosen)
        else:
            pinned = self._own and self._source.preparation.pinned
        available = self._device.qubits
        if isinstance(pinned, Mapping):
            return pinned if available is None or set(pinned.values()) <= set(available) else {}
        present = pinned and set(self._everything) <= set(available or ())
        return {qubit: qubit for qubit in self._everything} if present else {}

    @cached_property
    def _layout(self) -> list[Any] | None:
        pinned = [self._pins[qubit] for qubit in self._chosen] if self._pins else None
        if self._asked is not None:
            layout = distinct("layout", list(map(self._physical, self._asked)), len(self._chosen))
            if not self._device.physical and self._lies_on(layout):
                return None
        elif not self._device.physical:
            return None if pinned == list(self._chosen) else pinned
        elif pinned:
            layout = pinned
        else:
            sites = find_layout(self._lattice, len(self._chosen), self._pairs)
            return [self._lattice.qubits[site] for site in sites]
        check_layout(self._lattice, [self._lattice.index[q] for q in layout], self._pairs)
        return layout

    def _lies_on(self, layout: list[Any]) -> bool:
        """Whether a run with no layout uses these qubits, so that naming them changes nothing."""
        labels = self._labels
        present = set(labels.values()) <= set(self._device.qubits or labels.values())
        return present and layout == [labels[qubit] for qubit in self._chosen]

    @cached_property
    def _labels(self) -> dict[Any, Any]:
        """With no layout, what the backend calls each qubit.

        Numbers are kept where they can be, as a simulator's noise may differ between qubits.
        """
        everything = self._everything
        if self._own:
            return {qubit: qubit for qubit in everything}
        with suppress(TomographyError, ValueError):
            source = self._source
            given = [int(source.name(qubit)) for qubit in everything] if source else everything
            labels = list(map(self._physical, given))
            if len(set(labels)) == len(labels):
                return dict(zip(everything, labels, strict=True))
        if len(everything) > len(self._lattice.qubits):
            raise InputError(
                f"The run needs {len(everything)} qubits, but {self._device.name} has "
                f"{len(self._lattice.qubits)}."
            )
        return dict(zip(everything, self._lattice.qubits, strict=False))

    @cached_property
    def _compiled(self) -> Any:
        """The preparation as the runner compiled it, or None where that is left to the core."""
        if self._stored is not None:
            text = self._stored.get("circuit")
            return None if text is None else self._runner.thaw(text)
        if self._source is None or not self._own:
            return None
        return self._runner.compile(self._source.preparation, self._chosen, self._layout)

    @cached_property
    def _native(self) -> list[Step]:
        return self.translator.native(self._routed)

    @cached_property
    def _routed(self) -> list[Step]:
        if self._stored is not None:
            return [self._thawed(row) for row in self._stored["gates"]]
        gates = self._gates
        if self._layout is None:
            return [on_qubits(step, self._labels) for step in gates]
        ends = dict(zip(self._chosen, self._layout, strict=True))
        if ends.items() <= self._pins.items():
            ends = dict(self._pins)
        lattice = self._lattice
        routed, self.swaps = route(gates, {q: lattice.index[at] for q, at in ends.items()}, lattice)
        if self.swaps:
            warn(_routing_message(self._device.name, self.swaps, self.layout))
        return routed

    def _thawed(self, row: Sequence[Any]) -> Step:
        def qubit(name: str) -> Any:
            numbered = self._device.qubits is None and name.isdecimal()
            return self._physical(int(name) if numbered else name)

        if row[0] == "cz":
            return Gate.cz(qubit(row[1]), qubit(row[2]))
        if row[0] != "u":
            return Pause(row[0], tuple(map(qubit, row[1:-1])), row[-1])
        matrix = np.array(row[2], dtype=np.float64).view(np.complex128).reshape(2, 2)
        return Gate(matrix, (qubit(row[1]),))


def _routing_message(device: str, swaps: int, layout: object) -> str:
    return (
        f"The preparation needed routing on {device}: {swaps} SWAP{'s' * (swaps > 1)} of three "
        f"entangling gates each, to end on the qubits {json.dumps(layout)}. Their noise is part of "
        "the state that is measured. To avoid it, entangle only neighbours in the order of "
        "qubits=, or choose other qubits with layout=."
    )
