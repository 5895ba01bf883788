"""Plans whose settings entangle the qubits within blocks."""

from collections.abc import Callable, Sequence

import numpy as np

from shallowtomo._checks import Seed, random_stream, whole_number
from shallowtomo._limits import format_count, require_memory
from shallowtomo._progress import progress
from shallowtomo.clifford import Circuits, mub_moves, to_circuits
from shallowtomo.plans._draws import draw
from shallowtomo.plans._ensemble import Ensemble
from shallowtomo.plans._partitions import block_ensemble, brickwork_ensemble
from shallowtomo.plans._pauli_plan import pauli_plan
from shallowtomo.plans._plan import Plan
from shallowtomo.plans._shots import Shots, shots_per_setting

_BATCH_BYTES = 1 << 23  # Bounds the temporaries of the synthesis.


def _bytes_per_setting(ensemble: Ensemble) -> int:
    """Gates, held twice while they are joined, and the measured Paulis."""
    gates = sum(len(block) * (len(block) + 1) for layer in ensemble.layers for block in layer)
    return 8 * gates + 16 * ensemble.num_qubits + 32


def _require_room(ensemble: Ensemble, settings: int, remedy: str) -> None:
    require_memory(
        settings * _bytes_per_setting(ensemble),
        f"A plan of {format_count(settings)} settings on {ensemble.num_qubits} qubits",
        remedy,
    )


def _in_batches(
    ensemble: Ensemble, settings: int, batch: Callable[[int, int], Circuits]
) -> Circuits:
    """All circuits, of which `batch(start, stop)` builds those from start to stop."""
    step = max(_BATCH_BYTES // _bytes_per_setting(ensemble), 1)
    parts = []
    with progress("Building circuits", settings) as advance:
        for start in range(0, settings, step):
            stop = min(start + step, settings)
            parts.append(batch(start, stop))
            advance(stop - start)
    return Circuits.concatenate(parts)


def mub_plan(
    num_qubits: int, block_size: int = 2, shots: Shots = 1000, *, connectivity: str = "line"
) -> Plan:
    """Every product of mutually unbiased bases of the blocks, with `shots` for each setting.

    A block of k qubits has 2^k + 1 bases. The last block is smaller if `block_size` does not divide
    `num_qubits`, and `block_size=1` gives `pauli_plan`. With `connectivity="line"` gates join only
    neighbouring qubits; with "all" they join any two of a block, and are fewer.

    >>> import shallowtomo as st
    >>> len(st.mub_plan(8, block_size=4, shots=1000)), len(st.mub_plan(5, block_size=2))
    (289, 75)
    """
    ensemble = block_ensemble("mub", num_qubits, block_size, connectivity)
    if ensemble.block_size == 1:
        return pauli_plan(num_qubits, shots)
    (layer,) = ensemble.layers
    shape = [2 ** len(block) + 1 for block in layer]
    settings = ensemble.unbiased_bases
    _require_room(
        ensemble, settings, "Sample settings instead, with block_plan(..., settings=...)."
    )
    planned = shots_per_setting(shots, settings)

    def batch(start: int, stop: int) -> Circuits:
        # The last block varies fastest, so consecutive settings measure nearby Paulis.
        choices = np.unravel_index(np.arange(start, stop), shape)
        blocks = [
            (block[0], mub_moves(len(block), ensemble.connectivity)[choice])
            for block, choice in zip(layer, choices, strict=True)
        ]
        return to_circuits(ensemble.num_qubits, blocks)

    return Plan(ensemble, _in_batches(ensemble, settings, batch), planned, design="complete")


def _sample_plan(ensemble: Ensemble, settings: int, shots: Shots, seed: Seed) -> Plan:
    """Independent, uniform draws from a random ensemble."""
    settings = whole_number("settings", settings, high=2**62)
    _require_room(ensemble, settings, "Use fewer settings, with more shots for each.")
    planned = shots_per_setting(shots, settings)
    rng = random_stream(seed)
    circuits = _in_batches(
        ensemble, settings, lambda start, stop: draw(ensemble, stop - start, rng)
    )
    recorded = None if seed is None or isinstance(seed, np.random.Generator) else int(seed)
    return Plan(ensemble, circuits, planned, recorded, "uniform")


def block_plan(
    num_qubits: int,
    block_size: int = 2,
    settings: int = 1000,
    shots: Shots = 100,
    seed: Seed = None,
    *,
    connectivity: str = "line",
) -> Plan:
    """Random settings, each with a uniform Clifford on every block, and `shots` for each.

    `block_size=num_qubits` is the global Clifford ensemble, and `block_size=1` samples Pauli
    settings. The last block is smaller if `block_size` does not divide `num_qubits`.

    >>> import shallowtomo as st
    >>> plan = st.block_plan(8, block_size=4, settings=4000, shots=25, seed=1)
    >>> plan.total_shots, round(1 / plan.shadow_eigenvalue("ZIIIIIII"))
    (100000, 17)
    """
    ensemble = block_ensemble("block", num_qubits, block_size, connectivity)
    return _sample_plan(ensemble, settings, shots, seed)


def brickwork_plan(
    num_qubits: int,
    block_size: int = 2,
    settings: int = 1000,
    shots: Shots = 100,
    boundary: str = "open",
    seed: Seed = None,
    *,
    split: str = "second",
    regions: int | Sequence[int] = 1,
    connectivity: str = "line",
) -> Plan:
    """Random settings of two layers of uniform Cliffords, shifted by half the even `block_size`.

    A "periodic" boundary closes the line into a ring, with gates between the last qubit and the
    first. At an "open" one, `split` names the layer that starts with half a block: "second" or
    "first". `regions` cuts an open line into parts that no gate joins: give their number, or the
    qubits in each. `shots` are for each setting. A circuit measures the basis that the two layers
    would, often with far fewer gates than they have.

    >>> import shallowtomo as st
    >>> plan = st.brickwork_plan(8, block_size=2, settings=400, boundary="periodic", seed=1)
    >>> round(plan.shadow_eigenvalue("ZIIIIIII"), 6)
    0.104
    """
    ensemble = brickwork_ensemble(num_qubits, block_size, boundary, split, regions, connectivity)
    return _sample_plan(ensemble, settings, shots, seed)
