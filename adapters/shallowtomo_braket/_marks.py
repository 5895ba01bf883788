"""A Braket circuit has no name, but its result repeats its OpenQASM. So the mark is a comment."""

import re
from typing import Any

from braket.circuits.measure import Measure

from shallowtomo.hooks import Marked, Outcomes

_COMMENT = re.compile(r"// (shallowtomo_\w+)")


class MarkedMeasure(Measure):  # type: ignore[misc]
    """Noise models and emulators build a new circuit, but of the same operators."""

    mark: str | None = None

    @property
    def name(self) -> str:
        return "Measure"

    def to_ir(self, *args: Any, **options: Any) -> Any:
        line = super().to_ir(*args, **options)
        return line if self.mark is None else f"// {self.mark}\n{line}"


def with_mark(outcomes: Outcomes, source: str | None) -> Outcomes:
    found = _COMMENT.search(source or "")
    return Marked(outcomes, found[1]) if found and not isinstance(outcomes, Marked) else outcomes
