"""Judging estimates by what repeated experiments give."""

import numpy as np


def assert_honest(trials, truth):
    """Each trial has an estimate of each true value: no bias, the right scatter, and coverage."""
    for estimates, value in zip(zip(*trials, strict=True), truth, strict=True):
        errors, count = np.array([each.value - value for each in estimates]), len(estimates)
        claimed = np.sqrt(np.mean([each.stderr**2 for each in estimates]))
        held = np.mean([low < value < high for low, high in (e.interval() for e in estimates)])
        assert abs(errors.mean()) < 3.5 * errors.std() / np.sqrt(count)
        assert abs(errors.std() / claimed - 1) < 3.5 / np.sqrt(2 * count)
        assert held > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / count)
