"""How often `compare` is right about simulated devices whose states are known exactly.

Each trial draws new shots, and new settings where the plan is random. It takes about a minute.
"""

import argparse
import functools
import itertools

import numpy as np

import shallowtomo as st

QUBITS = 4
PLANS = {
    "MUB, k = 2, 100,000 shots": lambda device, stream: st.mub_plan(QUBITS, 2, shots=4000),
    "MUB, k = 2, 10,000 shots": lambda device, stream: st.mub_plan(QUBITS, 2, shots=400),
    "A different plan on each, 100,000 shots": lambda device, stream: [
        lambda: st.pauli_plan(QUBITS, shots=1235),
        lambda: st.mub_plan(QUBITS, 4, shots=5882),
        lambda: st.block_plan(QUBITS, 2, settings=500, shots=200, seed=stream),
        lambda: st.brickwork_plan(QUBITS, 2, settings=500, shots=200, seed=stream),
    ][device](),
}


def on_each_qubit(state, kraus):
    for qubit in range(QUBITS):
        sides = np.eye(2**qubit), np.eye(2 ** (QUBITS - 1 - qubit))
        wide = [functools.reduce(np.kron, [sides[0], each, sides[1]]) for each in kraus]
        state = sum(each @ state @ each.conj().T for each in wide)
    return state


def devices(target):
    pure = np.outer(target, target.conj())
    damping = [np.diag([1, np.sqrt(0.96)]), np.array([[0, 0.2], [0, 0]])]
    dephasing = [np.sqrt(0.96) * np.eye(2), 0.2 * np.diag([1, -1])]
    return {
        "3% depolarised": 0.97 * pure + 0.03 * np.eye(len(pure)) / len(pure),
        "4% damping on each qubit": on_each_qubit(pure, damping),
        "4% phase flips on each qubit": on_each_qubit(pure, dephasing),
        "each qubit turned by 0.5": on_each_qubit(pure, [np.diag([1, np.exp(0.5j)])]),
    }


def trace(a, b):
    return np.vdot(a, b).real


def covers(estimate, truth):
    low, high = estimate.interval(0.95)
    return low <= truth <= high


def trial(states, target, make_plan, stream):
    plans = [make_plan(index, stream) for index in range(len(states))]
    data = {
        name: st.simulate(p, states[name], stream) for name, p in zip(states, plans, strict=True)
    }
    scores = st.compare(data, target).raw
    truth = {name: trace(target, state @ target) for name, state in states.items()}
    tests = [test for test in scores.differences if test.quantity == "fidelity"]
    cross = [
        covers(scores.cross_fidelity[a, b], trace(x, y) / max(trace(x, x), trace(y, y)))
        for (a, x), (b, y) in itertools.combinations(states.items(), 2)
    ]
    first = next(iter(states.values()))
    twins = {str(index): st.simulate(plan, first, stream) for index, plan in enumerate(plans)}
    equal = st.compare(twins, target).raw
    return {
        "Ranked rightly": scores.names == sorted(truth, key=truth.get, reverse=True),
        "Significant, but the wrong way": any(
            test.significant and truth[test.higher] < truth[test.lower] for test in tests
        ),
        "Cross-fidelity covered": np.mean(cross),
        "Fidelity covered": np.mean([covers(scores.fidelity[name], truth[name]) for name in truth]),
        "Purity covered": np.mean(
            [covers(scores.purity[n], trace(x, x)) for n, x in states.items()]
        ),
        "Equal devices: cross-fidelity covered": np.mean(
            [covers(equal.cross_fidelity[pair], 1) for pair in itertools.combinations(twins, 2)]
        ),
        **{
            f"Equal devices: false alarm on {quantity}": any(
                test.significant for test in equal.differences if test.quantity == quantity
            )
            for quantity in ("fidelity", "purity")
        },
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    trials = parser.parse_args().trials
    stream = np.random.default_rng(1)
    target = stream.normal(size=(2**QUBITS, 2)) @ [1, 1j]
    target /= np.linalg.norm(target)
    states = devices(target)
    for name, state in states.items():
        print(f"{name}: fidelity {trace(target, state @ target):.3f}")
    columns = [
        [trial(states, target, make_plan, stream) for _ in range(trials)]
        for make_plan in PLANS.values()
    ]
    print(f"\n| Of {trials} trials | {' | '.join(PLANS)} |\n{'|---' * (len(PLANS) + 1)}|")
    for figure in columns[0][0]:
        shares = [f"{np.mean([each[figure] for each in column]):.1%}" for column in columns]
        print(f"| {figure} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
