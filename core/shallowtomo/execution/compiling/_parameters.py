"""A parameterised preparation, with one set of values or a sweep of them."""

from typing import Any, NamedTuple

from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo._files import FilePath, as_path
from shallowtomo.hooks import _registry
from shallowtomo.targets import is_qasm


class Points(NamedTuple):
    """The preparation at each point. There is one point unless it `is_sweep`."""

    preparations: list[Any]
    is_sweep: bool

    def journals(self, journal: FilePath | None) -> list[FilePath | None]:
        """Each point is a run of its own, with a folder of its own."""
        if journal is None or not self.is_sweep:
            return [journal] * len(self.preparations)
        return [as_path(journal) / f"point-{k}" for k in range(len(self.preparations))]

    def result(self, results: list[Any]) -> Any:
        return results if self.is_sweep else results[0]


def bound_points(preparation: object, args: object) -> Points:
    if args is None:
        return Points([preparation], is_sweep=False)
    framework = None if is_qasm(preparation) else _registry.owner(preparation)
    if framework is None:
        raise InputError(
            f"args={show(args)} gives values to a framework's parameterised circuit, but the "
            f"preparation is {_registry.describe(preparation)}."
        )
    adapter = _registry.load(framework)
    sweep = adapter.swept(args)
    if sweep is not None and not len(sweep):
        raise InputError(f"The sweep args={show(args)} has no points.")
    values = [args] if sweep is None else sweep
    return Points([adapter.bound(preparation, each) for each in values], sweep is not None)
