"""1,000 local expectations from one-shot rows of 50 qubits, against PennyLane's ClassicalShadow.

PennyLane is timed on a few of the observables, in its faster way of the two (one at a time, or as
a list), and scaled. Our time includes laying out the columns. Times are CPU seconds.

    python benchmarks/expectations.py [--rows 1000000] [--ions]
"""

import argparse
import functools
import time
import tracemalloc

import numpy as np

import shallowtomo as st

QUBITS, OBSERVABLES, FOR_PENNYLANE = 50, 1000, 4


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def local_labels(rng):
    """Paulis on one to three neighbouring qubits."""
    for _ in range(OBSERVABLES):
        letters = "".join(rng.choice(list("XYZ"), rng.integers(1, 4)))
        start = rng.integers(QUBITS - len(letters) + 1)
        yield ("I" * start + letters).ljust(QUBITS, "I")


def rows_of_a_product_state(rows, rng):
    blochs = rng.normal(size=(QUBITS, 3))
    blochs /= np.linalg.norm(blochs, axis=1, keepdims=True)
    recipes = rng.integers(3, size=(rows, QUBITS), dtype=np.int8)
    bits = np.empty_like(recipes)
    for q, bloch in enumerate(blochs):
        bits[:, q] = rng.random(rows) > (1 + bloch[recipes[:, q]]) / 2
    return recipes, bits


def against_pennylane(rows):
    import pennylane as qml

    rng = np.random.default_rng(1)
    labels = list(local_labels(rng))
    recipes, bits = rows_of_a_product_state(rows, rng)
    data = st.Dataset.from_shots(recipes, bits, bit_order="q0-first", random=True)
    st.expectation(st.Dataset.from_pauli_counts({"Z": {"0": 2}}, bit_order="q0-first"), "Z")
    ours, seconds = timed(lambda: [st.expectation(data, label) for label in labels])
    fresh = st.Dataset.from_shots(recipes, bits, bit_order="q0-first", random=True)
    tracemalloc.start()
    _, summed = timed(lambda: st.expectation(fresh, dict.fromkeys(labels, 1.0)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{rows:,} rows: {seconds:.1f} s; as one sum {summed:.1f} s and {peak / 1e6:.0f} MB")
    shadow = qml.ClassicalShadow(bits, recipes)
    words = [qml.pauli.string_to_pauli_word(label) for label in labels[:FOR_PENNYLANE]]
    theirs, apart = timed(lambda: [float(shadow.expval(word, k=1)) for word in words])
    _, together = timed(lambda: shadow.expval(words, k=1))
    scaled = min(apart, together) * OBSERVABLES / FOR_PENNYLANE
    gap = max(abs(a.value - b) for a, b in zip(ours, theirs, strict=False))
    print(
        f"PennyLane: {scaled:.0f} s, {scaled / seconds:.0f} times as long; values within {gap:.3f}"
    )


def ten_ions():
    """Five random pairs under 500 Haar settings of 150 shots."""
    pairs = np.random.default_rng(1).normal(size=(5, 4, 2)) @ [1, 1j]
    state = functools.reduce(np.kron, pairs / np.linalg.norm(pairs, axis=1, keepdims=True))
    plan = st.random_local_plan(10, settings=500, shots=150, ensemble="haar", seed=1)
    a, b = (st.simulate(plan, state, seed=seed) for seed in (1, 2))
    for name, work in {
        "fidelity": lambda: st.fidelity(a, state),
        "purity": lambda: st.purity(a),
        "purity by shadows": lambda: st.purity(a, estimator="shadow"),
        "purity of four": lambda: st.purity(a, qubits=range(4)),
        "cross-fidelity": lambda: st.cross_fidelity(a, b),
    }.items():
        found, seconds = timed(work)
        print(f"{name:<20}{found:.3f}{seconds:8.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--ions", action="store_true", help="ten qubits under 500 Haar settings")
    arguments = parser.parse_args()
    ten_ions() if arguments.ions else against_pennylane(arguments.rows)
