"""What a circuit's name and metadata say of its setting, for our circuits and for other tools'."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from shallowtomo.hooks import Marked, Outcomes

KEY = "shallowtomo"
_IGNIS = re.compile(r"\((?:'[XYZ]',? ?)+\)")
_IGNIS_PROCESS = re.compile(r"\(\('\w+'.*\), \('[XYZ]'.*\)\)")
_PROCESS = "it belongs to a process tomography. Read those with st.process_counts."


def with_mark(outcomes: Any, name: object, metadata: object) -> Outcomes:
    fields = metadata if isinstance(metadata, Mapping) else {}
    name = name if isinstance(name, str) else ""
    if isinstance(mark := fields.get(KEY, name), str) and mark.startswith(f"{KEY}_"):
        return Marked(outcomes, mark)
    if _IGNIS.fullmatch(name):
        return Marked(outcomes, bases="".join(re.findall("[XYZ]", name)))
    if _IGNIS_PROCESS.fullmatch(name):
        return Marked(outcomes, objection=_PROCESS)
    if re.fullmatch(r"\w*cal_[01]+", name):
        return Marked(outcomes, auxiliary=True)
    return _of_experiment(outcomes, fields) or outcomes


def _of_experiment(outcomes: Any, fields: Mapping[str, Any]) -> Marked | None:
    """qiskit-experiments numbers its bases Z, X, Y, and nests the metadata of combined ones."""
    if parts := fields.get("composite_metadata"):
        if len(parts) > 1:
            return Marked(outcomes, objection="it holds several experiments side by side.")
        found = _of_experiment(outcomes, parts[0])
        if found and found.bits and (places := fields.get("composite_clbits")):
            return replace(found, bits=[places[0][bit] for bit in found.bits])
        return found
    if "state_label" in fields:
        return Marked(outcomes, auxiliary=True)
    if "m_idx" not in fields:
        return None
    if "p_idx" in fields:
        return Marked(outcomes, objection=_PROCESS)
    if fields.get("cond_clbits"):
        return Marked(outcomes, objection="its state is conditional on other measured bits.")
    if not set(fields["m_idx"]) <= {0, 1, 2}:
        return Marked(outcomes, objection=f"m_idx={fields['m_idx']} names no Pauli bases.")
    bases = "".join("ZXY"[index] for index in fields["m_idx"])
    return Marked(outcomes, bases=bases, bits=fields.get("clbits"))
