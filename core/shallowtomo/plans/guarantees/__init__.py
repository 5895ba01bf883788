"""The paper's theorems: shots that are certain to be enough."""

from shallowtomo.plans.guarantees._guarantees import (
    Guarantee,
    brickwork_guarantee,
    guaranteed_error,
    mub_guarantee,
)

__all__ = ["Guarantee", "brickwork_guarantee", "guaranteed_error", "mub_guarantee"]
