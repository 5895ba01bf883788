"""Density matrices against the target, in magnitude and phase."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

import shallowtomo as st
from shallowtomo_report._style import (
    INK,
    NARROW,
    WIDEST_NAME,
    chosen,
    colour,
    new_figure,
    short_names,
    styled,
)

Array = NDArray[Any]

SHOWN_STATES = 16
_NEGLIGIBLE = 0.002
_OVERVIEW_CELLS = 64
_INCHES_PER_LABEL = 0.15  # Of a panel's side: a line of small type, and its share of the margins.
_NARROW_NAME = 8.0  # In ems: what fits above a matrix of a narrow drawing.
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
    narrow: bool = False,
) -> Figure:
    """A column for the target and for each device: magnitude, phase, and distance from the target.

    Above four qubits these show the most populated basis states, up to 16, under a row that shows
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
    short = short_names(comparison.scores.names, _NARROW_NAME if narrow else WIDEST_NAME)
    titles = [(short[name], colour(comparison, name)) for name in names]
    with styled():
        drawing = Matrices(states, titles, comparison.target, narrow=narrow)
        figure = new_figure(*drawing.size)
        drawing.draw(figure)
    return figure


class Matrices:
    """States in columns, after the target's. A narrow drawing goes on below, two at a time."""

    def __init__(
        self,
        states: Sequence[Array],
        titles: Sequence[tuple[str, str]],
        target: Array | None,
        *,
        narrow: bool,
    ) -> None:
        self._states, self._titles = list(states), list(titles)
        self._has_target = target is not None
        if target is not None:
            self._states.insert(0, as_matrix(target))
            self._titles.insert(0, ("target", INK))
        count = len(self._states)
        self._columns = min(count, 2) if narrow else count
        side = min(2.6, (NARROW - 1.3 if narrow else 9.3) / self._columns)
        self._room = int(side / _INCHES_PER_LABEL)
        self._kept = _most_populated(self._states, self._room, has_target=self._has_target)
        self._is_whole = len(self._kept) == len(self._states[0])
        self._rows = 2 + (not self._is_whole) + self._has_target
        self._groups = math.ceil(count / self._columns)
        width = NARROW if narrow else 1.5 + side * count
        self.size = width, self._groups * (0.8 + (side - 0.02) * self._rows)

    def draw(self, figure: Figure | SubFigure) -> None:
        states, columns = self._states, self._columns
        cells = figure.subplots(self._groups * self._rows, columns, squeeze=False)
        # One row for each quantity, running through all the groups.
        rows = [cells[row :: self._rows].ravel() for row in range(self._rows)]
        for row in rows:
            for spare in row[len(states) :]:
                spare.remove()
        grid = [_Row(list(row[: len(states)]), columns) for row in rows]
        for axes, (title, ink) in zip(grid[0].panels, self._titles, strict=True):
            axes.set_title(title, color=ink)
        if not self._is_whole:
            _draw_overview(grid.pop(0), states)
        corners = [state[np.ix_(self._kept, self._kept)] for state in states]
        _draw_sizes(grid[0], [np.abs(corner) for corner in corners], _MAGNITUDE, "magnitude")
        _draw_phases(grid[1], corners)
        if self._has_target:
            gaps = [np.abs(corner - corners[0]) for corner in corners]
            _draw_sizes(grid[2], gaps, _DEVIATION, "|ρ − target|")
        labels = [f"{index:0{len(states[0]).bit_length() - 1}b}" for index in self._kept]
        for quantity in grid:
            _label_states(quantity, labels, self._room, bottom=quantity is grid[-1])


class _Row(NamedTuple):
    panels: list[Axes]
    columns: int

    @property
    def lines(self) -> list[list[Axes]]:
        starts = range(0, len(self.panels), self.columns)
        return [self.panels[start : start + self.columns] for start in starts]


def as_matrix(state: Array) -> Array:
    return np.outer(state, state.conj()) if state.ndim == 1 else state


def _most_populated(states: Sequence[Array], room: int, *, has_target: bool) -> Array:
    """The target's own basis states come first, then those into which the devices leak."""
    populations = np.mean([state.diagonal().real for state in states], axis=0)
    if has_target:
        populations = populations + states[0].diagonal().real
    count = len(populations)
    if count > SHOWN_STATES:  # Empty states would only shrink the cells of the others.
        populated = np.count_nonzero(populations > _NEGLIGIBLE * populations.max())
        count = min(max(int(populated), 4), SHOWN_STATES, room)
    return np.sort(np.argsort(-populations, kind="stable")[:count])


def _draw_overview(row: _Row, states: Sequence[Array]) -> None:
    """Each cell is the largest element of its block, so that a lone one is not averaged away."""
    cells = min(len(states[0]), _OVERVIEW_CELLS)
    block = len(states[0]) // cells
    pooled = [np.abs(s).reshape(cells, block, cells, block).max(axis=(1, 3)) for s in states]
    _draw_sizes(row, pooled, _MAGNITUDE, "whole matrix")
    for axes in row.panels:
        axes.set(xticks=[], yticks=[], xlim=(-1.5, cells + 0.5), ylim=(cells + 0.5, -1.5))
    for first, *_ in row.lines:
        first.set_yticks([0, cells - 1], ["00…0", "11…1"], family="monospace", size=7)


def _draw_sizes(
    row: _Row, tables: Sequence[Array], shades: LinearSegmentedColormap, label: str
) -> None:
    scale = Normalize(0, max(1e-6, *(table.max() for table in tables)))
    for axes, table in zip(row.panels, tables, strict=True):
        axes.imshow(table, cmap=shades, norm=scale, interpolation="none")
        _frame(axes)
    _add_key(row, ScalarMappable(scale, shades), label)


def _draw_phases(row: _Row, corners: Sequence[Array]) -> None:
    """A hand in each cell repeats its colour. Both fade where an element is too small to matter."""
    largest = max(np.abs(corner).max() for corner in corners)
    turn = Normalize(-math.pi, math.pi)
    for axes, corner in zip(row.panels, corners, strict=True):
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
    for key in _add_key(row, ScalarMappable(turn, _PHASE), "phase"):
        key.set_yticks(np.linspace(-math.pi, math.pi, 5), ["−π", "−π/2", "0", "π/2", "π"])


def _add_key(row: _Row, shades: ScalarMappable, label: str) -> list[Axes]:
    keys = []
    for line in row.lines:
        keys.append(line[-1].inset_axes((1.06, 0, 0.05, 1)))
        line[-1].figure.colorbar(shades, cax=keys[-1]).outline.set_visible(False)
        keys[-1].locator_params(nbins=4)
        line[0].set_ylabel(label, color=INK)
    return keys


def _frame(axes: Axes) -> None:
    axes.spines[:].set_visible(True)
    axes.tick_params(length=0)


def _label_states(row: _Row, labels: Sequence[str], room: int, *, bottom: bool) -> None:
    """Only a whole matrix has more states than `room`, and there the others can be counted off."""
    places = range(0, len(labels), 1 << math.ceil(math.log2(max(len(labels) / room, 1))))
    shown = [labels[place] for place in places]
    look: dict[str, Any] = {"family": "monospace", "size": 8 if 2 * len(shown) <= room else 6.5}
    crowded = len("".join(shown)) > room
    for axes in row.panels:
        axes.set(xticks=[], yticks=[])
        if bottom:
            axes.set_xticks(places, shown, rotation=90 * crowded, **look)
    for first, *_ in row.lines:
        first.set_yticks(places, shown, **look)
