"""Counts together with the linear model that links them to a state: what every fit works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo.data import Histograms
from shallowtomo.estimators.transforms._forward import ForwardModel
from shallowtomo.estimators.transforms._transform import histogram_rows


@dataclass(frozen=True, eq=False)
class Observations:
    model: ForwardModel
    histograms: Histograms

    @property
    def dimension(self) -> int:
        return 1 << self.model.num_qubits

    @property
    def entries(self) -> int:
        """The size of the full table of histograms, which sets the cost of one pass."""
        return self.model.num_settings * self.dimension

    @cached_property
    def shots(self) -> float:
        return float(self.histograms.shots.sum())

    @cached_property
    def has_whole_counts(self) -> bool:
        """Whether these are shots, rather than probabilities or corrected counts."""
        return bool(self.histograms.values.dtype.kind != "f")

    @property
    def resolution(self) -> float:
        """About the largest eigenvalue that shot noise alone gives: the edge of a semicircle."""
        return float(2 * np.sqrt(self.dimension / self.shots))

    def counts(self, settings: slice) -> Reals:
        """In this thread's scratch space."""
        return histogram_rows(self.histograms, settings.start, settings.stop)
