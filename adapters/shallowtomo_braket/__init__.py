"""shallowtomo on Amazon Braket: its local simulators, its device emulator and its cloud devices."""

from shallowtomo.hooks import Adapter, Framework, hookimpl


@hookimpl
def shallowtomo_framework() -> Framework:
    """Describe Braket, without importing it.

    >>> import shallowtomo_braket
    >>> shallowtomo_braket.shallowtomo_framework().name
    'braket'
    """
    return Framework(
        name="braket",
        load=_load,
        modules=["braket"],
        packages=["amazon-braket-sdk"],
        backends=["noisy"],
        markers=["braket.task_result", '"measuredQubits"'],
    )


def _load() -> Adapter:
    from shallowtomo_braket._adapter import BraketAdapter

    return BraketAdapter()
