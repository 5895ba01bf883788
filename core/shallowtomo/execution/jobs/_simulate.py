"""The built-in sampler: counts from a known state, with no framework."""

import numpy as np

from shallowtomo._arrays import Ints, Reals
from shallowtomo._checks import Seed, random_stream, show
from shallowtomo._errors import InputError
from shallowtomo._limits import require_dense, require_memory
from shallowtomo._version import __version__
from shallowtomo.data import Dataset, Histograms, from_entries, from_table, origin_in, stack
from shallowtomo.estimators.noise import ideal_model
from shallowtomo.estimators.processes import as_channel, process_table
from shallowtomo.estimators.transforms import to_coefficients
from shallowtomo.plans import Plan
from shallowtomo.targets import as_state

# Below this, a probability is the rounding error of one that is exactly zero.
_IMPOSSIBLE = 1e-16


def simulate(plan: Plan, state: object, seed: Seed = None, *, exact: bool = False) -> Dataset:
    """Measure a known state as `plan` says, with shot noise and no other error.

    `state` is a vector or a density matrix with qubit 0 most significant, or any framework's state
    or unitary circuit. For a `process_plan` it is a unitary, Kraus operators, or any framework's
    channel, gate or circuit. With `exact`, each count is its probability times the shots.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.pauli_plan(2, shots=100), [0, 1, 0, 0], seed=1)
    >>> data.counts(8)
    {'01': 100}
    """
    if not isinstance(plan, Plan):
        raise InputError(f"simulate takes a Plan first, then the state, got {show(plan)}.")
    n = plan.num_qubits
    remedy = "Use fewer qubits, or run the plan on a framework's simulator."
    require_dense(n, "The built-in sampler", remedy)
    entropy = int(random_stream(seed).integers(1 << 63))

    def visit(span: slice, rows: Reals) -> Histograms:
        rows[rows < _IMPOSSIBLE] = 0
        rows /= rows.sum(axis=1, keepdims=True)
        if exact:
            return from_table(rows * plan.shots[span, None])
        return _sample(rows, plan.shots[span], np.random.default_rng([entropy, span.start]))

    if plan.kind == "process":
        parts = [visit(slice(0, len(plan)), process_table(plan, as_channel(state, plan)))]
    else:
        known = as_state(state)
        if len(known) != 1 << n:
            raise InputError(
                f"The plan measures {n} qubits, but the state has {len(known).bit_length() - 1}."
            )
        table = len(plan) * 2.0**n
        counts = 8 * table if exact else min(4 * table, 12.0 * plan.total_shots)
        require_memory(16 * 4.0**n + 2 * counts, f"Simulating {len(plan):,} settings", remedy)
        parts = ideal_model(plan).sweep(to_coefficients(known), visit)
    provenance = {
        "framework": "builtin",
        "backend": "builtin",
        "exact": bool(exact),
        "seed": int(seed) if isinstance(seed, int | np.integer) else None,
        "versions": {"shallowtomo": __version__, "numpy": np.__version__},
    }
    return Dataset(plan, stack(parts), provenance, origin_in(provenance, n))


def _sample(probabilities: Reals, shots: Ints, stream: np.random.Generator) -> Histograms:
    """Draw shot by shot where shots are few, and a count per outcome where they are many."""
    settings, d = probabilities.shape
    if 4 * shots.sum(dtype=float) > probabilities.size:
        return from_table(stream.multinomial(shots, probabilities))
    edges = np.cumsum(probabilities)
    ends = edges[d - 1 :: d]
    owners = np.repeat(np.arange(settings), shots)
    starts = np.concatenate([[0], ends[:-1]])[owners]
    draws = np.minimum(starts + stream.random(len(owners)), np.nextafter(ends, 0)[owners])
    outcomes = np.searchsorted(edges, draws, side="right") - owners * d
    ones = np.ones(len(owners), dtype=np.int64)
    return from_entries(d.bit_length() - 1, settings, owners, outcomes.astype(np.uint64), ones)
