"""The device benchmark's own checks, on its smallest device. Other files test each vendor."""

import runpy
from pathlib import Path

import shallowtomo as st


def test_an_ibm_device_passes():
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "devices.py"))
    plan = st.mub_plan(4, block_size=2, shots=2000)
    (_, _, entangling, _, noisy, _), passed = script["measure"](script["Ibm"]("FakeManilaV2"), plan)
    assert passed
    assert entangling == "{0} ({0})".format(plan.two_qubit_gates.sum())
    assert 0.6 < float(noisy.split()[0]) < 0.95
