"""A tape has no name and its result is a dict, so the measurement itself marks that dict."""

from typing import Any

import pennylane as qml


class MarkedCounts(dict[Any, Any]):
    """Counts that know their circuit. A copy made with dict() or JSON forgets it."""

    mark: str | None = None


class CountsMP(qml.measurements.CountsMP):  # type: ignore[misc]
    """It has its parent's name, as devices list the measurements that they take by name.

    A device that does its own counting returns a plain dict.
    """

    mark: str | None = None

    def process_samples(self, *args: Any, **options: Any) -> Any:
        counts = super().process_samples(*args, **options)
        if type(counts) is dict:
            counts = MarkedCounts(counts)
            counts.mark = self.mark
        return counts
