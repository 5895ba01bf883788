"""The Qiskit adapter. Importing this module does not import Qiskit."""

from shallowtomo.hooks import Adapter, Framework, hookimpl


def _load() -> Adapter:
    from shallowtomo_qiskit._adapter import QiskitAdapter

    return QiskitAdapter()


@hookimpl
def shallowtomo_framework() -> Framework:
    return Framework(
        name="qiskit",
        load=_load,
        modules=["qiskit", "qiskit_aer", "qiskit_ibm_runtime"],
        packages=["qiskit", "qiskit-aer", "qiskit-ibm-runtime", "qiskit-qasm3-import"],
        backends=["noisy", "fake_manila", "fake_sherbrooke", "fake_torino"],
        markers=['"PrimitiveResult"', '"SamplerPubResult"', '"BitArray"', '"backend_name"'],
    )
