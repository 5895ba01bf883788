"""Processes as Pauli transfer matrices, and their errors term by term."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure, SubFigure

import shallowtomo as st
from shallowtomo_report._matrices import Array, as_matrix
from shallowtomo_report._state import pauli_coefficients
from shallowtomo_report._style import (
    BLUE,
    INK,
    NARROW,
    RULE,
    chosen,
    colour,
    new_figure,
    short_names,
    styled,
)

_SIGNED = LinearSegmentedColormap.from_list(
    "", ["#8f2f00", "#e9965a", "#fff", "#74add6", "#0b3d6b"]
)
_MOST_CELLS = 256  # Along a side. A screen has no more pixels for it.
_SHOWN_TERMS = 6
_SIDE = 3.3  # Inches, in which 16 labels stay apart.


def plot_transfer_matrices(
    comparison: st.Comparison, *, calibrated: bool | None = None, narrow: bool = False
) -> Figure:
    """Each device's fitted Pauli transfer matrix, and its difference from the target's.

    >>> import shallowtomo as st
    >>> from shallowtomo_report import plot_transfer_matrices
    >>> data = st.simulate(st.process_plan(1), [[0, 1], [1, 0]], seed=1)
    >>> plot_transfer_matrices(st.compare({"a": data})).axes[0].get_title()
    'a'
    """
    scores = chosen(comparison, calibrated)
    short = short_names(comparison.scores.names)
    fits = {name: scores.process(name).ptm for name in scores.names}
    panels = [(short[name], colour(comparison, name), ptm, False) for name, ptm in fits.items()]
    if comparison.target is not None:
        ideal = transfer_matrix(comparison.target, panels[0][2].shape[1])
        gaps = [(f"{title} − target", ink, ptm - ideal, True) for title, ink, ptm, _ in panels]
        panels = [*itertools.chain(*zip(panels, gaps, strict=True))]
    columns = 1 if narrow else min(len(panels), 2 if comparison.target is not None else 3)
    with styled():
        rows = math.ceil(len(panels) / columns)
        figure = new_figure(NARROW if narrow else (_SIDE + 0.7) * columns, _SIDE * rows)
        _draw_panels(figure, panels, columns)
    return figure


def plot_process(result: st.ProcessReconstruction, target: Any, *, narrow: bool = False) -> Figure:
    panels = [("Pauli transfer matrix", INK, result.ptm, False)]
    if target is not None:
        panels.append(("fit − target", INK, result.ptm - result.target_ptm(target), True))
    error = error_of(result, target)
    columns = 1 if narrow else len(panels)
    heights = [_SIDE * len(panels) / columns, 0 if error is None else 2.1 * (1 + narrow)]
    with styled():
        figure = new_figure(NARROW if narrow else (_SIDE + 0.9) * columns, sum(heights))
        if error is None:
            _draw_panels(figure, panels, columns)
            return figure
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
        _draw_panels(top, panels, columns)
        turns, flips = bottom.subplots(*((2, 1) if narrow else (1, 2)))
        _draw_terms(turns, error.coherent, "Coherent error", "angle of the rotation, in radians")
        _draw_terms(flips, error.incoherent, "Incoherent error", "probability")
    return figure


def error_of(result: st.ProcessReconstruction, target: Any) -> Any:
    """None unless the target is a unitary, which is all that can be undone."""
    try:
        return None if target is None else result.error(target)
    except st.TomographyError:
        return None


def transfer_matrix(choi: Array, columns: int) -> Array:
    """From a unit-trace Choi state. Its input is transposed, which turns the sign of each Y."""
    table = pauli_coefficients(as_matrix(choi)).reshape(columns, -1)
    signs = np.array([(-1) ** label.count("Y") for label in _labels(columns)])
    return np.asarray(table.T * signs * math.sqrt(columns / table.shape[1]))


def _labels(count: int) -> list[str]:
    return list(map("".join, itertools.product("IXYZ", repeat=count.bit_length() // 2)))


def _draw_panels(
    figure: Figure | SubFigure, panels: Sequence[tuple[str, str, Array, bool]], columns: int
) -> None:
    """Each panel is a title, its colour, a matrix, and whether that is a difference."""
    grid = figure.subplots(math.ceil(len(panels) / columns), columns, squeeze=False).ravel()
    for spare in grid[len(panels) :]:
        spare.remove()
    widest = max([1e-6, *(np.abs(table).max() for _, _, table, is_gap in panels if is_gap)])
    for axes, (title, ink, table, is_gap) in zip(grid, panels, strict=False):
        reach = widest if is_gap else 1.0
        rows, across = table.shape
        image = axes.imshow(
            _pooled(table),
            cmap=_SIGNED,
            vmin=-reach,
            vmax=reach,
            interpolation="none",
            aspect="auto",
            extent=(-0.5, across - 0.5, rows - 0.5, -0.5),
        )
        figure.colorbar(image, aspect=30).outline.set_visible(False)
        for axis, count in ((axes.xaxis, across), (axes.yaxis, rows)):
            step = max(count // 16, 1)
            axis.set_ticks(
                range(0, count, step), _labels(count)[::step], family="monospace", size=7
            )
        axes.tick_params(length=0)
        axes.tick_params(axis="x", rotation=90 * (across > 4))
        axes.spines[:].set_visible(True)
        axes.set(xlabel="input", ylabel="output")
        axes.set_title(title, color=ink)


def _pooled(table: Array) -> Array:
    """Each cell is the largest element of its block, so that a lone one is not averaged away."""
    rows, columns = (min(size, _MOST_CELLS) for size in table.shape)
    blocks = table.reshape(rows, len(table) // rows, columns, -1)
    high, low = blocks.max(axis=(1, 3)), blocks.min(axis=(1, 3))
    return np.asarray(np.where(high > -low, high, low))


def _draw_terms(axes: Axes, terms: dict[str, float], title: str, unit: str) -> None:
    shown = dict(itertools.islice(terms.items(), _SHOWN_TERMS))
    axes.barh(range(len(shown)), list(shown.values()), color=BLUE, height=0.7)
    axes.set_yticks(range(len(shown)), shown, family="monospace", color=INK)
    axes.set(xlabel=unit, title=f"{title} of the fit", ylim=(_SHOWN_TERMS - 0.4, -0.6))
    axes.axvline(0, color=RULE, lw=1, zorder=0)
    axes.locator_params(axis="x", nbins=4)
    axes.grid(axis="x")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
