"""The forward model of Clifford settings with readout flips and depolarising gates."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo.estimators.noise._rates import MeasurementNoise
from shallowtomo.estimators.transforms import CliffordModel, ForwardModel, Transform, walsh_hadamard


class DampedModel(CliffordModel):
    def __init__(self, transform: Transform, noise: MeasurementNoise) -> None:
        super().__init__(transform)
        self.noise = noise

    def _chunk(self, start: int, stop: int) -> tuple[Callable[[Reals], Reals], ...]:
        noise, damping = self.noise, self.noise.damping(start, stop)

        def forward(rows: Reals) -> Reals:
            return noise.readout(walsh_hadamard(np.multiply(rows, damping, out=rows)))

        def backward(rows: Reals) -> Reals:
            return np.multiply(walsh_hadamard(noise.readout_transposed(rows)), damping, out=rows)

        return forward, backward

    def _worth(self, start: int, stop: int) -> Reals:
        return self.noise.damping(start, stop) ** 2 / self._inflation

    @cached_property
    def _inflation(self) -> Reals:
        """Undoing the readout error scales a shot's ±1 to one value for 0…0 and one for 1…1."""
        corners = np.zeros((2, 1 << self.num_qubits))
        corners[0, 0] = corners[1, -1] = 1
        return np.asarray(np.abs(walsh_hadamard(self.noise.readout_inverse(corners)).prod(axis=0)))

    def neighbours(self, count: int) -> list[ForwardModel]:
        stderr = self.noise.stderr
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (count * stderr.any(), len(stderr)))
        return [DampedModel(self.transform, self.noise.moved(steps)) for steps in signs]


def clifford_model(transform: Transform, noise: MeasurementNoise | None) -> CliffordModel:
    return CliffordModel(transform) if noise is None else DampedModel(transform, noise)
