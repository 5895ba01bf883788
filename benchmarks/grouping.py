"""The variance of a molecule's energy under observable_plan, and under qubit-wise grouping.

Every figure is exact, for the ground state, and is the variance times the total of the shots. The
rivals read each term from its own group, with the shots spread in three ways.
"""

import itertools

import numpy as np
import pennylane as qml
from qiskit.quantum_info import SparsePauliOp

import shallowtomo as st

SHOTS = 10**6
MOLECULES = {"H2": 2, "H4": 4}  # Chains with 1.4 bohr between atoms, in STO-3G.


def variance(terms, state):
    """Of one shot of a sum of Paulis that are measured together."""
    operator = SparsePauliOp(list(terms), list(terms.values())).to_matrix(sparse=True)
    image = operator @ state
    return max(np.vdot(image, image).real - np.vdot(state, image).real ** 2, 0.0)


def ours(terms, state):
    plan = st.observable_plan(terms, SHOTS)
    axes = np.array([[pauli.strip("+I") for pauli in setting.paulis] for setting in plan])
    letters = np.array([list(label) for label in terms])[:, None]
    covers = ((letters == axes) | (letters == "I")).all(axis=2)
    each = dict(zip(terms, np.array([*terms.values()]) / (covers @ plan.shots), strict=True))
    parts = (dict(itertools.compress(each.items(), column)) for column in covers.T)
    exact = plan.shots @ [variance(part, state) for part in parts]
    reported = st.expectation(st.simulate(plan, state, seed=1), terms).stderr ** 2
    return len(plan), SHOTS * exact, SHOTS * reported


def rival(groups, terms, state):
    variances = np.array([variance({label: terms[label] for label in g}, state) for g in groups])
    sizes = [np.abs([terms[label] for label in group]) for group in groups]
    shares = (np.array([np.linalg.norm(each, norm) for each in sizes]) for norm in (1, 2))
    return [(variances / share).sum() * share.sum() for share in (np.ones(len(groups)), *shares)]


def main():
    for name, atoms in MOLECULES.items():
        places = np.outer(np.arange(atoms), [0, 0, 1.4])
        hamiltonian, n = qml.qchem.molecular_hamiltonian(qml.qchem.Molecule(["H"] * atoms, places))
        words = {word: weight.real for word, weight in hamiltonian.pauli_rep.items() if word}
        labels = ["".join(word.get(qubit, "I") for qubit in range(n)) for word in words]
        terms = dict(zip(labels, map(float, words.values()), strict=True))
        operator = SparsePauliOp(labels, [*terms.values()])
        state = np.linalg.eigh(operator.to_matrix())[1][:, 0]
        indices = qml.pauli.compute_partition_indices([word.operation() for word in words], "qwc")
        groupings = {
            "PennyLane": [[labels[index] for index in group] for group in indices],
            "Qiskit": [group.paulis.to_labels() for group in operator.group_commuting(True)],
        }
        settings, exact, reported = ours(terms, state)
        print(f"{name}: {n} qubits, {len(terms)} terms")
        print(
            f"  {'ours':<10}{settings:>4} settings  {exact:.3f} (reported by a run: {reported:.3f})"
        )
        for tool, groups in groupings.items():
            even, by_sum, by_root = rival(groups, terms, state)
            print(
                f"  {tool:<10}{len(groups):>4} settings  even {even:.3f}, by sum of weights "
                f"{by_sum:.3f}, by their root sum of squares {by_root:.3f}"
            )


if __name__ == "__main__":
    main()
