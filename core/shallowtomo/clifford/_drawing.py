"""A measurement circuit as text."""

from collections.abc import Sequence

from shallowtomo._arrays import Bytes
from shallowtomo.clifford._gates import CZ, WORDS

_NAMES = ["".join(word).upper().replace("DG", "†") or "I" for word in WORDS]


def draw_circuit(num_qubits: int, gates: Bytes, labels: Sequence[str] | None) -> str:
    """One wire for each qubit, which ends in a measurement and its label, if there are labels."""
    columns: list[dict[int, str]] = []
    free_from = [0] * (2 * num_qubits - 1)  # Even lines are wires, and odd ones lie between them.
    for code, a, b in gates.tolist():
        lines = range(2 * min(a, b), 2 * max(a, b) + 1)
        column = max(free_from[line] for line in lines)
        if column == len(columns):
            columns.append({})
        for line in lines:
            free_from[line] = column + 1
            columns[column][line] = "│" if line % 2 else "┼"
        columns[column][2 * a] = columns[column][2 * b] = "●" if code == CZ else _NAMES[code]
    widths = [max(map(len, column.values())) for column in columns]
    margin = len(f"q{num_qubits - 1}: ")
    text = []
    for line in range(len(free_from)):
        fill = " " if line % 2 else "─"
        cells = [c.get(line, "").center(w, fill) for c, w in zip(columns, widths, strict=True)]
        wire = fill.join(["", *cells, ""])
        if line % 2 == 0:
            end = "─" if labels is None else f"M  {labels[line // 2]}"
            text.append(f"q{line // 2}: ".ljust(margin) + wire + end)
        elif wire.strip():
            text.append((" " * margin + wire).rstrip())
    return "\n".join(text)
