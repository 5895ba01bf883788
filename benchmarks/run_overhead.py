"""What `run` costs outside the simulator, against building the same circuits by hand.

By hand means the framework's ordinary calls, gate by gate, from a ready list of gates. Our time is
all of `run` but the framework's call to its simulator, so it also holds reading the results and
making the dataset. Times are processor times, and each figure is the median of several
rounds, in which the two sides take turns.
"""

import argparse
import gc
import statistics
import time
from unittest import mock

import cirq
import pennylane as qml
from braket.circuits import Circuit
from braket.devices import LocalSimulator
from qiskit import QuantumCircuit
from qiskit_aer.backends.aerbackend import AerBackend

import shallowtomo as st

TARGET = 1.5


def with_qiskit(n, preparation, tails):
    def add(circuit, gates):
        for name, qubits in gates:
            getattr(circuit, name)(*qubits)
        return circuit

    start, circuits = add(QuantumCircuit(n, n), preparation), []
    for tail in tails:
        circuit = start.copy()
        circuit.barrier()
        add(circuit, tail).measure(range(n), range(n))
        circuits.append(circuit)
    return start, circuits


def with_cirq(n, preparation, tails):
    line = cirq.LineQubit.range(n)
    kinds = {name.lower(): getattr(cirq, name) for name in ("H", "S", "T", "X", "Y", "Z", "CZ")}
    kinds["sdg"] = cirq.S**-1

    def circuit(gates):
        return cirq.Circuit(kinds[name](*(line[q] for q in qubits)) for name, qubits in gates)

    start, end = circuit(preparation), cirq.Circuit(cirq.measure(*line, key="m"))
    return start, [start + circuit(tail) + end for tail in tails]


def with_braket(n, preparation, tails):
    def circuit(gates):
        made = Circuit()
        for name, qubits in gates:
            getattr(made, "si" if name == "sdg" else name)(*qubits)
        return made

    return circuit(preparation), [circuit(preparation + t).measure(range(n)) for t in tails]


def with_pennylane(n, preparation, tails):
    kinds = {name.lower(): getattr(qml, name) for name in ("H", "S", "T", "X", "Y", "Z", "CZ")}
    kinds["sdg"] = lambda wires: qml.adjoint(qml.S(wires))

    def operations(gates):
        return [kinds[name](wires=qubits) for name, qubits in gates]

    start, end = [*operations(preparation), qml.Barrier(range(n))], [qml.counts(wires=range(n))]
    tapes = [qml.tape.QuantumScript(start + operations(tail), end, shots=100) for tail in tails]
    return qml.tape.QuantumScript(start), tapes


FRAMEWORKS = {
    "qiskit": (with_qiskit, AerBackend, "run"),
    "cirq": (with_cirq, cirq.Simulator, "run_sweep"),
    "braket": (with_braket, LocalSimulator, "run"),
    "pennylane": (with_pennylane, qml, "execute"),
}


def timed(work):
    """The collector is paused, or the simulator's garbage would be charged to whoever is next."""
    gc.collect()
    gc.disable()
    try:
        start = time.process_time()
        work()
        return time.process_time() - start
    finally:
        gc.enable()


def outside_the_simulator(work, owner, name):
    """The simulator runs once, and its results are replayed at no cost in the timed rounds."""
    simulate, results = getattr(owner, name), []

    def record(*arguments, **options):
        results.append(simulate(*arguments, **options))
        if owner is AerBackend:
            results[-1].result()  # Aer works on another thread.
        return results[-1]

    with mock.patch.object(owner, name, record):
        work()

    def one_round():
        recorded = iter(results)

        def replay(*_, **__):
            return next(recorded)

        with mock.patch.object(owner, name, replay):
            return timed(work)

    return one_round


def compare(framework, plan, rounds):
    by_hand, owner, name = FRAMEWORKS[framework]
    n = plan.num_qubits
    preparation = [(gate, (q,)) for q in range(n) for gate in "ht"]
    preparation += [("cz", (q, q + 1)) for q in range(n - 1)]
    tails = [list(setting.gates) for setting in plan]
    circuit, _ = by_hand(n, preparation, [])
    ours = outside_the_simulator(lambda: st.run(plan, circuit, seed=1), owner, name)
    times = [(ours(), timed(lambda: by_hand(n, preparation, tails))) for _ in range(rounds)]
    rows = [(first, second, first / second) for first, second in times]
    return map(statistics.median, zip(*rows, strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frameworks", nargs="*", default=list(FRAMEWORKS))
    parser.add_argument("--rounds", type=int, default=15)
    arguments = parser.parse_args()
    plans = {
        "brickwork, n = 6, 300 settings": st.brickwork_plan(6, 2, 300, shots=100, seed=1),
        "Pauli, n = 5, 243 settings": st.pauli_plan(5, shots=100),
        "MUB, n = 4, 25 settings": st.mub_plan(4, 2, shots=4000),
    }
    print("| Framework | Plan | Ours, ms | By hand, ms | Ratio |\n|---|---|---|---|---|")
    for framework in arguments.frameworks:
        for label, plan in plans.items():
            ours, theirs, factor = compare(framework, plan, arguments.rounds)
            ratio = f"{factor:.2f}{' (over)' * (factor > TARGET)}"
            print(f"| {framework} | {label} | {ours * 1e3:.1f} | {theirs * 1e3:.1f} | {ratio} |")


if __name__ == "__main__":
    main()
