"""Matching a target to the qubits that a dataset measured."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from shallowtomo._arrays import Complexes
from shallowtomo._checks import show
from shallowtomo._errors import InputError, TomographyError, warn
from shallowtomo.data import Dataset, origin_in
from shallowtomo.hooks import _registry
from shallowtomo.targets._preparations import Source, distinct, read_preparation
from shallowtomo.targets._qubits import OnQubits, found_positions, measured_names, preparation_order
from shallowtomo.targets._states import (
    as_state,
    circuit_state,
    given_state,
    reduce_state,
    state_fingerprint,
)

_SAME = 1e-9  # No feasible number of shots tells apart two states this close.


def target_state(target: object, data: Dataset, subset: Sequence[int] | None = None) -> Complexes:
    """The state to compare with `data`, or with the qubits at the positions `subset` of it.

    A target that names its qubits, as a circuit does, is read on those that the run measured, in
    the run's order, if it is the run's own preparation or is written on them. An array, and any
    other target, is in the order of the result, with a warning if the preparation's would differ.
    """
    places = list(range(data.num_qubits) if subset is None else subset)
    if isinstance(target, OnQubits):
        return _placed_state(target, data, places)
    state = given_state(target)
    if state is None:
        _warn_of_noted_qubits(data)
        source = read_preparation(target)
        known = {source.name(qubit): qubit for qubit in source.preparation.qubits}
        if _names_the_measured(source, set(known), data, len(places)):
            measured = measured_names(data)
            return circuit_state(source, [known.get(measured[at], object()) for at in places])
        size = len(known)
        qubits = source.select(None, len(places) if size < len(places) else size)
        return _by_position(circuit_state(source, qubits), data, places)
    if (order := _named_places(target, state, data)) is not None:
        return reduce_state(state, [order[at] for at in places])
    found = _by_position(state, data, places)
    _warn_if_order_matters(state, found, data, places)
    return found


def _by_position(state: Complexes, data: Dataset, places: list[int]) -> Complexes:
    size = len(state).bit_length() - 1
    if size == len(places):
        return state
    if size == data.num_qubits:
        return reduce_state(state, places)
    raise InputError(
        f"The target is a state of {size} qubits, but {len(places)} were measured. "
        "Give the state of the measured qubits, or the circuit that was run."
    )


def _placed_state(placed: OnQubits, data: Dataset, places: list[int]) -> Complexes:
    state = as_state(placed.target)
    return reduce_state(state, own_places(placed, len(state), data, places))


def own_places(placed: OnQubits, dimension: int, data: Dataset, places: list[int]) -> list[int]:
    """Which of its own qubits each of the measured qubits `places` is."""
    qubits, size = placed.qubits, dimension.bit_length() - 1
    if len(distinct("qubits", list(qubits), None)) != size:
        raise InputError(f"OnQubits names {show(qubits)} for a target of {size} qubits.")
    found = found_positions(qubits, data)
    if lacking := [measured_names(data)[at] for at in places if at not in found]:
        raise InputError(
            f"The target is on the qubits {show(qubits)}, which leave out the measured qubits "
            f"{show(lacking)}. Give it on all of them."
        )
    return list(map(found.index, places))


def same_state(a: Complexes, b: Complexes) -> bool:
    if a.ndim != b.ndim:
        return False
    return bool(abs(np.vdot(a, b)) >= max(np.vdot(a, a).real, np.vdot(b, b).real) - _SAME)


def _warn_if_order_matters(
    state: Complexes, found: Complexes, data: Dataset, places: list[int]
) -> None:
    """An array names no qubits, so it may as well list them as the preparation does."""
    order, is_whole = preparation_order(data), len(state) == 1 << data.num_qubits
    if order == sorted(order) and not is_whole:
        return
    read = places if len(state) == 1 << len(places) else list(range(data.num_qubits))
    other = sorted(read, key=order.__getitem__)
    if other != read and not same_state(found, reduce_state(state, [*map(other.index, places)])):
        warn(target_order_doubt("target", data, read, other))


def target_order_doubt(what: str, data: Dataset, read: list[int], other: list[int]) -> str:
    names = [int(name) if name.isdecimal() else name for name in measured_names(data)]
    ours, theirs = (show([names[at] for at in order]) for order in (read, other))
    return (
        f"The {what} names no qubits, so it is read in the order of the result, {ours}. In the "
        f"order of the preparation, {theirs}, it would be another one. Say which you mean: "
        f"st.OnQubits({what}, {ours}) or st.OnQubits({what}, {theirs})."
    )


def _warn_of_noted_qubits(data: Dataset) -> None:
    """Release 0.1.0 matched a target to the labels in a user's own notes."""
    noted = origin_in(data.provenance, data.num_qubits).qubits
    if data.origin.qubits is None and noted and list(noted) != measured_names(data):
        warn(
            f"The provenance names the qubits {show(list(noted))}, but it holds only notes, so the "
            "target is read by position. To match it by label, make the dataset with "
            "origin=st.Origin(qubits=...)."
        )


def _names_the_measured(source: Source, known: set[str], data: Dataset, wanted: int) -> bool:
    """Whether a circuit on the qubits `known` means by them the qubits of the run."""
    measured = set(measured_names(data))
    if data.origin.preparation == source.fingerprint or measured <= known:
        return True
    if len(known) < wanted and known <= measured:
        # It may have forgotten its idle qubits, unless its framework declares them all.
        with suppress(TomographyError):
            for name in filter(str.isdecimal, measured - known):
                source.qubit(int(name))
            return True
    numbers = {str(place) for place in range(data.num_qubits)}
    by_position = measured == numbers or known <= numbers or known <= measured
    if known & measured and not by_position:
        raise InputError(
            f"The target is on the qubits {show(sorted(known))} and the data on "
            f"{show(measured_names(data))}, which agree only in part. Give the target a gate on "
            "each measured qubit, such as the identity, or give its state as an array in the order "
            "of the result."
        )
    return False


def _named_places(target: object, state: Complexes, data: Dataset) -> list[int] | None:
    """Where each measured qubit is in a state object, if it names its qubits and has them all."""
    framework = None if type(target) is np.ndarray else _registry.owner(target)
    names = None if framework is None else _registry.load(framework).state_qubits(target)
    if names is None or data.origin.qubits is None:
        return None
    if data.origin.preparation == state_fingerprint(state):  # It went by position.
        return list(map(int, measured_names(data)))
    places = {name: place for place, name in enumerate(names)}
    measured = measured_names(data)
    return [places[name] for name in measured] if set(measured) <= set(places) else None
