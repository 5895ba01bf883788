"""How users write outcomes, counts and settings."""

from shallowtomo.data.notation._numbers import DecimalMark, is_number, parse_numbers
from shallowtomo.data.notation._outcomes import (
    BitOrder,
    OutcomeFormat,
    bare_outcome,
    parse_outcomes,
)
from shallowtomo.data.notation._pauli_counts import (
    bare_label,
    pauli_counts,
    pauli_entries,
    pauli_labels,
)
from shallowtomo.data.notation._tally import Entries, Notation, Tally

__all__ = [
    "BitOrder", "DecimalMark", "Entries", "Notation", "OutcomeFormat", "Tally", "bare_label",
    "bare_outcome", "is_number", "parse_numbers", "parse_outcomes", "pauli_counts", "pauli_entries",
    "pauli_labels",
]  # fmt: skip
