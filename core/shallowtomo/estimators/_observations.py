"""Counts together with the linear model that links them to a state: what every fit works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shallowtomo._arrays import AnyArray, Reals
from shallowtomo.data._histograms import Histograms
from shallowtomo.estimators._noise import MeasurementNoise
from shallowtomo.estimators._transform import Transform, gather, walsh_hadamard


@dataclass(frozen=True, eq=False)
class Chunk:
    """The map from Pauli coefficients to the outcome probabilities of some settings."""

    paulis: AnyArray
    noise: MeasurementNoise | None
    damping: Reals | None

    def probabilities(self, coefficients: Reals) -> Reals:
        rows = gather(coefficients, self.paulis, 1 / self.paulis.shape[1])
        if self.noise is None or self.damping is None:
            return walsh_hadamard(rows)
        rows *= self.damping
        self.noise.readout(walsh_hadamard(rows))
        return rows

    def pull_back(self, rows: Reals) -> Reals:
        """d times the adjoint of `probabilities`, in place, and still to be scattered."""
        if self.noise is None or self.damping is None:
            return walsh_hadamard(rows)
        self.noise.readout_transposed(rows)
        walsh_hadamard(rows)
        rows *= self.damping
        return rows


@dataclass(frozen=True, eq=False)
class Observations:
    transform: Transform
    histograms: Histograms
    noise: MeasurementNoise | None = None

    @property
    def dimension(self) -> int:
        return self.transform.dimension

    @property
    def entries(self) -> int:
        """The size of the full table of histograms, which sets the cost of one pass."""
        return self.transform.num_settings * self.dimension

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

    def chunk(self, start: int, stop: int) -> Chunk:
        damping = None if self.noise is None else self.noise.damping(start, stop)
        return Chunk(self.transform.paulis(start, stop), self.noise, damping)
