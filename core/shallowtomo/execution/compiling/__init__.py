"""From a preparation and a plan to a backend's own circuits."""

from shallowtomo.execution.compiling._lattice import typical_error
from shallowtomo.execution.compiling._placement import Placement
from shallowtomo.execution.compiling._setup import Setup
from shallowtomo.execution.compiling._translation import Translator, lowered, on_qubits

__all__ = ["Placement", "Setup", "Translator", "lowered", "on_qubits", "typical_error"]
