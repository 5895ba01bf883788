"""A noisy Clifford device of any width, on Stim."""

from itertools import pairwise

import numpy as np
import stim

import shallowtomo as st
from chain_truth import dataset
from shallowtomo.clifford._gates import bloch_axes
from shallowtomo.plans._local_plan import local_unitaries


def ghz_circuit(n, error):
    circuit = stim.Circuit("H 0")
    for pair in pairwise(range(n)):
        circuit.append("CX", pair)
        circuit.append("DEPOLARIZE2", pair, error)
    return circuit


def scrambled_circuit(n, error, seed, depth=3):
    """Random one-qubit gates and CZs between random pairs, with errors that differ by pair."""
    rng, circuit = np.random.default_rng(seed), stim.Circuit()
    for _ in range(depth):
        for q in range(n):
            circuit.append(rng.choice(["H", "SQRT_X", "C_XYZ", "SQRT_Y_DAG", "S"]), [q])
        for pair in rng.permutation(n)[: n // 2 * 2].reshape(-1, 2).tolist():
            circuit.append("CZ", pair)
            circuit.append("DEPOLARIZE2", pair, 2 * error * rng.random())
    return circuit


def stabilisers(circuit):
    return [str(each) for each in circuit.without_noise().to_tableau().to_stabilizers()]


def true_fidelity(circuit, shots=400_000):
    mirror = circuit + circuit.without_noise().inverse()
    mirror.append("M", range(circuit.num_qubits))
    return float(
        np.mean(~mirror.compile_sampler(seed=1).sample(shots, bit_packed=True).any(axis=1))
    )


def measured(plan, circuit, rng, readout=None, *, twirl=False, shots=None):
    """One ideal outcome for each setting, and for each shot a Pauli frame that scatters it."""
    n = plan.num_qubits
    axes = np.abs(bloch_axes(local_unitaries(plan))).argmax(axis=2)
    ideal = stim.TableauSimulator()
    ideal.do(circuit.without_noise())
    outcomes = []
    for row in axes:
        own = ideal.copy(seed=int(rng.integers(2**63)))
        own.h(*np.flatnonzero(row == 0).tolist())
        own.h_yz(*np.flatnonzero(row == 1).tolist())
        outcomes.append(own.measure_many(*range(n)))
    settings = np.repeat(np.arange(len(plan)), plan.shots if shots is None else shots)
    frames = stim.FlipSimulator(
        batch_size=len(settings), num_qubits=n, seed=int(rng.integers(2**63))
    )
    frames.do(circuit)
    x, z, *_ = frames.to_numpy(transpose=True, output_xs=True, output_zs=True)
    bits = np.array(outcomes)[settings] ^ x & (axes != 0)[settings] ^ z & (axes != 2)[settings]
    if readout is not None:
        turned = bits ^ (twirl & (rng.random(bits.shape) < 0.5))
        bits ^= rng.random(bits.shape) < readout[np.arange(n), turned.astype(int)]
    return dataset(plan, settings, bits, st.Origin(frames=32) if twirl else None)


def calibrated(readout, shots, rng):
    """As if each qubit had been read `shots` times in 0 and in 1."""
    rates = rng.binomial(shots, readout) / shots
    return st.Calibration(rates, readout_stderr=np.sqrt((rates + 1 / shots) * (1 - rates) / shots))
