"""Three-qubit states of trapped ions, measured and fitted by the authors of arXiv:2510.12457."""

import json

import numpy as np
import pytest

import shallowtomo as st
from oracles import public_data, trace_norm

STATES = ["a1", "a2", "a3", "a4", "b1", "b2", "b3", "b4", "c1", "c2"]


def experiment(name):
    expected = json.loads(public_data("ions3/expected.json").read_text())[name]
    return st.load(public_data(f"ions3/{name}.json"), bit_order="q0-first"), expected


@pytest.mark.parametrize("name", STATES)
def test_linear_and_projected_fidelities(name):
    data, expected = experiment(name)
    target = np.array(expected["target"]) @ [1, 1j]
    for method in ("linear", "projected"):
        found = st.reconstruct(data, method).fidelity(target)
        assert found == pytest.approx(expected[f"{method}_fidelity"], abs=1e-6)


@pytest.mark.parametrize("name", STATES)
def test_the_likelihood_fit_matches_the_published_one(name):
    data, expected = experiment(name)
    result = st.reconstruct(data, "mle")
    assert result.converged
    assert trace_norm(result.density_matrix - np.array(expected["published_mle"]) @ [1, 1j]) < 0.004
