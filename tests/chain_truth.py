"""Noisy circuits on a line, simulated exactly at any width, with none of the estimator's code.

A state is a list of real tensors (left, Pauli, right) whose product is Tr(ρP).
"""

import functools
from itertools import pairwise

import numpy as np
from scipy.stats import unitary_group

import shallowtomo as st
from shallowtomo.clifford._bitstrings import outcomes_of
from shallowtomo.clifford._gates import CZ, MATRICES
from shallowtomo.data._histograms import from_entries
from shallowtomo.hooks import Gate
from shallowtomo.plans._local_plan import local_unitaries
from shallowtomo.plans._plan import circuits_of, ensemble_of

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def basis(width):
    return functools.reduce(np.kron, [PAULIS] * width)


def brickwork(n, depth, seed):
    """Haar rotations of every qubit around `depth` layers of CZs."""
    rng = np.random.default_rng(seed)
    gates = []
    for layer in range(depth + 1):
        gates += [Gate(unitary_group.rvs(2, random_state=rng), (q,)) for q in range(n)]
        gates += [Gate.cz(q, q + 1) for q in range(layer % 2, n - 1, 2) if layer < depth]
    return gates


def ghz(n):
    h = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    return [Gate(h, (0,)), *(Gate(np.eye(4)[[0, 1, 3, 2]], pair) for pair in pairwise(range(n)))]


def transfer(kraus):
    paulis = basis(len(kraus[0]).bit_length() - 1)
    images = sum(k @ paulis @ k.conj().T for k in kraus)
    return np.einsum("pij,qji->pq", paulis, images).real / len(kraus[0])


def depolarising(chance):
    return np.diag([1] + [1 - chance] * 15)


def evolved(gates, n, error=lambda qubit: np.eye(16)):
    """`error(q)` is the transfer matrix that follows each gate on the qubits q and q + 1."""
    state = [np.array([1.0, 0, 0, 1]).reshape(1, 4, 1)] * n
    for gate in gates:
        q, matrix = gate.qubits[0], transfer([gate.matrix])
        if len(gate.qubits) == 1:
            state[q] = matrix @ state[q]
            continue
        pair = np.tensordot(state[q], state[q + 1], 1)
        moved = error(q) @ matrix @ pair.reshape(len(pair), 16, -1)
        left, values, right = np.linalg.svd(moved.reshape(4 * len(pair), -1), full_matrices=False)
        roots = np.sqrt(values[values > 1e-12 * values[0]])
        state[q] = (left[:, : len(roots)] * roots).reshape(len(pair), 4, -1)
        state[q + 1] = (roots[:, None] * right[: len(roots)]).reshape(len(roots), 4, -1)
    return state


def overlap(a, b):
    sofar = np.ones((1, 1))
    for x, y in zip(a, b, strict=True):
        sofar = np.tensordot(np.tensordot(sofar, x, (0, 0)), y, ((0, 1), (0, 1))) / 2
    return float(sofar.real.item())


def cross_fidelity(a, b):
    return overlap(a, b) / max(overlap(a, a), overlap(b, b))


def _unitaries(plan):
    """For each block, its unitary in each setting."""
    if not plan.two_qubit_gates.any():
        return list(local_unitaries(plan).swapaxes(0, 1))
    blocks = ensemble_of(plan).layers[0]
    owners = {q: (index, q - block[0]) for index, block in enumerate(blocks) for q in block}
    found = [np.tile(np.eye(1 << len(b), dtype=complex), (len(plan), 1, 1)) for b in blocks]
    for setting in range(len(plan)):
        for code, a, b in circuits_of(plan)[setting].tolist():
            index, place = owners[a]
            unitary = found[index][setting]
            if code == CZ:
                mask = len(unitary) >> 1 + place | len(unitary) >> 1 + owners[b][1]
                unitary[np.arange(len(unitary)) & mask == mask] *= -1
            else:
                view = unitary.reshape(1 << place, 2, -1)
                view[...] = MATRICES[code] @ view
    return found


def measured(plan, state, seed, readout=None, missing=()):
    """Shots of perfect local or block settings. `readout` is as `Calibration` takes it."""
    rng, n = np.random.default_rng(seed), len(state)
    most = int(plan.shots.max())
    rights = [np.ones(1)]
    for tensor in reversed(state):
        rights.insert(0, tensor[:, 0] @ rights[0])
    sofar, columns = np.ones((len(plan), most, 1)), []
    for unitaries in _unitaries(plan):
        size, first = unitaries.shape[1], len(columns)
        width = size.bit_length() - 1
        block = functools.reduce(functools.partial(np.tensordot, axes=1), state[first:][:width])
        block = block.reshape(len(block), size**2, -1)
        effects = np.einsum("soi,pij,soj->sop", unitaries, basis(width), unitaries.conj()).real
        steps = np.einsum("sop,lpr->slor", effects, block, optimize=True)
        options = (sofar @ steps.reshape(len(plan), len(block), -1)).reshape(
            len(plan), most, size, -1
        )
        ends = np.maximum(options @ rights[first + width], 0).cumsum(axis=2)
        drawn = (ends < rng.random((len(plan), most, 1)) * ends[..., -1:]).sum(axis=2)
        sofar = (
            np.take_along_axis(options, drawn[..., None, None], axis=2)[:, :, 0] / ends[..., -1:]
        )
        columns += [drawn >> shift & 1 for shift in reversed(range(width))]
    shots = np.where(np.isin(np.arange(len(plan)), missing), 0, plan.shots)
    bits = np.stack(columns, axis=2)[np.arange(most) < shots[:, None]]
    if readout is not None:
        bits ^= rng.random(bits.shape) < np.asarray(readout)[np.arange(n), bits]
    return dataset(plan, np.repeat(np.arange(len(plan)), shots), bits)


def dataset(plan, settings, bits, origin=None):
    counts = np.ones(len(bits), dtype=np.int64)
    histograms = from_entries(plan.num_qubits, len(plan), settings, outcomes_of(bits), counts)
    return st.Dataset(plan, histograms, {}, origin)
