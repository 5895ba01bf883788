"""Reproduce the numerical figure of Cho and Kim's paper on shallow-depth tomography.

    python examples/paper_figure.py

It prints the mean errors and draws both panels in paper_figure.png. It needs matplotlib.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import shallowtomo as st


def random_state(num_qubits, rank, rng):
    factor = rng.normal(size=(2**num_qubits, rank, 2)) @ [1, 1j]
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def error(plan, state, rng, method, rank=None):
    result = st.reconstruct(st.simulate(plan, state, seed=rng), method, rank)
    return np.abs(np.linalg.eigvalsh(result.density_matrix - state)).sum()


def low_rank_trial(n, settings, totals, rng):
    """Panel (a): random settings, and the estimate projected to the state's rank."""
    ensembles = {
        "brickwork, k = 2": st.brickwork_plan(n, 2, settings, boundary="periodic", seed=rng),
        f"global, k = {n}": st.block_plan(n, n, settings, seed=rng),
    }
    errors = {}
    for rank in (1, 2**n // 8):
        state = random_state(n, rank, rng)
        for name, plan in ensembles.items():
            plans = (plan.with_shots(total // settings) for total in totals)
            errors[f"r = {rank}, {name}"] = [error(p, state, rng, "projected", rank) for p in plans]
    return errors


def full_rank_trial(n, totals, rng):
    """Panel (b): every product of mutually unbiased bases, and the unbiased estimate."""
    state, errors = random_state(n, 2**n, rng), {}
    for size in (size for size in (1, 2, 4, 8) if size <= n):
        plan = st.mub_plan(n, size)
        plans = (plan.with_shots(round(total / len(plan))) for total in totals)
        errors[f"k = {size}"] = [error(p, state, rng, "linear") for p in plans]
    return errors


def show(axes, title, totals, trials):
    print(f"\n{title}\n{'total shots':<26}" + "".join(f"{total:>9.0e}" for total in totals))
    for name, marker in zip(trials[0], "os^D", strict=False):
        errors = np.array([trial[name] for trial in trials])
        mean, spread = errors.mean(axis=0), errors.std(axis=0, ddof=1)
        print(f"{name:<26}" + "".join(f"{value:>#9.3g}" for value in mean))
        axes.loglog(totals, mean, marker=marker, markersize=4, label=name)
        axes.fill_between(totals, mean - spread, mean + spread, alpha=0.25)
    axes.set(title=title, xlabel="total shots $T$", ylabel=r"error $\|\hat\rho - \rho\|_1$")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="4 qubits and 2 trials, not 8 and 10")
    parser.add_argument("--output", type=Path, default="paper_figure.png")
    options = parser.parse_args()
    n, settings, trials = (4, 400, 2) if options.quick else (8, 4000, 10)
    # Random settings now and then miss a Pauli or two. That is part of the error that we plot.
    warnings.filterwarnings("ignore", ".* Paulis were never measured", st.TomographyWarning)
    rng = np.random.default_rng(1)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

    totals = [10**power for power in range(5, 9)]
    results = [low_rank_trial(n, settings, totals, rng) for _ in range(trials)]
    show(left, f"(a) Rank r, {n} qubits, {settings} random settings", totals, results)

    totals = [10**power for power in range(7, 11)]
    results = [full_rank_trial(n, totals, rng) for _ in range(trials)]
    show(right, f"(b) Full rank, {n} qubits, block MUBs", totals, results)

    figure.savefig(options.output, dpi=130)
    print(f"\nWrote {options.output}")


if __name__ == "__main__":
    main()
