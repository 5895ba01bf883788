"""Known-answer circuits that catch a backend which returns its bits in the wrong order."""

from collections.abc import Iterable

import numpy as np

from shallowtomo._errors import TomographyError
from shallowtomo.clifford import Circuits, _gates, bits_of
from shallowtomo.execution.jobs._batching import Batch, Piece
from shallowtomo.execution.jobs._counts import Counts

_SHOTS = 100  # A majority of them is right at any usable readout error.


def check_patterns(num_qubits: int) -> list[str]:
    """Circuit j flips the qubits whose number has bit j set, which exposes every permutation.

    The last is the opposite of the first. So each qubit shows both values, and the job has several
    circuits like those of the run: services have mixed up the order on that route alone.
    """
    places = range(max(1, (num_qubits - 1).bit_length()))
    patterns = ["".join(str(qubit >> place & 1) for qubit in range(num_qubits)) for place in places]
    return [*patterns, patterns[0].translate(str.maketrans("01", "10"))]


def check_pieces(num_qubits: int) -> Batch:
    """Circuit j goes by the setting number -1 - j."""
    return [Piece(~index, _SHOTS) for index in range(len(check_patterns(num_qubits)))]


def check_circuits(num_qubits: int) -> Circuits:
    flips = (
        [(_gates.X, qubit, qubit) for qubit, bit in enumerate(pattern) if bit == "1"]
        for pattern in check_patterns(num_qubits)
    )
    return Circuits.from_lists(num_qubits, flips)


def verify(counted: Iterable[tuple[int, Counts]], num_qubits: int, backend: str) -> None:
    patterns = check_patterns(num_qubits)
    readings = []
    for setting, (outcomes, counts) in counted:
        if setting < 0:
            ones = counts @ bits_of(outcomes, num_qubits).astype(np.int64)
            read = "".join("01"[int(2 * count > counts.sum())] for count in ones)
            readings.append((patterns[~setting], read))
    for prepared, read in readings:
        if prepared != read:
            mirrored = all(before == after[::-1] for before, after in readings)
            raise TomographyError(
                f"{backend} failed the bit-order check: {prepared} was prepared and {read} was "
                f"read, so its bits are {'reversed' if mirrored else 'mixed up or misread'}. "
                "No further job was submitted. Update the backend's SDK or choose other qubits, "
                "and check again with a new journal."
            )
