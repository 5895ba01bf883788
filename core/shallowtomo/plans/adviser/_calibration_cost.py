"""What a calibration takes: its shots, and the circuits that they support."""

MIRRORS = 12  # Of each of two lengths. Enough for their scatter to give an error bar.
FEWEST_SEQUENCES = 16  # Fewer cannot settle even a channel's 15 angles beside a test of them.
PERIOD = 4  # Bitstrings of this period show each pair under every state of its two neighbours.
LEAST_DEFAULT_SHOTS = 10_000  # A readout error of 2% is then known to a tenth.
_MOST_SEQUENCES = 168  # With the mirrors, they give 576 numbers for a channel's 240.
_SHOTS_PER_SEQUENCE = 1000  # So that fees for circuits do not outgrow the price of the shots.


def default_calibration_shots(planned: int) -> int:
    return max(planned // 2, LEAST_DEFAULT_SHOTS)


def sequences_for(shots: int, rounds: int) -> int:
    """The unmirrored sequences for each round of pairs that run side by side."""
    return min(shots // (_SHOTS_PER_SEQUENCE * max(rounds, 1)), _MOST_SEQUENCES)


def supports_channels(shots: int, rounds: int) -> bool:
    """Whether so many shots can learn more than flips and depolarising rates."""
    return sequences_for(shots, max(rounds, 2)) >= FEWEST_SEQUENCES


def calibration_circuits(shots: int, rounds: int, num_qubits: int) -> int:
    if not supports_channels(shots, rounds):
        return 4 + 2 * MIRRORS * rounds
    return (2 << min(PERIOD, num_qubits)) + (2 * MIRRORS + sequences_for(shots, rounds)) * rounds
