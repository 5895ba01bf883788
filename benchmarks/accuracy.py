"""The error of each method on simulated counts, as the trace norm of its distance to the truth.

    python benchmarks/accuracy.py [--trials 10 | --effort]

It uses the dense references of the tests, and so needs the `dev` extra.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import shallowtomo as st

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from oracles import (
    depolarised_qubits,
    kinds_of_state,
    projector,
    random_state,
    random_vector,
    trace_norm,
)


def error(data, state, method, rank=None):
    return trace_norm(st.reconstruct(data, method, rank).density_matrix - state)


def table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for name, values in rows:
        print(f"| {name} | {' | '.join(f'{value:#.3g}' for value in values)} |", flush=True)


def kinds(plan, trials):
    errors = {}
    for seed in range(trials):
        for kind, state in kinds_of_state(plan.num_qubits, seed).items():
            data = st.simulate(plan, state, seed=seed)
            row = [error(data, state, method) for method in ("projected", "mle", "auto")]
            errors.setdefault(kind, []).append(row)
    return [(kind, np.mean(rows, axis=0)) for kind, rows in errors.items()]


def pure_states(trials):
    for power in range(5, 9):
        errors = []
        for seed in range(trials):
            plan = st.brickwork_plan(8, 2, 4000, 10**power // 4000, boundary="periodic", seed=seed)
            vector = random_vector(8, seed)
            data = st.simulate(plan, vector, seed=seed)
            methods = [("projected", 1), ("lstsq", 1), ("mle", 1), ("auto", None)]
            errors.append([error(data, projector(vector), *method) for method in methods])
        yield f"{10**power:,}", [*np.mean(errors, axis=0), 2 * np.sqrt(255 / 10**power)]


def full_rank_states():
    state = random_state(8, 256, 1)
    for k in (1, 2, 4, 8):
        plan = st.mub_plan(8, block_size=k, shots=round(1e8 / (2**k + 1) ** (8 // k)))
        data = st.simulate(plan, state, seed=1)
        yield f"{k}", [error(data, state, method) for method in ("linear", "projected", "auto")]


def false_alarms(trials):
    plans = [
        st.pauli_plan(2, shots=20),
        st.pauli_plan(4, shots=5000),
        st.mub_plan(5, block_size=3, shots=300),
        st.brickwork_plan(4, block_size=2, settings=2000, shots=2, seed=1),
    ]
    p_values = np.array(
        [
            st.reconstruct(st.simulate(plan, state, seed=seed), "mle").goodness_of_fit.p_value
            for plan in plans
            for seed in range(10 * trials)
            for state in kinds_of_state(plan.num_qubits, seed).values()
        ]
    )
    print(
        f"\nOf {len(p_values):,} fits of honest counts, {np.mean(p_values < 0.05):.1%} had a "
        f"p-value below 0.05, and {np.sum(p_values < 1e-4)} raised the warning."
    )


def effort():
    """What each route of "auto" costs, with 4 · 2ⁿ shots in each setting."""
    print("| Qubits | State | Route | CPU time |\n|---|---|---|---|")
    for n, block_size in [(7, 4), (11, 4), (12, 4)]:
        d, plan = 2**n, st.mub_plan(n, block_size, shots=4 * 2**n)
        pure, order = projector(random_vector(n, 1)), np.random.default_rng(1).permutation(d)
        for name, state in [
            ("5% depolarised", 0.95 * pure + 0.05 * np.eye(d) / d),
            ("2% depolarised on each qubit", local := depolarised_qubits(pure, 0.02)),
            ("The same, then spread by a permutation", local[np.ix_(order, order)]),
        ]:
            data, start = st.simulate(plan, state, seed=1), time.process_time()
            route = st.reconstruct(data).method
            if n > 7:  # The first size only loads the kernels.
                seconds = time.process_time() - start
                print(f'| {n} | {name} | `"{route}"` | {seconds:.3g} s |', flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10, help="random states for each mean")
    parser.add_argument("--effort", action="store_true", help='the time of "auto" on mixed states')
    arguments = parser.parse_args()
    trials = arguments.trials
    warnings.simplefilter("ignore", st.TomographyWarning)
    if arguments.effort:
        effort()
        return
    methods = ["State", '"projected"', '"mle"', '"auto"']
    for title, plan, states in [
        ("n = 5, Pauli settings, 1000 shots each", st.pauli_plan(5, 1000), trials),
        ("n = 7, MUB k = 4, 10,000 shots each", st.mub_plan(7, 4, 10_000), 1 + trials // 4),
    ]:
        table(f"{title}; means of {states}", methods, kinds(plan, states))
    table(
        f"n = 8, pure, periodic brickwork k = 2, 4000 settings; means of {trials}",
        ["Shots T", '"projected", rank 1', '"lstsq", rank 1', '"mle", rank 1', '"auto"', "Limit"],
        pure_states(trials),
    )
    header = ["Block size", '"linear"', '"projected"', '"auto"']
    table("n = 8, one state of full rank, MUB, 10⁸ shots", header, full_rank_states())
    false_alarms(trials)


if __name__ == "__main__":
    main()
