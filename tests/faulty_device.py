"""A Cirq sampler with any channel after each CZ and any readout, by dense density matrices."""

import functools

import cirq
import numpy as np
from scipy.linalg import expm

from oracles import pauli_labels, pauli_matrix

PAULIS = np.array([pauli_matrix(label) for label in pauli_labels(2)])
CZ = np.diag([1, 1, 1, -1])


def superoperator(kraus):
    return sum(np.kron(k, k.conj()) for k in kraus)


def depolarising(chance):
    return (1 - chance) * np.eye(16) + chance * superoperator(PAULIS / 4)


def miscalibrated(pair):
    """Stray phases on both qubits and on the pair, and a little depolarising noise."""
    return depolarising(0.003) @ superoperator([np.diag(np.exp([0, 0.1j, 0.1j, 0.35j]))])


def uneven(pair):
    """A rotation about a random axis of each pair's own, and unequal damping of its qubits."""
    rng = np.random.default_rng(pair)
    rotation = expm(-0.5j * np.tensordot(rng.normal(0, 0.05, 15), PAULIS[1:], 1))
    first, second = (cirq.kraus(cirq.amplitude_damp(g)) for g in rng.uniform(0.005, 0.03, 2))
    return superoperator([np.kron(a, b) @ rotation for a in first for b in second])


def flips(n):
    rates = [[[1 - a, 3 * a], [a, 1 - 3 * a]] for a in np.linspace(0.008, 0.012, n)]
    return functools.reduce(np.kron, np.array(rates))


def crosstalk(n):
    """Neighbours flip together, and an excited qubit pulls its right neighbour towards 1."""
    link = 0.99 * np.eye(4) + 0.01 * np.eye(4)[::-1]
    link[2:, 2] += [-0.025, 0.025]
    matrix = flips(n)
    for q in range(n - 1):
        matrix = np.kron(np.kron(np.eye(2**q), link), np.eye(2 ** (n - q - 2))) @ matrix
    return matrix


DEVICES = {
    "miscalibrated": (miscalibrated, flips),
    "uneven": (uneven, flips),
    "crosstalk": (uneven, crosstalk),
    "depolarising": (lambda pair: depolarising(0.01), flips),
}


class FaultyDevice(cirq.Sampler):
    """Gates other than CZ are perfect. The probabilities of each circuit are worked out once."""

    def __init__(self, n, gate_error, readout, seed=0):
        self.n, self.gate_error, self.readout = n, gate_error, readout(n)
        self.rng, self.maps, self.known = np.random.default_rng(seed), {}, {}

    def state(self, operations, start=None):
        n = self.n
        rho = np.diag(np.eye(2**n)[0]) if start is None else start
        for op in operations:
            sites = [q.x for q in op.qubits]
            if op not in self.maps:
                self.maps[op] = superoperator(cirq.kraus(op))
                if op.gate == cirq.CZ:
                    self.maps[op] = self.gate_error(tuple(sites)) @ self.maps[op]
            axes = sites + [n + q for q in sites]
            moved = np.moveaxis(rho.reshape((2,) * 2 * n), axes, range(len(axes)))
            moved = (self.maps[op] @ moved.reshape(2 ** len(axes), -1)).reshape(moved.shape)
            rho = np.moveaxis(moved, range(len(axes)), axes)
        return rho.reshape(2**n, 2**n)

    def chances(self, operations, start=None):
        read = np.maximum(self.readout @ self.state(operations, start).diagonal().real, 0)
        return read / read.sum()

    def table(self, plan, state=None):
        """The probabilities of a plan's settings, with no run."""
        named = {"h": cirq.H, "s": cirq.S, "sdg": cirq.S**-1, "cz": cirq.CZ}
        named |= {"x": cirq.X, "y": cirq.Y, "z": cirq.Z}
        circuits = (
            [named[name](*map(cirq.LineQubit, sorted(qubits))) for name, qubits in setting.gates]
            for setting in plan
        )
        return np.array([self.chances(circuit, state) for circuit in circuits])

    def run_sweep(self, program, params, repetitions=1):
        results = []
        for resolver in cirq.to_resolvers(params):
            operations = list(cirq.resolve_parameters(program, resolver).all_operations())
            gates = tuple(op for op in operations if not cirq.is_measurement(op))
            if gates not in self.known:
                self.known[gates] = self.chances(gates)
            counts = self.rng.multinomial(repetitions, self.known[gates])
            bits = (np.arange(2**self.n)[:, None] >> np.arange(self.n)[::-1] & 1).astype(np.int8)
            rows = np.repeat(bits, counts, axis=0)
            reads = {
                op.gate.key: rows[:, [q.x for q in op.qubits]]
                for op in filter(cirq.is_measurement, operations)
            }
            results.append(cirq.ResultDict(params=resolver, measurements=reads))
        return results
