"""Error bars against the scatter of repeated experiments. benchmarks/intervals.py has more."""

import numpy as np
import pytest

import noisy_device
import shallowtomo as st
from oracles import pauli_matrix, projector, random_state, random_vector, reduced_state

TRIALS = 300
TARGET = random_vector(3, 1)
RHO = 0.8 * projector(TARGET) + 0.2 * random_state(3, 2, 2)
SIGMA = 0.6 * projector(TARGET) + 0.4 * random_state(3, 8, 3)
WEIGHTS = {"ZZI": 1, "IXY": -0.7, "ZII": 0.5, "IIY": 0.8}
ENERGY = sum(weight * pauli_matrix(label) for label, weight in WEIGHTS.items())
READOUT = np.array([(0.02, 0.07), (0.05, 0.01), (0.03, 0.04)])
GATES = {(0, 1): 0.04, (1, 2): 0.06}

PLANS = {
    "MUB, few shots": lambda seed: st.mub_plan(3, block_size=2, shots=12),
    "MUB, many shots": lambda seed: st.mub_plan(3, block_size=2, shots=2000),
    "brickwork, one shot": lambda seed: st.brickwork_plan(
        3, block_size=2, settings=400, shots=1, seed=seed
    ),
    "brickwork, many shots": lambda seed: st.brickwork_plan(
        3, block_size=2, settings=150, shots=500, seed=seed
    ),
}


def assert_honest(estimates, truth):
    values = np.array(estimates, dtype=float)
    stderr = np.sqrt(np.mean([each.stderr**2 for each in estimates]))
    covered = np.mean([low <= truth <= high for low, high in (e.interval() for e in estimates)])
    assert abs(values.mean() - truth) < 4 * values.std() / np.sqrt(len(values))
    assert 0.82 < stderr / values.std() < 1.25
    assert 0.9 <= covered < 1


def assert_all_honest(rows):
    others = projector(TARGET), ENERGY, RHO, SIGMA
    for estimates, other in zip(zip(*rows, strict=True), others, strict=True):
        assert_honest(estimates, np.trace(RHO @ other).real)


def all_four(a, b, calibration=None):
    return (
        st.fidelity(a, TARGET, calibration=calibration),
        st.expectation(a, WEIGHTS, calibration=calibration),
        st.purity(a, calibration=calibration),
        st.overlap(a, b, calibration=calibration),
    )


def uncertain_calibration(rng, size=0.004):
    return st.Calibration(
        np.abs(rng.normal(READOUT, size)),
        {pair: rng.normal(rate, size) for pair, rate in GATES.items()},
        readout_stderr=np.full((3, 2), size),
        gate_stderr=dict.fromkeys(GATES, size),
    )


@pytest.mark.parametrize("name", PLANS)
def test_intervals_cover_the_truth(name):
    rng, plans = np.random.default_rng(1), map(PLANS[name], range(TRIALS))
    assert_all_honest(
        [all_four(st.simulate(p, RHO, seed=rng), st.simulate(p, SIGMA, seed=rng)) for p in plans]
    )


@pytest.mark.filterwarnings("ignore:.*too few others stand in")
def test_the_draw_of_a_plan_that_misses_many_paulis_is_in_the_error_bar():
    vector = random_vector(5, 1)
    state = 0.7 * projector(vector) + 0.3 * random_state(5, 1, 2)
    plans = (st.block_plan(5, block_size=5, settings=25, shots=5000, seed=s) for s in range(TRIALS))
    datasets = [st.simulate(plan, state, seed=seed) for seed, plan in enumerate(plans)]
    assert_honest([st.fidelity(d, vector) for d in datasets], np.vdot(vector, state @ vector).real)
    assert_honest([st.purity(d) for d in datasets], np.vdot(state, state).real)


def test_intervals_hold_with_unequal_shots_and_an_uncertain_calibration():
    rng, plan = np.random.default_rng(1), st.mub_plan(3, block_size=3)
    shots = rng.integers(2000, 40_000, len(plan))
    rows = [noisy_device.probabilities(plan, state, READOUT, GATES) for state in (RHO, SIGMA)]
    found = []
    for _ in range(TRIALS):
        a, b = (noisy_device.sampled(plan, each, rng, shots) for each in rows)
        found.append(all_four(a, b, uncertain_calibration(rng)))
    assert_all_honest(found)


@pytest.mark.parametrize("qubits", [None, [2, 0]])
@pytest.mark.parametrize("calibrated", [False, True])
def test_matrix_elements_scatter_as_their_errors_say(qubits, calibrated):
    rng, plan = np.random.default_rng(1), st.mub_plan(3, block_size=2, shots=8000)
    noise = (READOUT, GATES) if calibrated else (0 * READOUT, dict.fromkeys(GATES, 0))
    rows = noisy_device.probabilities(plan, RHO, *noise)
    results = [
        st.reconstruct(
            noisy_device.sampled(plan, rows, rng),
            "linear",
            qubits=qubits,
            calibration=uncertain_calibration(rng) if calibrated else None,
        )
        for _ in range(400)
    ]
    errors = np.array([r.density_matrix for r in results]) - reduced_state(RHO, qubits or range(3))
    scatter = np.sqrt(np.mean(errors.view(float) ** 2, axis=0))
    claimed = results[0].standard_errors.view(float)
    assert claimed == pytest.approx(scatter, rel=0.15, abs=1e-9)
