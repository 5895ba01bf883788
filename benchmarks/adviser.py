"""Check the adviser's predictions and choices against simulation.

    python benchmarks/adviser.py

For each size and kind of state, every candidate for one target error is simulated and
reconstructed. The error falls as 1/√T there, so a candidate's true cost of reaching the target is
its shots times (simulated error / target)². With --noise, the bias that is predicted for gate and
readout errors is checked on Aer instead.
"""

import argparse
import warnings

import numpy as np

import shallowtomo as st

TARGET = 0.1
# An error that comes from p parameters scatters by about 1/√(2p), so small states need more trials.
PARAMETERS_IN_ALL = 6000


def random_factor(num_qubits, rank, rng):
    factor = rng.normal(size=(2**num_qubits, rank, 2)) @ [1, 1j]
    return factor / np.linalg.norm(factor)


def distance(result, factor):
    return np.abs(np.linalg.eigvalsh(result.density_matrix - factor @ factor.conj().T)).sum()


def simulated_error(candidate, rank):
    d, rng = 2**candidate.num_qubits, np.random.default_rng(1)
    plan, errors = candidate.plan(seed=1), []
    for trial in range(-(-PARAMETERS_IN_ALL // (d * min(2 * (rank or d), d)))):
        factor = random_factor(plan.num_qubits, rank or d, np.random.default_rng([2, trial]))
        data = st.simulate(plan, factor @ factor.conj().T, seed=rng)
        errors.append(distance(st.reconstruct(data, rank=rank), factor))
    return np.mean(errors)


def check_choices(sizes):
    print(" n  rank  choice       predicted  simulated  all ratios    cost / best")
    passed = True
    for n in sizes:
        for rank in (1, 4, None):
            advice = st.recommend_plan(n, error=TARGET, rank=rank)
            candidates = advice.choice, *advice.alternatives
            errors = np.array([simulated_error(candidate, rank) for candidate in candidates])
            ratios = [candidate.error for candidate in candidates] / errors
            costs = [candidate.shots for candidate in candidates] * errors**2
            passed &= np.abs(ratios - 1).max() <= 0.25 and costs[0] <= 1.25 * costs.min()
            print(
                f"{n:>2}  {rank or 'any':>4}  {advice.kind + f', k = {advice.block_size}':<13}"
                f"{advice.choice.error:>9.4f}{errors[0]:>11.4f}  "
                f"{ratios.min():.2f} to {ratios.max():.2f}{costs[0] / costs.min():>13.2f}",
                flush=True,
            )
    return passed


def check_noise(gate_error=0.01, readout_error=0.01):
    """Pure states, for which the bias is largest, fitted with no rank."""
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator, noise

    # The fit rightly notices that gate errors leave counts which no state explains.
    warnings.filterwarnings("ignore", "No single state", st.TomographyWarning)
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(gate_error, 2), "cz")
    kept = 1 - readout_error
    model.add_all_qubit_readout_error([[kept, readout_error], [readout_error, kept]])
    backend = AerSimulator(method="density_matrix", noise_model=model)
    print(" n  plan         predicted bias  simulated error")
    passed = True
    for n in (3, 4):
        advice = st.recommend_plan(
            n, shots=10**6, gate_error=gate_error, readout_error=readout_error, twirled=True
        )
        preparation = QuantumCircuit(n)
        factor = random_factor(n, 1, np.random.default_rng(n))
        unitary = np.linalg.qr(np.hstack([factor, np.eye(2**n)[:, 1:]]))[0]
        preparation.unitary(unitary, range(n)[::-1])  # One gate, which has no noise of its own.
        for candidate in (advice.choice, *advice.alternatives):
            data = st.run(candidate.plan(seed=1), preparation, backend, seed=1)
            error = distance(st.reconstruct(data), factor)
            passed &= abs(candidate.bias / error - 1) <= 0.25
            name = f"{candidate.kind}, k = {candidate.block_size}"
            print(f"{n:>2}  {name:<17}{candidate.bias:>10.3f}{error:>17.3f}", flush=True)
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--qubits", type=int, nargs="+", default=range(3, 9))
    parser.add_argument("--noise", action="store_true")
    options = parser.parse_args()
    if not (check_noise() if options.noise else check_choices(options.qubits)):
        raise SystemExit("A prediction is off by more than 25%, or a choice costs over 1.25×.")


if __name__ == "__main__":
    main()
