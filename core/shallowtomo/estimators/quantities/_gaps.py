"""Saying what a measured state leaves unknown."""

from shallowtomo._errors import InputError, warn
from shallowtomo.data import Dataset, detection_of
from shallowtomo.estimators.local import IF_RANDOM, Finding, warn_of_few_settings
from shallowtomo.estimators.uncertainty import Estimate


def drawn_hint(data: Dataset) -> str:
    """A file does not say how its Pauli settings were chosen, so they count as a fixed list."""
    is_local = data.plan.kind in ("pauli", "local") and detection_of(data) is None
    return f" {IF_RANDOM}" if is_local and data.plan.design == "fixed" else ""


def finished(finding: Finding, gap: float, data: Dataset, quantity: str) -> Estimate:
    """With a warning if a `gap` or a thin sample of settings is in its error bar."""
    if gap:
        warn(
            f"The settings leave part of this {quantity} undetermined. That part counts as 0, and "
            f"could move it by up to {gap:.2g}, which the error bar includes. Measure more "
            f"settings.{drawn_hint(data)}"
        )
    else:
        warn_of_few_settings(data, finding.spread, quantity)
    return finding.total(gap).estimate(finding.value)


def pair_gap(unknown: int, dimension: int) -> float:
    """The most that so many unknown products Tr(ρP) Tr(σP) could add to Tr ρσ."""
    if unknown >= dimension**2 - 1:
        raise InputError(
            f"All {dimension**2 - 1:,} Paulis were measured too seldom for a purity or an overlap. "
            "Use more settings or more shots."
        )
    return min(unknown, dimension - 1) / dimension
