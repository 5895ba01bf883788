"""The figures of all devices, either raw or calibrated."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo._checks import one_of, whole_number
from shallowtomo._errors import InputError, warn
from shallowtomo.clifford import label_at
from shallowtomo.comparison._notices import Notices
from shallowtomo.comparison._significance import Difference, independent_gap, judged
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.fits import Reconstruction, bootstrap, reconstruct
from shallowtomo.estimators.means import PauliMeans, pauli_means, ratio
from shallowtomo.estimators.quantities import (
    cross_fidelity_of,
    fidelity_difference,
    fidelity_of,
    purity_of,
)
from shallowtomo.estimators.transforms import to_coefficients
from shallowtomo.estimators.uncertainty import Estimate, stderr_of_means

_NEARLY_CERTAIN = 0.9999  # One false alarm in 20,000 pure states.


class Assessment(NamedTuple):
    """What can be said of one device alone."""

    means: PauliMeans
    calibration: Calibration | None
    purity: Estimate
    fidelity: Estimate | None


def assess(data: Dataset, calibration: Calibration | None, target: Complexes | None) -> Assessment:
    means = pauli_means(data, calibration)
    if target is None:
        fidelity = None
    elif target.ndim == 1:
        fidelity = fidelity_of(means, target)
    else:
        fidelity = bootstrap(data, "fidelity", target=target, calibration=calibration)
    purity = _if_known(purity_of, means)
    if calibration is not None and purity.interval(_NEARLY_CERTAIN)[0] > 1 + 1e-9:
        warn(
            f"The calibrated purity is {purity}, which no state has. The calibration corrects for "
            "more error than these counts contain: it may be stale, or from other qubits."
        )
    return Assessment(means, calibration, purity, fidelity)


class Scores:
    """The figures of a comparison, either raw or calibrated. Each is an `Estimate`.

    They come from the unbiased estimators, never from a fitted matrix, except the fidelity to a
    mixed target, which comes from `bootstrap`. A purity or a cross-fidelity of which the counts say
    nothing is NaN, with a warning.

    >>> import shallowtomo as st
    >>> plan, target = st.pauli_plan(1), [0.6, 0.8j]
    >>> data = {"a": st.simulate(plan, [1, 0], seed=1), "b": st.simulate(plan, target, seed=2)}
    >>> scores = st.compare(data, target).raw
    >>> scores.names, round(scores.fidelity["b"].value, 1), round(scores.purity["a"].value, 1)
    (['b', 'a'], 1.0, 1.0)
    """

    def __init__(
        self,
        devices: Mapping[str, Assessment],
        target: Complexes | None,
        level: float,
        notices: Notices,
    ) -> None:
        fidelity = {
            name: each.fidelity for name, each in devices.items() if each.fidelity is not None
        }
        self._names = _highest_first(fidelity) or list(devices)
        self._fidelity = {name: fidelity[name] for name in self._names if name in fidelity}
        self._purity = {name: devices[name].purity for name in self._names}
        self._devices = dict(devices)
        self._target = target
        self._states: dict[str, Reconstruction] = {}
        self._cross = {(name, name): Estimate(1.0, 0.0) for name in self._names}
        fidelity_gaps = {}
        for a, b in itertools.combinations(self._names, 2):
            pair = devices[a].means, devices[b].means
            with notices.about(a, b):
                self._cross[a, b] = self._cross[b, a] = _if_known(cross_fidelity_of, *pair)
                if target is not None and target.ndim == 1:
                    fidelity_gaps[a, b] = fidelity_difference(*pair, target)
                elif target is not None:
                    fidelity_gaps[a, b] = independent_gap(fidelity[a], fidelity[b], level)
        purity_gaps = {
            (a, b): independent_gap(self._purity[a], self._purity[b], level)
            for a, b in itertools.combinations(_highest_first(self._purity), 2)
        }
        self._differences = [
            *judged("fidelity", fidelity_gaps, level),
            *judged("purity", purity_gaps, level),
        ]

    @property
    def names(self) -> list[str]:
        """The devices by fidelity, highest first. With no target, in the order given.

        >>> import shallowtomo as st
        >>> data = {name: st.simulate(st.pauli_plan(1), [1, 0], ord(name)) for name in "ab"}
        >>> st.compare(data).raw.names
        ['a', 'b']
        """
        return list(self._names)

    @property
    def fidelity(self) -> dict[str, Estimate]:
        """Each device's fidelity to the target. Empty if there is no target.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}, [1, 0]).raw.fidelity["a"].value
        1.0
        """
        return dict(self._fidelity)

    @property
    def purity(self) -> dict[str, Estimate]:
        """Each device's Tr ρ².

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> round(st.compare({"a": data}).raw.purity["a"].value, 1)
        1.0
        """
        return dict(self._purity)

    @property
    def cross_fidelity(self) -> dict[tuple[str, str], Estimate]:
        """Tr ρσ / max(Tr ρ², Tr σ²) for every pair of names, in either order.

        >>> import shallowtomo as st
        >>> data = {name: st.simulate(st.pauli_plan(1), [1, 0], ord(name)) for name in "ab"}
        >>> round(st.compare(data).raw.cross_fidelity["a", "b"].value, 1)
        1.0
        """
        return dict(self._cross)

    @property
    def differences(self) -> list[Difference]:
        """The test of each pair of devices, on fidelity and then on purity.

        >>> import shallowtomo as st
        >>> data = {name: st.simulate(st.pauli_plan(1), [1, 0], ord(name)) for name in "ab"}
        >>> [each.quantity for each in st.compare(data, [1, 0]).raw.differences]
        ['fidelity', 'purity']
        """
        return list(self._differences)

    def state(self, name: str) -> Reconstruction:
        """The device's density matrix by the method "auto", fitted when it is first asked for.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
        >>> st.compare({"a": data}).raw.state("a").eigenvalues.round(1).tolist()
        [1.0, 0.0]
        """
        device = self._devices[one_of("name", name, self._names)]
        if name not in self._states:
            self._states[name] = reconstruct(device.means.data, calibration=device.calibration)
        return self._states[name]

    def deviations(self, name: str, *, count: int = 8) -> dict[str, tuple[Estimate, float]]:
        """The Paulis on which a device is furthest off, each as (measured, expected), worst first.

        Expected is the target's value, or with no target the mean of the other devices. Among 4^n
        Paulis some stray far by chance, so each deviation is first reduced by what chance allows.

        >>> import shallowtomo as st
        >>> data = st.simulate(st.pauli_plan(2), [0, 1, 0, 0], seed=1)
        >>> sorted(st.compare({"a": data}, [1, 0, 0, 0]).raw.deviations("a", count=2))
        ['IZ', 'ZZ']
        """
        measured = self._devices[one_of("name", name, self._names)].means
        count = whole_number("count", count)
        means, expected, stderr = measured.means, self._expected(name), stderr_of_means(measured)
        # √(2 ln N) is the size of the largest among N standard normal numbers.
        excess = np.abs(means - expected) - np.sqrt(2 * np.log(len(means))) * stderr
        known = 1 + np.flatnonzero((measured.measured() & np.isfinite(expected))[1:])
        order = known[np.argsort(-excess[known], kind="stable")[:count]]
        return {
            label_at(index, measured.data.num_qubits): (
                Estimate(float(means[index]), float(stderr[index])),
                float(expected[index]),
            )
            for index in order.tolist()
        }

    def __repr__(self) -> str:
        return f"<Scores of {', '.join(map(repr, self._names))}>"

    def _expected(self, name: str) -> Reals:
        if self._target is not None:
            return to_coefficients(self._target)
        others = [device.means for other, device in self._devices.items() if other != name]
        if not others:
            raise InputError("Deviations need a target, or a second device.")
        witnesses = np.sum([each.measured() for each in others], axis=0)
        return np.where(witnesses, ratio(sum(each.means for each in others), witnesses), np.nan)


def _if_known(quantity: Callable[..., Estimate], *means: PauliMeans) -> Estimate:
    """Too few shots for one figure are no reason to withhold the others."""
    try:
        return quantity(*means)
    except InputError as error:
        warn(str(error))
        return Estimate(math.nan, math.inf)


def _highest_first(estimates: Mapping[str, Estimate]) -> list[str]:
    return sorted(estimates, key=lambda name: -np.nan_to_num(estimates[name].value, nan=-1))
