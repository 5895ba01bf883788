"""The entry point. It is loaded whatever framework is in use, so it does not import toysim."""

from shallowtomo.hooks import Adapter, Framework, hookimpl


@hookimpl
def shallowtomo_framework() -> Framework:
    return Framework(name="toy", load=_load, modules=["toysim"], packages=["shallowtomo-toy"])


def _load() -> Adapter:
    from shallowtomo_toy.adapter import ToyAdapter

    return ToyAdapter()
