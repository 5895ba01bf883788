"""Each framework's channels and bare gates, against what the framework itself makes of a state."""

import cirq
import numpy as np
import pytest
from braket.circuits import Circuit, FreeParameter, Gate, Instruction, noises
from braket.devices import LocalSimulator
from qiskit import quantum_info as qi
from qiskit.circuit.library import CXGate
from qiskit_aer.noise import amplitude_damping_error, pauli_error

import shallowtomo as st
from oracles import reduced_state
from sample_circuits import STATE
from shallowtomo_braket._adapter import BraketAdapter
from shallowtomo_cirq._adapter import CirqAdapter
from shallowtomo_qiskit._adapter import QiskitAdapter

PAIR = reduced_state(STATE, [0, 1])


def applied(kraus, state=PAIR):
    return sum(k @ state @ k.conj().T for k in kraus)


def evolved(channel):
    return qi.DensityMatrix(PAIR).reverse_qargs().evolve(channel).reverse_qargs().data


def random_kraus(rows=4):
    stream = np.random.default_rng(1)
    isometry, _ = np.linalg.qr(stream.normal(size=(3 * rows, 4, 2)) @ [1, 1j])
    return list(isometry.reshape(3, rows, 4))


@pytest.mark.parametrize("kind", [qi.Kraus, qi.Choi, qi.SuperOp, qi.PTM, qi.Chi, qi.Stinespring])
def test_qiskit_channels(kind):
    channel = kind(qi.random_quantum_channel(4, seed=1))
    assert np.allclose(applied(QiskitAdapter().channel(channel)), evolved(channel))


def test_qiskit_operators_and_errors():
    error = amplitude_damping_error(0.3).tensor(pauli_error([("Y", 0.2), ("I", 0.8)]))
    for target in (qi.random_unitary(4, seed=2), qi.random_clifford(2, seed=3), error):
        expected = evolved(qi.SuperOp(target if target is error else qi.Operator(target)))
        assert np.allclose(applied(QiskitAdapter().channel(target)), expected)
    assert QiskitAdapter().channel(CXGate()) is None
    with pytest.raises(st.TomographyError, match="not completely positive"):
        QiskitAdapter().channel(qi.PTM(np.diag([1, 1, -1, 1])))


@pytest.mark.parametrize("rows", [2, 4, 8])
def test_a_channel_goes_to_qiskit_in_its_order(rows):
    kraus = random_kraus(rows)
    choi = QiskitAdapter().export_channel(kraus)
    assert np.allclose(evolved(qi.SuperOp(choi)), applied(kraus))
    assert np.allclose(applied(QiskitAdapter().channel(choi)), applied(kraus))


def test_cirq_channels():
    a, b = cirq.LineQubit.range(2)
    gate = CirqAdapter().export_channel(random_kraus())
    assert np.allclose(applied(CirqAdapter().channel(gate)), applied(random_kraus()))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    result = simulator.simulate(cirq.Circuit(gate(b, a)), initial_state=PAIR)
    assert np.allclose(applied(CirqAdapter().channel(gate(b, a))), result.final_density_matrix)
    assert CirqAdapter().channel(cirq.CZ) is None


def test_braket_channels():
    noise = BraketAdapter().export_channel(random_kraus())
    circuit = Circuit().x(0).i(1).add(Instruction(noise, [0, 1])).density_matrix()
    (state,) = LocalSimulator("braket_dm").run(circuit, shots=0).result().values
    assert np.allclose(applied(BraketAdapter().channel(noise), np.diag([0, 0, 1, 0])), state)
    with pytest.raises(st.TomographyError, match="unbound parameters p"):
        BraketAdapter().channel(noises.BitFlip(FreeParameter("p")))


@pytest.mark.parametrize("adapter", [CirqAdapter(), BraketAdapter()])
def test_a_channel_that_a_framework_cannot_hold(adapter):
    with pytest.raises(st.TomographyError, match="as many"):
        adapter.export_channel(random_kraus(2))


@pytest.mark.parametrize(
    ("adapter", "gate"),
    [
        (QiskitAdapter(), CXGate()),
        (CirqAdapter(), cirq.CNOT),
        (BraketAdapter(), Gate.CNot()),
        (BraketAdapter(), Instruction(Gate.CNot(), [3, 5])),
    ],
)
def test_a_bare_gate_is_a_circuit_whose_first_qubit_is_the_control(adapter, gate):
    preparation = adapter.preparation(gate)
    (found,) = adapter.gates(preparation)
    order = [found.qubits.index(qubit) for qubit in preparation.qubits]
    matrix = found.matrix.reshape([2] * 4).transpose([*order, *(2 + k for k in order)])
    assert np.allclose(matrix.reshape(4, 4), np.eye(4)[[0, 1, 3, 2]])
    assert adapter.state(gate) is None
