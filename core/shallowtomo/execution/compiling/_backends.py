"""What a user's `backend` argument means."""

from typing import Any, NamedTuple

from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo.hooks import Adapter, Framework, Runner, _registry


class Connection(NamedTuple):
    framework: Framework
    adapter: Adapter
    runner: Runner


def framework_of(backend: object) -> Framework | None:
    """None for no backend, and for the built-in sampler."""
    if backend is None or is_builtin(backend):
        return None
    known = _registry.frameworks()
    if isinstance(backend, str):
        offering = (each for each in known.values() if each.offers and each.offers(backend))
        framework = known.get(backend.partition(":")[0].lower()) or next(offering, None)
    else:
        framework = None if isinstance(backend, list | tuple) else _registry.owner(backend)
    if framework is None:
        raise InputError(
            f"{_registry.describe(backend)} is not a backend. Give a framework's own backend, "
            f"sampler or device, or one of the names {', '.join([_registry.BUILTIN, *known])}."
        )
    return framework


def is_builtin(backend: object) -> bool:
    return isinstance(backend, str) and backend.lower() == _registry.BUILTIN


def connect(framework: Framework, backend: Any) -> Connection:
    adapter = _registry.load(framework)
    if isinstance(backend, str) and backend.partition(":")[0].lower() == framework.name:
        name, backend = backend, backend.partition(":")[2].lower() or None
        if backend is not None and backend not in framework.backends:
            names = [framework.name, *(f"{framework.name}:{b}" for b in framework.backends)]
            raise InputError(f"No backend is called {show(name)}. Use {', '.join(names)}.")
    with _registry.importing(framework):
        return Connection(framework, adapter, adapter.connect(backend))
