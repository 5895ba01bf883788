"""One reconstructed state: its matrix, its Pauli coefficients and its spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import shallowtomo as st
from shallowtomo.hooks import InputError, quiet
from shallowtomo_report._diagnostics import draw_spectrum
from shallowtomo_report._matrices import Array, Matrices, as_matrix
from shallowtomo_report._style import BLUE, INK, NARROW, RULE, new_figure, styled

_SHOWN_PAULIS = 15  # All those of two qubits.
_PALE = "#b5d5ea"
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def plot_state(result: st.Reconstruction, target: Array | None, *, narrow: bool = False) -> Figure:
    with styled():
        matrices = Matrices([result.density_matrix], [("fit", BLUE)], target, narrow=narrow)
        width, height = matrices.size
        if narrow:
            figure = new_figure(NARROW, height + 5.8)
            first, second = figure.subfigures(2, 1, squeeze=False, height_ratios=[height, 5.8]).flat
        else:
            figure = new_figure(width + 4, max(height, 6))
            first, second = figure.subfigures(1, 2, squeeze=False, width_ratios=[width, 4]).flat
        matrices.draw(first)
        paulis, spectrum = second.subplots(2, 1, height_ratios=[2, 1])
        _draw_paulis(paulis, result, target)
        draw_spectrum(spectrum, result.eigenvalues, target, BLUE)
        spectrum.set_title("Spectrum")
        keys: list[Patch | Line2D] = [Patch(color=_PALE, label="fit")]
        keys.append(Line2D([], [], color=BLUE, marker="o", ms=4, label="measured, 95%"))
        if target is not None:
            keys.append(Line2D([], [], color=INK, lw=1.5, label="target"))
        second.legend(
            handles=keys, loc="outside lower center", ncols=3, handlelength=1, columnspacing=1
        )
    return figure


def pauli_coefficients(matrix: Array) -> Array:
    """Tr(MP) for all Paulis in IXYZ order, by one qubit at a time."""
    table = matrix[None]
    while (half := table.shape[1] // 2) > 0:
        split = table.reshape(-1, 2, half, 2, half)
        table = np.einsum("kaibj,pba->kpij", split, _PAULIS).reshape(-1, half, half)
    return table.real.ravel()


def pauli_label(index: int, num_qubits: int) -> str:
    return "".join("IXYZ"[index >> 2 * place & 3] for place in reversed(range(num_qubits)))


def _draw_paulis(axes: Axes, result: st.Reconstruction, target: Array | None) -> None:
    fitted = result.pauli_coefficients
    ideal = fitted if target is None else pauli_coefficients(as_matrix(target))
    sizes = np.maximum(np.abs(fitted), np.abs(ideal))[1:]
    shown = 1 + np.sort(np.argsort(-sizes, kind="stable")[:_SHOWN_PAULIS])
    labels = [pauli_label(index, result.num_qubits) for index in shown]
    rows = np.arange(len(shown))
    axes.barh(rows, fitted[shown], color=_PALE, height=0.7)
    for row, label in enumerate(labels):
        if (measured := _measured(result, label)) is not None:
            axes.plot(measured.interval(), [row] * 2, color=BLUE, lw=1.2)
            axes.plot(measured.value, row, "o", color=BLUE, ms=3.5)
    if target is not None:
        axes.vlines(ideal[shown], rows - 0.42, rows + 0.42, color=INK, lw=1.5)
    axes.axvline(0, color=RULE, lw=1, zorder=0)
    axes.set_yticks(rows, labels, family="monospace", color=INK)
    axes.set(xlim=(-1.12, 1.12), xticks=[-1, -0.5, 0, 0.5, 1], ylim=(len(rows) - 0.4, -0.6))
    axes.set_title(
        "Pauli coefficients" if len(sizes) == len(rows) else "Largest Pauli coefficients"
    )
    axes.grid(axis="x")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _measured(result: st.Reconstruction, label: str) -> st.Estimate | None:
    """None for a Pauli that no setting measured, whose coefficient is the fit's guess."""
    letters = dict(zip(result.qubits, label, strict=True))
    whole = "".join(letters.get(place, "I") for place in range(result.data.num_qubits))
    try:
        with quiet():
            return st.expectation(result.data, whole, calibration=result.calibration)
    except InputError:
        return None
