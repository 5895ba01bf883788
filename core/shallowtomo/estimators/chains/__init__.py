"""The whole state of qubits on a line, as a positive tensor network."""

from shallowtomo.estimators.chains._chain import Chain
from shallowtomo.estimators.chains._fit import reconstruct_chain

__all__ = ["Chain", "reconstruct_chain"]
