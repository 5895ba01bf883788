"""How users write outcomes, counts and settings."""

from shallowtomo.data.notation._expectations import of_expectations
from shallowtomo.data.notation._numbers import (
    DecimalMark,
    cell_text,
    is_number,
    number_array,
    number_for_each,
    parse_number,
    parse_numbers,
)
from shallowtomo.data.notation._outcomes import (
    BitOrder,
    OutcomeFormat,
    bare_outcome,
    parse_outcomes,
)
from shallowtomo.data.notation._pauli_counts import (
    ascii_rows,
    bare_label,
    checked_labels,
    pauli_counts,
    pauli_entries,
    pauli_labels,
)
from shallowtomo.data.notation._projectors import (
    bare_projector,
    ket_directions,
    named_directions,
    of_projections,
)
from shallowtomo.data.notation._samples import of_shots
from shallowtomo.data.notation._shot_arrays import shot_outcomes, shots_as_counts
from shallowtomo.data.notation._tally import Entries, Notation, Tally

__all__ = [
    "BitOrder", "DecimalMark", "Entries", "Notation", "OutcomeFormat", "Tally", "ascii_rows",
    "bare_label", "bare_outcome", "bare_projector", "cell_text", "checked_labels", "is_number",
    "ket_directions", "named_directions", "number_array", "number_for_each", "of_expectations",
    "of_projections", "of_shots", "parse_number", "parse_numbers", "parse_outcomes", "pauli_counts",
    "pauli_entries", "pauli_labels", "shot_outcomes", "shots_as_counts",
]  # fmt: skip
