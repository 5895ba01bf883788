import operator
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import shallowtomo as st

NUMBERS = some.floats(-50, 50)


def skewed():
    data = st.Dataset.from_pauli_counts({"Z": {"0": 98, "1": 2}}, bit_order="q0-first")
    estimate = st.expectation(data, "Z")
    low, high = estimate.interval()
    assert estimate.value - low > 1.5 * (high - estimate.value)
    return estimate


@given(NUMBERS, NUMBERS, some.sampled_from([0.5, 0.95, 0.999]))
def test_the_interval_of_a_shifted_and_scaled_estimate_is_the_image_of_its_own(scale, shift, level):
    for estimate in (skewed(), st.Estimate(0.4, 0.01, bias=0.03)):
        for move in (
            lambda x: scale * x + shift,
            lambda x: shift - x * scale,
            lambda x: -(shift + x) / -3 - np.float32(2),
        ):
            moved = pickle.loads(pickle.dumps(move(estimate)))
            ends = sorted(float(move(np.float64(end))) for end in estimate.interval(level))
            assert moved.interval(level) == pytest.approx(ends, abs=1e-9)
            assert moved.value == pytest.approx(move(np.float64(estimate.value)), abs=1e-9)
        assert (scale * estimate).stderr == pytest.approx(abs(scale) * estimate.stderr)


def test_it_rounds_and_compares_as_its_value():
    estimate = skewed()
    assert (round(estimate), round(estimate, 1), round(estimate, 3)) == (1, 1.0, 0.96)
    assert 0.9 < estimate < np.float64(0.97)
    assert estimate.value <= estimate <= estimate.value
    assert not estimate > 1
    assert f"{np.float64(100) * estimate:.0f}" == f"96 ± {100 * estimate.stderr:.0f}"


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv", "lt", "ge"])
def test_two_estimates_are_never_combined(name):
    with pytest.raises(st.TomographyError, match="may be correlated") as caught:
        getattr(operator, name)(skewed(), st.Estimate(0.5, 0.1))
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize("number", [1j, "2", None, float("nan"), float("inf")])
def test_only_a_finite_real_number_moves_it(number):
    with pytest.raises(st.TomographyError, match="number"):
        skewed() * number
