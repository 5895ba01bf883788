"""Fits and the bootstrap on local settings, single projections and tables of expectations."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import shallowtomo as st
from oracles import pauli_labels, pauli_matrix, random_state, reduced_state, trace_norm

STATE = random_state(2, 2, seed=1)
KETS = {"H": [1, 0], "V": [0, 1], "D": [0.5**0.5] * 2, "R": [0.5**0.5, 1j * 0.5**0.5]}


def projections(rng):
    kets = {a + b: np.kron(KETS[a], KETS[b]) for a in KETS for b in KETS}
    counts = {k: int(rng.poisson(1e6 * np.vdot(v, STATE @ v).real)) for k, v in kets.items()}
    return st.Dataset.from_projector_counts(counts, circular="R=+Y")


def table(rng):
    labels = pauli_labels(2)[1:]
    means = {p: np.vdot(pauli_matrix(p), STATE).real + rng.normal(0, 0.002) for p in labels}
    return st.Dataset.from_expectations(means, shots=250_000, bit_order="q0-first")


def rotated(rng):
    unitaries = unitary_group.rvs(2, size=60, random_state=rng).reshape(30, 2, 2, 2)
    whole = [np.kron(*each) for each in unitaries]
    chances = [np.diag(u @ STATE @ u.conj().T).real for u in whole]
    shots = rng.integers(20_000, 200_000, 30) * (np.arange(30) != 3)
    counts = [
        dict(enumerate(rng.multinomial(n, p).tolist())) for n, p in zip(shots, chances, strict=True)
    ]
    return st.Dataset.from_local_unitaries(unitaries, counts, bit_order="q0-first", random=False)


@pytest.mark.parametrize("make", [projections, table, rotated])
def test_every_fit_and_its_error_bars(make):
    data = make(np.random.default_rng(1))
    for method in ("linear", "lstsq", "mle", "auto"):
        result = st.reconstruct(data, method)
        assert trace_norm(result.density_matrix - STATE) < 0.015
    errors = st.reconstruct(data, "linear").density_matrix - STATE
    assert (np.abs(errors) < 5 * np.abs(result.standard_errors)).all()
    resampled = st.bootstrap(data, lambda rho: rho[0, 1].real, method="linear", resamples=32)
    assert 0.6 < resampled.stderr / result.standard_errors[0, 1].real < 1.8
    assert abs(resampled.bias) < resampled.stderr


def test_a_subsystem_and_readout_errors_on_random_axes():
    state, flips = random_state(3, 1, seed=2), [(0.02, 0.08), (0.05, 0.01), (0.03, 0.1)]
    rng = np.random.default_rng(1)
    unitaries = unitary_group.rvs(2, size=360, random_state=rng).reshape(120, 3, 2, 2)
    a, b, c = ([[1 - up, down], [up, 1 - down]] for up, down in flips)
    counts = []
    for first, second, third in unitaries:
        whole = np.kron(np.kron(first, second), third)
        chances = np.kron(np.kron(a, b), c) @ np.diag(whole @ state @ whole.conj().T).real
        counts.append(dict(enumerate(rng.multinomial(5000, chances).tolist())))
    data = st.Dataset.from_local_unitaries(unitaries, counts, bit_order="q0-first", random=True)
    for qubits in ([0, 1, 2], [2, 0]):
        found = st.reconstruct(data, qubits=qubits, calibration=st.Calibration(flips))
        assert trace_norm(found.density_matrix - reduced_state(state, qubits)) < 0.025


def test_too_few_local_settings_are_reported():
    plan = st.local_plan(unitary_group.rvs(2, size=8, random_state=1).reshape(4, 2, 2, 2))
    with pytest.warns(st.TomographyWarning, match="^[3-7] of the 15 Paulis were never"):
        st.reconstruct(st.simulate(plan, STATE, seed=1), "lstsq")
