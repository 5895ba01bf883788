"""How a plan's settings were chosen, which decides how an estimator may weight them."""

from typing import Literal, TypeAlias

from shallowtomo.clifford import Circuits
from shallowtomo.plans._ensemble import Ensemble

Design: TypeAlias = Literal["complete", "uniform", "importance", "fixed"]


def usual_design(ensemble: Ensemble, circuits: Circuits) -> Design:
    """The design of a plan that states none, such as one in a file of release 0.1.0."""
    if ensemble.is_random:
        return "uniform"
    is_complete = len(circuits) == ensemble.unbiased_bases and has_every_basis(ensemble, circuits)
    return "complete" if is_complete else "fixed"


def has_every_basis(ensemble: Ensemble, circuits: Circuits) -> bool:
    """Whether the circuits include every product of the blocks' mutually unbiased bases."""
    if ensemble.kind not in ("pauli", "mub"):
        return False
    return len(set(circuits.keys())) >= ensemble.unbiased_bases
