"""The error of a run that could not count everything, and its wording."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from shallowtomo._errors import TomographyError
from shallowtomo.data import Dataset
from shallowtomo.execution.jobs._ledger import Job

_LISTED = 5
_Result = TypeVar("_Result")


class IncompleteRunError(TomographyError):
    """Some jobs of a run gave no result.

    `data` holds everything that was counted, and can be analysed. `missing` lists the settings
    that lack some or all of their shots. In a sweep, those are of the first such point, and
    `points` has the result of each point, or None where it is incomplete.

    >>> import shallowtomo as st
    >>> try:
    ...     data = st.run(st.pauli_plan(1, shots=10), [1, 0])
    ... except st.IncompleteRunError as error:
    ...     data = error.data
    """

    def __init__(self, message: str, data: Dataset, missing: list[int]) -> None:
        super().__init__(message)
        self.data = data
        self.missing = missing
        self.points: list[Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.data, self.missing), {"points": self.points}


def incomplete(
    data: Dataset, missing: list[int], troubles: Sequence[str], journal: Path | None, *, lost: bool
) -> IncompleteRunError:
    """`lost` says that some work may have been paid for, and only resubmitting can replace it."""
    sentences = [
        f"The run on {data.origin.backend} is incomplete: {len(missing):,} of "
        f"{len(data.plan):,} settings lack shots ({_spans(missing)}).",
        *troubles[:_LISTED],
    ]
    if len(troubles) > _LISTED:
        sentences.append(f"So it is with {len(troubles) - _LISTED} more jobs.")
    sentences.append("What was counted is in this error's .data.")
    if journal is not None:
        sentences.append(f"Repeat the call to go on from the journal {journal}.")
    if lost:
        sentences.append("Add resubmit=True to pay again for what failed or cannot be traced.")
    return IncompleteRunError(" ".join(sentences), data, missing)


def trouble(job: Job) -> str:
    name = f"Job {job.number}" + (f" ({job.id})" if job.id else "")
    fate = {
        "submitting": f"may have reached the service, under the tag {job.tag}",
        "submitted": "could not be fetched",
        "refused": "was refused",
        "failed": "failed",
        "done": "failed in part" if any(job.counted()) else "failed",
    }[job.state]
    return f"{name} {fate}" + (f": {job.reason.rstrip('.')}." if job.reason else ".")


def _spans(numbers: Sequence[int]) -> str:
    spans: list[list[int]] = []
    for number in numbers:
        if spans and spans[-1][1] == number - 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    words = [str(first) if first == last else f"{first}-{last}" for first, last in spans]
    return ", ".join(words[:8] + ["..."] * (len(words) > 8))


def each_point(runs: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """A point of a sweep that is incomplete must not keep the later ones from being collected."""
    results: list[Any] = []
    errors: dict[int, IncompleteRunError] = {}
    for point, run in enumerate(runs):
        try:
            results.append(run())
        except IncompleteRunError as error:
            if len(runs) == 1:
                raise
            results.append(None)
            errors[point] = error
    if not errors:
        return results
    point, first = next(iter(errors.items()))
    whole = IncompleteRunError(
        f"{len(errors)} of the sweep's {len(runs)} points are incomplete ({_spans(list(errors))}). "
        f"The others' results are in this error's .points. Point {point}: {first}",
        first.data,
        first.missing,
    )
    whole.points = results
    raise whole from first
