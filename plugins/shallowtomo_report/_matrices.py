"""Density matrices against the target, in magnitude and phase."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

import shallowtomo as st
from shallowtomo_report._style import INK, chosen, colour, new_figure, short_names, styled

Array = NDArray[Any]

SHOWN_STATES = 16
_NEGLIGIBLE = 0.002
_OVERVIEW_CELLS = 64
_MAGNITUDE = LinearSegmentedColormap.from_list("", ["#ffffff", "#8fbfe0", "#1f6aa8", "#0b2545"])
_DEVIATION = LinearSegmentedColormap.from_list("", ["#ffffff", "#f6c08c", "#d55e00", "#6b2400"])
# Cyclic, and nowhere near white, which stands for a vanishing element.
_PHASE = LinearSegmentedColormap.from_list(
    "", ["#d6452f", "#8e4bb5", "#1f6fc4", "#2fa67a", "#d6452f"]
)


def plot_density_matrices(
    comparison: st.Comparison,
    *,
    names: Sequence[str] | None = None,
    calibrated: bool | None = None,
) -> Figure:
    """A column for the target and for each device: magnitude, phase, and distance from the target.

    Above four qubits these show the most populated basis states, at most 16, under a row that shows
    the whole matrix. `names` chooses devices, and `calibrated` their raw or calibrated fits.

    >>> import shallowtomo as st
    >>> from shallowtomo_report import plot_density_matrices
    >>> data = st.simulate(st.pauli_plan(1), [0.6, 0.8j], seed=1)
    >>> figure = plot_density_matrices(st.compare({"a": data}, [0.6, 0.8j]))
    >>> [axes.get_title() for axes in figure.axes[:2]]
    ['target', 'a']
    """
    scores = chosen(comparison, calibrated)
    names = [names] if isinstance(names, str) else list(names or scores.names)
    states = [scores.state(name).density_matrix for name in names]
    short = short_names(comparison)
    titles = [(short[name], colour(comparison, name)) for name in names]
    target = comparison.target
    if target is not None:
        states.insert(0, np.outer(target, target.conj()) if target.ndim == 1 else target)
        titles.insert(0, ("target", INK))
    kept = _most_populated(states, has_target=target is not None)
    corners = [state[np.ix_(kept, kept)] for state in states]
    labels = [f"{index:0{comparison.num_qubits}b}" for index in kept]
    is_whole = len(kept) == len(states[0])
    with styled():
        rows = 2 + (not is_whole) + (target is not None)
        side = min(2.6, 9.3 / len(states))
        figure = new_figure(1.5 + side * len(states), 0.7 + (side - 0.02) * rows)
        grid = list(figure.subplots(rows, len(states), squeeze=False))
        for axes, (title, ink) in zip(grid[0], titles, strict=True):
            axes.set_title(title, color=ink)
        if not is_whole:
            _draw_overview(grid.pop(0), states)
        _draw_sizes(grid[0], [np.abs(corner) for corner in corners], _MAGNITUDE, "magnitude")
        _draw_phases(grid[1], corners)
        if target is not None:
            gaps = [np.abs(corner - corners[0]) for corner in corners]
            _draw_sizes(grid[2], gaps, _DEVIATION, "|ρ − target|")
        for row in grid:
            _label_states(row, labels, bottom=row is grid[-1])
    return figure


def _most_populated(states: Sequence[Array], *, has_target: bool) -> Array:
    """The target's own basis states come first, then those into which the devices leak."""
    populations = np.mean([state.diagonal().real for state in states], axis=0)
    if has_target:
        populations = populations + states[0].diagonal().real
    count = len(populations)
    if count > SHOWN_STATES:  # Empty states would only shrink the cells of the others.
        populated = np.count_nonzero(populations > _NEGLIGIBLE * populations.max())
        count = min(max(int(populated), 4), SHOWN_STATES)
    return np.sort(np.argsort(-populations, kind="stable")[:count])


def _draw_overview(row: Array, states: Sequence[Array]) -> None:
    """Each cell is the largest element of its block, so that a lone one is not averaged away."""
    cells = min(len(states[0]), _OVERVIEW_CELLS)
    block = len(states[0]) // cells
    pooled = [np.abs(s).reshape(cells, block, cells, block).max(axis=(1, 3)) for s in states]
    _draw_sizes(row, pooled, _MAGNITUDE, "magnitude, whole matrix")
    for axes in row:
        axes.set(xticks=[], yticks=[], xlim=(-1.5, cells + 0.5), ylim=(cells + 0.5, -1.5))
    row[0].set_yticks([0, cells - 1], ["00…0", "11…1"], family="monospace", size=7)


def _draw_sizes(
    row: Array, tables: Sequence[Array], shades: LinearSegmentedColormap, label: str
) -> None:
    scale = Normalize(0, max(1e-6, *(table.max() for table in tables)))
    for axes, table in zip(row, tables, strict=True):
        axes.imshow(table, cmap=shades, norm=scale, interpolation="none")
        _frame(axes)
    _add_key(row, ScalarMappable(scale, shades), label)


def _draw_phases(row: Array, corners: Sequence[Array]) -> None:
    """A hand in each cell repeats its colour. Both fade where an element is too small to matter."""
    largest = max(np.abs(corner).max() for corner in corners)
    turn = Normalize(-math.pi, math.pi)
    for axes, corner in zip(row, corners, strict=True):
        strength = np.clip(2.5 * np.abs(corner) / largest, 0, 1)[..., None]
        hues = _PHASE(turn(np.angle(corner)))[..., :3]
        axes.imshow(1 - strength * (1 - hues), interpolation="none")
        down, across = np.nonzero(strength[..., 0] > 0.25)
        hands = 0.42 * np.exp(1j * np.angle(corner[down, across]))
        gap = np.full(len(hands), np.nan)
        axes.plot(
            np.column_stack([across, across + hands.real, gap]).ravel(),
            np.column_stack([down, down - hands.imag, gap]).ravel(),
            color="white",
            lw=min(1.8, 12 / len(corner)),
            marker="o",
            markevery=3,
            ms=min(4, 26 / len(corner)),
            mew=0,
            scalex=False,
            scaley=False,
        )
        _frame(axes)
    key = _add_key(row, ScalarMappable(turn, _PHASE), "phase")
    key.set_yticks(np.linspace(-math.pi, math.pi, 5), ["−π", "−π/2", "0", "π/2", "π"])


def _add_key(row: Array, shades: ScalarMappable, label: str) -> Axes:
    key: Axes = row[-1].inset_axes((1.06, 0, 0.05, 1))
    row[-1].figure.colorbar(shades, cax=key).outline.set_visible(False)
    key.locator_params(nbins=4)
    row[0].set_ylabel(label, color=INK)
    return key


def _frame(axes: Axes) -> None:
    axes.spines[:].set_visible(True)
    axes.tick_params(length=0)


def _label_states(row: Array, labels: Sequence[str], *, bottom: bool) -> None:
    look = {"family": "monospace", "size": 8 if len(labels) <= 8 else 6.5}
    crowded = len("".join(labels)) > 16
    for axes in row:
        axes.set(xticks=[], yticks=[])
        if bottom:
            axes.set_xticks(range(len(labels)), labels, rotation=90 * crowded, **look)
    row[0].set_yticks(range(len(labels)), labels, **look)
