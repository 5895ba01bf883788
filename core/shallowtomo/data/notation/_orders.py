"""Settings and outcomes that may list their qubits in opposite orders.

In a tuple, item i is as a rule qubit i, even where a bitstring has qubit 0 last, as in Ignis.
"""

import re
from collections.abc import Sequence

import numpy as np

from shallowtomo._checks import show
from shallowtomo.data._histograms import Histograms
from shallowtomo.data.notation._tally import Notation, Tally

# Such as "('X', 'Z')", "X,Z" and NumPy's "[0 1]". An outcome that ends in ",0" is a float.
_LISTED = re.compile(r"\s*[(\[]\W*\w\W+\w|\W*[^\W\d]\W*,")


def order_doubt(
    tally: Tally, notation: Notation, labels: Sequence[str], histograms: Histograms
) -> str | None:
    """A warning, if the other order is as likely and gives other counts.

    `labels` has a character for each qubit of each histogram's setting, in either order.
    """
    if notation.bit_order != "q0-last" or notation.setting_order is not None:
        return None
    listed = next(filter(_is_listed, tally.names), None)
    if listed is not None and not _settings_mirror(labels, histograms):
        return (
            f"{tally.place(tally.names.index(listed))}: settings such as {show(listed)} are read "
            "with qubit 0 last, like the outcomes. But a tuple often has qubit 0 first, as in "
            'Qiskit Ignis, and that gives other results here. Pass setting_order="q0-last" for '
            'the first reading or setting_order="q0-first" for the second.'
        )
    outcome = next(filter(_is_listed, tally.outcomes), None)
    if listed is None and outcome is not None and not _outcomes_mirror(len(labels), histograms):
        return (
            f"{tally.place(0)}: outcomes such as {show(outcome)} are read with qubit 0 last, like "
            "the settings. But a tuple often has qubit 0 first, and that gives other results here. "
            'Pass setting_order="q0-last", with bit_order="q0-last" for the first reading or '
            'bit_order="q0-first" for the second.'
        )
    return None


def _is_listed(name: object) -> bool:
    return isinstance(name, tuple) or (isinstance(name, str) and bool(_LISTED.match(name)))


def _settings_mirror(labels: Sequence[str], histograms: Histograms) -> bool:
    """Whether each setting has the same counts as the one with the reversed label."""
    places = {label: index for index, label in enumerate(labels) if histograms.shots[index]}
    return all(
        label[::-1] in places
        and all(
            map(np.array_equal, histograms.entries(index), histograms.entries(places[label[::-1]]))
        )
        for label, index in places.items()
    )


def _outcomes_mirror(num_settings: int, histograms: Histograms) -> bool:
    """Whether each outcome has the same count as its reverse."""
    for setting in range(num_settings):
        outcomes, counts = (each.tolist() for each in histograms.entries(setting))
        keys = [f"{outcome:0{histograms.num_qubits}b}" for outcome in outcomes]
        histogram = dict(zip(keys, counts, strict=True))
        if any(histogram.get(key[::-1]) != count for key, count in histogram.items()):
            return False
    return True
