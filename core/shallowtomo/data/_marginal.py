"""The data of some of the measured qubits."""

from collections.abc import Sequence

import numpy as np

from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo.clifford import bits_of, outcomes_of
from shallowtomo.data._dataset import Dataset, detection_of, histograms_of
from shallowtomo.data._detection import Exposures, Tabulated
from shallowtomo.data._histograms import no_counts, summed_onto
from shallowtomo.data._origin import origin_on
from shallowtomo.plans import Plan, closure, parts_of


def marginal(data: Dataset, positions: Sequence[int]) -> Dataset:
    """The data of these qubits, in this order, under the same design. See `closure`."""
    chosen, n = [int(position) for position in positions], data.num_qubits
    if chosen == list(range(n)):
        return data
    if (needed := closure(data.plan, chosen)) != sorted(chosen):
        raise InputError(
            f"The plan measures the qubits {show(chosen)} jointly with others. Take {show(needed)}."
        )
    ensemble, circuits, shots, seed, design, drawn = parts_of(data.plan)
    ensemble, circuits, detection = ensemble.on(chosen), circuits.on(chosen), detection_of(data)
    if isinstance(detection, Exposures):
        raise InputError(
            "Counts of single projections do not add up to those of some of the qubits. Use all."
        )
    histograms = summed_onto(histograms_of(data), chosen)
    if detection is not None:
        bits = bits_of(detection.masks, n)
        (rows,) = np.nonzero(bits[:, chosen].sum(axis=1) == bits.sum(axis=1))
        if not len(rows):
            raise InputError(f"No expectation in the table lies within the qubits {show(chosen)}.")
        masks = outcomes_of(bits[rows][:, chosen])
        detection = Tabulated(masks, detection.means[rows], detection.stderr[rows])
        circuits, shots = circuits.take(rows), shots[rows]
        histograms = no_counts(len(chosen), len(rows))
    plan = Plan(ensemble, circuits, shots, seed, design, drawn)
    return Dataset(plan, histograms, {}, origin_on(data.origin, chosen), detection)
