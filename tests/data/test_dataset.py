"""Datasets from counts in memory."""

import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import shallowtomo as st

PLAN = st.pauli_plan(3, shots=10)


def first_counts(histogram, bit_order="q0-first", **options):
    counts = [histogram] + [None] * 26
    return st.Dataset.from_counts(PLAN, counts, bit_order=bit_order, **options).counts(0)


@pytest.mark.parametrize(
    "key", ["110", "1 10", np.str_("110"), 6, np.uint8(6), "0x6", "0b110", (1, 1, 0), "(1, 1, 0)"]
)
def test_every_kind_of_key_follows_the_bit_order(key):
    assert first_counts({key: 4}) == {"110": 4}
    assert first_counts({key: 4}, "q0-last") == {"011": 4}


def test_bit_order_has_no_default():
    with pytest.raises(TypeError, match="bit_order"):
        st.Dataset.from_pauli_counts({"X": {"0": 1}})
    with pytest.raises(st.TomographyError, match="'little'"):
        first_counts({}, "little")


def test_keys_that_mean_the_same_are_added():
    assert first_counts(Counter({"110": 1, 6: np.int64(2), "0x6": np.array(4.0)})) == {"110": 7}


def test_pauli_labels_turn_with_the_outcomes():
    data = st.Dataset.from_pauli_counts({"ZYX": {"001": 5}}, bit_order="q0-last")
    assert [pauli.lstrip("+") for pauli in data.plan[0].paulis] == ["XII", "IYI", "IIZ"]
    assert data.counts(0) == {"100": 5}


def test_shots_are_those_counted():
    counts = [{"0": 3, "1": 4}, {"0": 0}, {"1": 2**40}]
    data = st.Dataset.from_counts(st.pauli_plan(1), counts, bit_order="q0-first")
    assert data.shots.tolist() == [7, 0, 2**40]
    assert (data.total_shots, data.missing_settings) == (2**40 + 7, [1])


def test_probabilities_need_their_shots():
    with pytest.raises(st.TomographyError, match=r"probabilities.*shots="):
        first_counts({"000": 0.3, "001": 0.7})
    whole = first_counts({"000": 0.3, "001": 0.7}, shots=[10] + [1] * 26)
    assert whole == {"000": 3, "001": 7}
    assert isinstance(whole["000"], int)
    rounded = first_counts({"000": 0.33, "001": 0.33, "111": 0.33}, shots=100)
    assert rounded == pytest.approx(dict.fromkeys(["000", "001", "111"], 100 / 3))


def test_shots_never_rescale_counts():
    assert first_counts({"000": 60, "001": 40}, shots=100) == {"000": 60, "001": 40}
    with pytest.raises(st.TomographyError, match="add up to 100"):
        first_counts({"000": 60, "001": 40}, shots=1000)


@pytest.mark.parametrize(
    ("histogram", "message"),
    [
        ({"10": 1, "100": 1}, "'10' has 2 bits, but 3 qubits"),
        ({"1000": 1}, "'1000' has 4 bits"),
        ({"5": 1}, 'outcome_format="decimal"'),
        ({8: 1}, "8 does not fit 3 qubits"),
        ({-1: 1}, "-1 does not fit"),
        ({1.5: 1}, "1.5 is not a string of 3 bits"),
        ({"000": -1}, "outcome '000': the count -1 is negative"),
        ({"000": np.nan}, "nan is not a number"),
        ({"000": 10**400}, "too large"),
        ({"000": None}, "None is not a number"),
        ({"000": [1]}, "is not a number"),
        ([1, 2], "the count of each of the"),
    ],
)
def test_bad_histograms_are_refused_with_their_setting(histogram, message):
    with pytest.raises(st.TomographyError, match=f"(?i)setting 0.*{message}"):
        first_counts(histogram)


def test_there_is_one_histogram_for_each_setting():
    with pytest.raises(st.TomographyError, match="27 settings, but counts has 2"):
        st.Dataset.from_counts(PLAN, [{}, {}], bit_order="q0-first")
    with pytest.raises(st.TomographyError, match="from_pauli_counts"):
        st.Dataset.from_counts(PLAN, {"XXX": {}}, bit_order="q0-first")


def test_datasets_are_equal_if_their_plans_and_counts_are():
    def made(counts, **options):
        return st.Dataset.from_pauli_counts(counts, bit_order="q0-first", **options)

    data = made({"X": {"0": 3, "1": 1}})
    same = made({"X": {"0": 0.75, "1": 0.25}}, shots=4, provenance={"lab": "B"})
    assert len({data, same}) == 1
    assert data not in (made({"X": {"0": 1, "1": 3}}), made({"Y": {"0": 3, "1": 1}}), None)


def test_nothing_is_shared_with_the_caller():
    counts, notes = {"X": {"0": 1}}, {"runs": [np.int64(4)], "drift": float("nan")}
    before = copy.deepcopy(counts)
    data = st.Dataset.from_pauli_counts(counts, bit_order="q0-last", provenance=notes)
    notes["runs"].append(5)
    data.provenance["runs"].append(6)
    assert counts == before
    assert data.provenance == {"runs": [4], "drift": "NaN"}


@given(some.dictionaries(some.integers(0, 2**64 - 1), some.integers(1, 10**9), min_size=1))
def test_64_qubit_outcomes_survive_pickling(histogram):
    data = st.Dataset.from_pauli_counts({"Z" * 64: histogram}, bit_order="q0-last")
    expected = {f"{outcome:064b}"[::-1]: count for outcome, count in histogram.items()}
    assert pickle.loads(pickle.dumps(data)).counts(0) == expected
