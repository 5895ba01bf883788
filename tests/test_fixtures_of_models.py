"""Learned channels, chains and processes open as format version 2 stored them."""

from pathlib import Path

import numpy as np
import pytest

import shallowtomo as st

FIXTURES = Path(__file__).with_name("fixtures")


def test_a_learned_calibration():
    calibration = st.load(FIXTURES / "calibration_channel_v2.tomo")
    assert calibration.model == "channel"
    assert calibration.channel((0, 1))[1, 2] == pytest.approx(0.04041821048730405)
    assert calibration.p_values == pytest.approx({"held out": 0.9483525, "drift": 0.3264834})


def test_a_chain():
    chain = st.load(FIXTURES / "chain_v2.tomo")
    assert (chain.expectation("YIIZ"), chain.purity()) == pytest.approx((0.9635927, 0.9933672))


def test_the_counts_of_a_process():
    data = st.load(FIXTURES / "dataset_process_v2.tomo")
    assert data.counts(0) == {"0": 99, "1": 101}
    assert st.process_fidelity(data, np.diag([1, np.exp(1j)])).value == pytest.approx(0.9207355)
