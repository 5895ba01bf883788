"""Targets, dates and notes, as a person would write them."""

import itertools
import json
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np

import shallowtomo as st
from shallowtomo_report._matrices import Array
from shallowtomo_report._state import pauli_label

MADE_UP = "simulator, made-up noise"
_LISTED_ITEMS = 64
_LISTED_AMPLITUDES = 4
_NEGLIGIBLE = 5e-4  # It would print as 0.000.


def in_words(target: Array | None) -> str:
    """A state by its largest amplitudes."""
    if target is None:
        return "none"
    if target.ndim == 2:
        return f"a mixed state of purity {np.vdot(target, target).real:.3f}"
    sizes, width = np.abs(target), len(target).bit_length() - 1
    largest = np.sort(np.argsort(-sizes.round(9), kind="stable")[:_LISTED_AMPLITUDES])
    kept = [index for index in largest if sizes[index] > _NEGLIGIBLE]
    phase = target[kept[0]] / sizes[kept[0]]  # A global phase has no meaning.
    terms = [f"{_amplitude(target[index] / phase)}|{index:0{width}b}⟩" for index in kept]
    if more := int(np.count_nonzero(sizes > _NEGLIGIBLE)) - len(kept):
        terms.append(f"{more:,} more term{'s' * (more > 1)}")
    return " + ".join(terms).replace("+ -", "− ").replace("-", "−")


def _amplitude(number: complex) -> str:
    if abs(number.imag) < _NEGLIGIBLE:
        return f"{number.real:.3f}"
    if abs(number.real) < _NEGLIGIBLE:
        return f"{number.imag:.3f}i"
    return f"({number.real:.3f}{number.imag:+.3f}i)"


def plain(value: Any) -> str:
    """JSON data."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {plain(item)}" for key, item in value.items())
    if isinstance(value, list):
        more = [f"and {len(value) - _LISTED_ITEMS:,} more"] if len(value) > _LISTED_ITEMS else []
        return ", ".join([*map(plain, value[:_LISTED_ITEMS]), *more])
    return value if isinstance(value, str) else json.dumps(value)


def dates(datasets: Iterable[st.Dataset]) -> str:
    """When the data were measured. A local run records no time, so that its seed repeats it."""
    days = sorted({str(day)[:10] for data in datasets if (day := data.provenance.get("started"))})
    if not days:
        return f"written on {date.today()}"
    return f"measured on {days[0]}" if len(days) == 1 else f"measured from {days[0]} to {days[-1]}"


def nature(data: st.Dataset) -> str:
    """What a reader must not take for a real device. Empty if nothing is known against it."""
    backend = data.origin.backend or ""
    if backend.endswith(":noisy"):
        return MADE_UP
    is_simulated = backend == "builtin" or data.origin.exact or data.origin.simulated
    return "simulator" if is_simulated else ""


def caveat(datasets: Mapping[str, st.Dataset]) -> str:
    endings = {
        MADE_UP: " with made-up noise, which says nothing about any vendor's hardware.",
        "simulator": ": any noise is that of a model.",
    }
    sentences = []
    for kind, ending in endings.items():
        if names := [name for name, data in datasets.items() if nature(data) == kind]:
            subject = "All the devices" if len(names) == len(datasets) > 1 else ", ".join(names)
            verb = "is a simulator" if len(names) == 1 else "are simulators"
            sentences.append(f"{subject} {verb}{ending}")
    return " ".join(sentences)


def as_map(ptm: Array) -> str:
    """A process by what it makes of X and Z on each qubit, which determines a unitary."""
    inputs, outputs = (size.bit_length() // 2 for size in ptm.shape[::-1])
    parts = []
    for qubit, letter in itertools.product(range(inputs), (1, 3)):
        column = ptm[:, (index := letter << 2 * (inputs - 1 - qubit))]
        present = np.flatnonzero(np.abs(column) > _NEGLIGIBLE)
        largest = present[np.argsort(-np.abs(column[present]), kind="stable")][:2]
        terms = [f"{column[row]:.3f} {pauli_label(row, outputs)}" for row in largest]
        image = " + ".join([*terms, *["…"] * (len(present) > 2)]).replace("1.000 ", "") or "0"
        parts.append(f"{pauli_label(index, inputs)} → {image}")
    return ", ".join(parts).replace("+ -", "− ").replace("-", "−")
