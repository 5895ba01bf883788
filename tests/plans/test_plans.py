"""Plans as users hold them: their layouts, shots, printing and errors."""

import pickle

import numpy as np
import pytest

import shallowtomo as st


def layers(plan):
    return [line[22:] for line in str(plan).splitlines() if line.startswith(("  layer", "  block"))]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ["[0 1 2 3] [4 5 6 7]", "[0 1] [2 3 4 5] [6 7]"]),
        ({"split": "first"}, ["[0 1] [2 3 4 5] [6 7]", "[0 1 2 3] [4 5 6 7]"]),
        ({"boundary": "periodic"}, ["[0 1 2 3] [4 5 6 7]", "[2 3 4 5] [6 7 0 1]"]),
        ({"regions": 2}, ["[0 1 2 3] [4 5 6 7]", "[0 1] [2 3] [4 5] [6 7]"]),
        ({"regions": [5, 3]}, ["[0 1 2 3] [4] [5 6 7]", "[0 1] [2 3 4] [5 6] [7]"]),
    ],
    ids=str,
)
def test_brickwork_layouts(options, expected):
    assert layers(st.brickwork_plan(8, 4, seed=1, **options)) == expected


def test_the_last_block_takes_what_is_left():
    plan = st.mub_plan(7, block_size=3)
    assert (layers(plan), len(plan)) == (["[0 1 2] [3 4 5] [6]"], 9 * 9 * 3)
    assert st.mub_plan(2, block_size=5) == st.mub_plan(2, block_size=2)
    assert st.mub_plan(3, block_size=1) == st.pauli_plan(3)


def test_the_last_block_varies_fastest():
    settings = st.mub_plan(4, block_size=2)[:6]
    assert len({setting.paulis[:2] for setting in settings[:5]}) == 1
    assert settings[5].paulis[2:] == settings[0].paulis[2:]


@pytest.mark.parametrize("size", [2, 6])
@pytest.mark.parametrize("make", [st.block_plan, st.brickwork_plan])
def test_a_seed_fixes_the_plan(make, size):
    plan = make(7, size, settings=20, seed=3)
    assert plan == make(7, size, settings=20, seed=np.random.default_rng(3))
    assert plan not in (make(7, size, settings=20, seed=4), make(7, size, 20, shots=7, seed=3), "")
    assert len({plan, pickle.loads(pickle.dumps(plan))}) == 1
    assert plan.with_shots(7) == make(7, size, 20, shots=7, seed=3) != plan
    assert (plan.seed, make(7, size, settings=1).seed) == (3, None)


def test_a_plan_is_a_sequence_that_cannot_be_changed():
    shots = np.arange(1, 10)
    plan = st.pauli_plan(2, shots)
    shots[0] = 99
    assert [setting.shots for setting in plan] == list(range(1, 10))
    assert plan[np.int64(8)] == plan[-1] == next(reversed(plan)) != plan[0]
    assert plan[1:5:2] == [plan[1], plan[3]]
    for array in (plan.shots, plan.depth, plan.two_qubit_gates):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 5
    for index in (9, -10, "XX", 1.0):
        with pytest.raises(IndexError, match="numbered from 0 to 8") as caught:
            plan[index]
        assert isinstance(caught.value, st.TomographyError)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_drawing_shows_each_qubits_gates_in_order(boundary):
    for setting in st.brickwork_plan(11, 4, settings=10, boundary=boundary, seed=1):
        wires = [line for line in str(setting).splitlines() if line.startswith("q")]
        assert len({len(wire) for wire in wires}) == 1
        for qubit, wire in enumerate(wires):
            names = [name for name, qubits in setting.gates if qubit in qubits]
            symbols = "".join({"h": "H", "sdg": "S†", "cz": "●"}[name] for name in names)
            drawn = wire.replace("─", "").replace("┼", "").split()
            assert drawn == [f"q{qubit}:", f"{symbols}M", setting.paulis[qubit]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: st.brickwork_plan(6, 3), "even block_size.*got 3"),
        (lambda: st.brickwork_plan(6, boundary="ring"), "'open', 'periodic', got 'ring'"),
        (lambda: st.brickwork_plan(6, boundary="periodic", regions=2), "one ring"),
        (lambda: st.brickwork_plan(6, regions=[2, 2]), "add up to the 6 qubits"),
        (lambda: st.brickwork_plan(6, regions=4), "from 1 to 3, got 4"),
        (lambda: st.block_plan(1025), "from 1 to 1024, got 1025"),
        (lambda: st.block_plan(4, 0), "block_size"),
        (lambda: st.block_plan(4, settings=10**15), "of memory"),
        (lambda: st.block_plan(4, seed="one"), "seed"),
        (lambda: st.mub_plan(40, 2), "Sample settings instead"),
        (lambda: st.mub_plan(64, 64), "Sample settings instead"),
        (lambda: st.pauli_plan(40), "Sample settings instead"),
        (lambda: st.mub_plan(4, connectivity="grid"), "'line', 'all'"),
        (lambda: st.mub_plan(2, shots=[1, 2]), "each of the 5 settings"),
        (lambda: st.pauli_plan(1, shots=np.array([5, 0, 5])), r"shots\[1\].*got 0"),
        (lambda: st.pauli_plan(1, shots=2.5), "got 2.5"),
        (lambda: st.pauli_plan(2, shots=10**16), "shots are per setting"),
        (lambda: st.pauli_plan(2).shadow_eigenvalue("XQ"), "got 'XQ'"),
        (lambda: st.pauli_plan(3).shadow_eigenvalue("XQX"), "got 'XQX'"),
    ],
)
def test_bad_arguments_are_explained(make, message):
    with pytest.raises(st.TomographyError, match=message):
        make()
