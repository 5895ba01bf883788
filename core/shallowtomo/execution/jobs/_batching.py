"""Fitting a plan's shots to a service's limits, and running repeated settings once."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from shallowtomo._arrays import Ints
from shallowtomo._errors import InputError
from shallowtomo.clifford import Circuits
from shallowtomo.hooks import Limits
from shallowtomo.plans import Plan

_UNLIMITED = 1 << 62
_DEFAULT_CIRCUITS = 1000  # Bounds a job's memory, and the work that one failure can take with it.


class Piece(NamedTuple):
    """One circuit of a job. A negative `setting` is a circuit of the bit-order check."""

    setting: int
    shots: int


Batch: TypeAlias = list[Piece]


def first_copies(circuits: Circuits) -> Ints:
    """For each setting, the first setting that has the very same circuit."""
    content, bounds = circuits.gates.tobytes(), (3 * circuits.offsets).tolist()
    seen: dict[bytes, int] = {}
    spans = enumerate(itertools.pairwise(bounds))
    return np.array([seen.setdefault(content[a:b], s) for s, (a, b) in spans], dtype=np.int64)


def merged(plan: Plan, firsts: Ints) -> Batch:
    """Each distinct circuit, with the shots of all its copies."""
    shots = np.zeros(len(plan), dtype=np.int64)
    np.add.at(shots, firsts, plan.shots)
    settings = np.flatnonzero(shots)
    return list(map(Piece, settings.tolist(), shots[settings].tolist()))


def batches(wanted: Iterable[Piece], limits: Limits) -> list[Batch]:
    """Jobs within the limits that give each setting its shots, or more where a minimum asks."""
    most_in_job = limits.max_total_shots or _UNLIMITED
    most = min(limits.max_shots or _UNLIMITED, most_in_job)
    width = limits.max_circuits or _DEFAULT_CIRCUITS
    if limits.min_shots > most or limits.min_total_shots > min(most_in_job, most * width):
        raise InputError(f"No job can meet the backend's limits, {limits}.")
    pieces = [
        Piece(setting, max(part, limits.min_shots))
        for setting, shots in wanted
        for part in _even_parts(shots, most)
    ]
    jobs: list[Batch] = []
    if limits.equal_shots:
        groups: dict[int, Batch] = {}
        for piece in pieces:
            groups.setdefault(piece.shots, []).append(piece)
        for shots, group in groups.items():
            queue = iter(group)
            sizes = _even_parts(len(group), min(width, most_in_job // shots))
            jobs += [list(itertools.islice(queue, size)) for size in sizes]
    else:
        jobs += _filled(pieces, width, most_in_job)
    jobs = [_topped_up(job, limits, most) for job in jobs]
    if any(sum(piece.shots for piece in job) > most_in_job for job in jobs):
        raise InputError(f"These shots cannot be fitted between the backend's limits, {limits}.")
    return jobs


def _even_parts(total: int, most: int) -> list[int]:
    """The fewest parts, as equal as they can be, so that no small remainder misses a minimum."""
    if total <= most:
        return [total]
    count = -(-total // most)
    size, larger = divmod(total, count)
    return [size + 1] * larger + [size] * (count - larger)


def _filled(pieces: Batch, width: int, most_in_job: int) -> Iterator[Batch]:
    job: Batch = []
    total = 0
    for piece in pieces:
        if len(job) == width or total + piece.shots > most_in_job:
            yield job
            job, total = [], 0
        job.append(piece)
        total += piece.shots
    if job:
        yield job


def _topped_up(job: Batch, limits: Limits, most: int) -> Batch:
    lacking = limits.min_total_shots - sum(piece.shots for piece in job)
    if lacking <= 0:
        return job
    count = max(len(job), -(-limits.min_total_shots // most))
    # Where the job needs more circuits, the copies of one share its shots.
    copies = [len(range(place, count, len(job))) for place in range(len(job))]
    job = [
        Piece(setting, max(-(-shots // parts), limits.min_shots))
        for (setting, shots), parts in zip(job, copies, strict=True)
        for _ in range(parts)
    ]
    if limits.equal_shots:
        level = max(*(piece.shots for piece in job), -(-limits.min_total_shots // count))
        return [Piece(piece.setting, level) for piece in job]
    lacking = limits.min_total_shots - sum(piece.shots for piece in job)
    for done, place in enumerate(sorted(range(count), key=lambda k: -job[k].shots)):
        share = max(0, min(most - job[place].shots, -(-lacking // (count - done))))
        job[place] = Piece(job[place].setting, job[place].shots + share)
        lacking -= share
    return job
