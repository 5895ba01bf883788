import pytest

import shallowtomo as st


@pytest.mark.parametrize(
    ("name", "gate_error", "flip"),
    [("cirq", 0.02, 0.015), ("braket", 0.03, 0.01), ("pennylane", 0.005, 0.005)],
)
def test_they_have_the_noise_that_the_docs_state(name, gate_error, flip):
    text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2];' + "cz q[0], q[1];" * 10
    data = st.run(st.pauli_plan(1, shots=10_000), text, f"{name}:noisy", [0], seed=1)
    expected = (1 - 16 / 15 * gate_error) ** 10 * (1 - 2 * flip)
    spread = ((1 - expected**2) / 10_000) ** 0.5
    assert st.expectation(data, "Z").value == pytest.approx(expected, abs=5 * spread)
