"""Files that the first release wrote. Every later one must open them whole: never remake them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import shallowtomo as st
from oracles import PAULIS, projector

FIXTURES = Path(__file__).with_name("fixtures")


def test_a_plan():
    plan = st.load(FIXTURES / "plan_v1.tomo")
    description = plan.kind, plan.num_qubits, plan.block_size, plan.boundary, plan.connectivity
    assert (*description, plan.seed) == ("brickwork", 3, 2, "open", "line", 7)
    assert plan.shots.tolist() == list(range(100, 160))
    assert list(plan[0].paulis) == ["+ZII", "+IZI", "+IIX"]
    assert plan.two_qubit_gates.sum() == 64
    assert plan.shadow_eigenvalue("ZII") == st.brickwork_plan(3).shadow_eigenvalue("ZII")


def test_every_gate_code_keeps_its_meaning():
    """Settings 2g and 2g + 1 are gate g alone, and gate g followed by H."""
    plan = st.load(FIXTURES / "plan_gates_v1.tomo")
    h, s = np.array([[1, 1], [1, -1]]) / np.sqrt(2), np.diag([1, 1j])
    axes = [np.eye(2), h, s, h @ s.conj(), s @ h, h @ s @ h]
    gates = [PAULIS[letter] @ axis for axis in axes for letter in "IXYZ"]
    for index, setting in enumerate(plan):
        gate, ((sign, letter),) = gates[index // 2], setting.paulis
        measured = gate.conj().T @ PAULIS["ZX"[index % 2]] @ gate
        assert measured == pytest.approx(int(f"{sign}1") * PAULIS[letter])
    assert len(plan) == 48


def test_a_dataset_of_probabilities_gives_back_its_state():
    data = st.load(FIXTURES / "dataset_exact_v1.tomo")
    state = np.array([1, 2j, -3, 4, 0, 1 - 1j, 2, -2j]) / np.sqrt(40)
    assert data.plan == st.load(FIXTURES / "plan_v1.tomo")
    assert np.abs(st.reconstruct(data, "lstsq").density_matrix - projector(state)).max() < 1e-12


def test_a_dense_dataset():
    data = st.load(FIXTURES / "dataset_dense_v1.tomo")
    assert {setting.paulis[0]: data.counts(i) for i, setting in enumerate(data.plan)} == {
        "+X": {"0": 300, "1": 200},
        "+Y": {"0": 450, "1": 50},
        "+Z": {"0": 120, "1": 380},
    }
    assert data.provenance == {"backend": "Gerät 1", "seed": 4, "qubits": ["a"]}


def test_a_sparse_dataset():
    data = st.load(FIXTURES / "dataset_sparse_v1.tomo")
    assert data.counts(0) == {"01" * 32: 2, "1" + "0" * 62 + "1": 70_000}
    assert data.plan[0].paulis[-1] == "+" + "I" * 63 + "Y"
    assert data.missing_settings == [1]


def test_a_calibration():
    calibration = st.load(FIXTURES / "calibration_v1.tomo")
    assert calibration.readout_errors.tolist() == [[0.02, 0.04], [0.01, 0.05]]
    assert calibration.readout_stderr.tolist() == [[0.001, 0.002]] * 2
    assert (calibration.gate_errors, calibration.gate_stderr) == ({(0, 1): 0.01}, {(0, 1): 0.0005})
    assert calibration.provenance == {"backend": "x"}


def assert_contains(new, old, key=""):
    """Fields may be added. Error bars may be refined, and sentences reworded."""
    if isinstance(old, dict):
        for name in old:
            assert_contains(new[name], old[name], name)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_contains(*pair, key)
    elif key in ("written_by", "verdict", "p_value"):
        assert type(new) is type(old)
    elif isinstance(old, float):
        assert new == pytest.approx(old, abs=0.01 if key in ("stderr", "low", "high") else 1e-9)
    else:
        assert new == old, key


def test_a_comparisons_exports_keep_their_fields(tmp_path):
    counts = {"X": {"0": 260, "1": 240}, "Y": {"0": 400, "1": 100}, "Z": {"0": 200, "1": 300}}
    data = {
        "a": FIXTURES / "dataset_dense_v1.tomo",
        "b": st.Dataset.from_pauli_counts(counts, bit_order="q0-first"),
    }
    comparison = st.compare(data, [0.6, 0.8j], calibration={"a": st.Calibration([(0.01, 0.02)])})
    assert_contains(comparison.to_dict(), json.loads((FIXTURES / "comparison_v1.json").read_text()))

    def rows(path):
        with path.open(newline="") as file:
            return [
                {key: float(cell) if cell[:1].isdigit() else cell for key, cell in row.items()}
                for row in csv.DictReader(file)
            ]

    comparison.save_csv(tmp_path / "now.csv")
    assert_contains(rows(tmp_path / "now.csv"), rows(FIXTURES / "comparison_v1.csv"))
