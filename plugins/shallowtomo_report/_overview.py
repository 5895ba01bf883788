"""The plots that set devices against each other."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

import shallowtomo as st
from shallowtomo_report._style import (
    INK,
    MUTED,
    NARROW,
    WIDEST_NAME,
    chosen,
    colour,
    ems,
    new_figure,
    quantities_of,
    short_names,
    styled,
)

_BLUES = LinearSegmentedColormap.from_list("", ["#f4f8fc", "#8fbfe0", "#1f6aa8", "#123c69"])
_MOST_ANNOTATED = 10
_NARROW_NAME = 9.0  # In ems. A longer name would leave the cells no room for their numbers.


def plot_ranking(comparison: st.Comparison, *, narrow: bool = False) -> Figure:
    """Each device's fidelity and purity with their intervals, raw and calibrated, best on top.

    >>> import shallowtomo as st
    >>> from shallowtomo_report import plot_ranking
    >>> data = st.simulate(st.pauli_plan(1), [1, 0], seed=1)
    >>> [axes.get_xlabel() for axes in plot_ranking(st.compare({"a": data}, [1, 0])).axes]
    ['fidelity to the target', 'purity']
    """
    names = chosen(comparison, None).names
    labels = quantities_of(comparison.scores)
    labels.pop("average_fidelity", None)  # It is the process fidelity on another scale.
    if "fidelity" in labels:
        labels["fidelity"] += " to the target"
    with styled():
        if narrow:
            figure = new_figure(NARROW, 0.3 + len(labels) * (0.7 + 0.35 * len(names)))
        else:
            figure = new_figure(5.6, max(2.6, 1.5 + 0.5 * len(names)))
        shape = (len(labels), 1) if narrow else (1, len(labels))
        panels = figure.subplots(*shape, sharey=True, squeeze=False).ravel()
        for axes, (quantity, label) in zip(panels, labels.items(), strict=True):
            _draw_intervals(axes, comparison, quantity)
            axes.set_xlabel(label)
            axes.set_yticks(range(len(names)), short_names(names).values(), color=INK, fontsize=9)
        panels[0].set_ylim(len(names) - 0.5, -0.5)
        if comparison.calibrated is not None:
            keys = [
                Line2D([], [], marker="o", ls="", color=MUTED, mfc=fill, label=label)
                for label, fill in (("raw", "white"), ("calibrated", MUTED))
            ]
            figure.legend(handles=keys, loc="outside upper right", ncols=2, handletextpad=0)
    return figure


def plot_cross_fidelities(
    comparison: st.Comparison, *, calibrated: bool | None = None, narrow: bool = False
) -> Figure:
    """The heat map of Tr ρσ / max(Tr ρ², Tr σ²), with half the width of each interval.

    `calibrated` chooses the figures. By default they are those of the ranking.

    >>> import shallowtomo as st
    >>> from shallowtomo_report import plot_cross_fidelities
    >>> data = {name: st.simulate(st.pauli_plan(1), [1, 0]) for name in "ab"}
    >>> plot_cross_fidelities(st.compare(data)).axes[0].images[0].get_array().shape
    (2, 2)
    """
    scores = chosen(comparison, calibrated)
    names, cross = scores.names, scores.cross_fidelity
    if not cross:
        raise st.TomographyError("The data of a fidelity_plan give no cross-fidelities.")
    values = np.array([[cross[a, b].value if a != b else np.nan for b in names] for a in names])
    known = values[np.isfinite(values)]
    # A floor on the range keeps shot noise between equal devices from looking like a pattern.
    low = max(min(known.min(initial=1.0) - 0.01, 0.95), 0.0)
    with styled():
        side = max(3.5, 1.1 + 0.6 * min(len(names), _MOST_ANNOTATED))
        short = short_names(comparison.scores.names, _NARROW_NAME if narrow else WIDEST_NAME)
        labels = [short[name] for name in names]
        long_names = max(max(map(ems, labels)) - 9, 0) / 9  # In inches, or cells would shrink.
        figure = new_figure(*((NARROW, 3.3) if narrow else (side + 1.0 + long_names, side)))
        annotated = len(names) <= (_MOST_ANNOTATED // 2 if narrow else _MOST_ANNOTATED)
        axes = figure.subplots()
        shades = _BLUES.with_extremes(bad="#f5f6f8")
        image = axes.imshow(
            values, cmap=shades, vmin=low, vmax=1, interpolation="none", aspect="auto"
        )
        slanted = max(map(len, labels)) * len(names) > (24 if narrow else 44)
        slant: dict[str, Any] = (
            {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        )
        axes.set_xticks(range(len(names)), labels, color=INK, **slant)
        axes.set_yticks(range(len(names)), labels, color=INK)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        for border in np.arange(len(names) - 1) + 0.5:
            axes.axhline(border, color="white", lw=2.5)
            axes.axvline(border, color="white", lw=2.5)
        for (row, column), value in np.ndenumerate(values):
            if annotated and np.isfinite(value):
                lower, upper = cross[names[row], names[column]].interval(comparison.level)
                ink = "white" if (value - low) / (1 - low) > 0.5 else INK
                look: dict[str, Any] = {"color": ink, "ha": "center"}
                axes.text(column, row + 0.02, f"{value:.3f}", weight="bold", **look)
                axes.text(
                    column, row + 0.08, f"±{(upper - lower) / 2:.3f}", va="top", size=7, **look
                )
        if not (narrow and annotated):
            figure.colorbar(image, shrink=0.8, aspect=28).outline.set_visible(False)
    return figure


def _draw_intervals(axes: Axes, comparison: st.Comparison, quantity: str) -> None:
    variants = [(comparison.raw, 0.0)]
    if comparison.calibrated is not None:
        variants = [(comparison.raw, -0.14), (comparison.calibrated, 0.14)]
    for scores, shift in variants:
        for name, estimate in getattr(scores, quantity).items():
            height = comparison.scores.names.index(name) + shift
            ink = colour(comparison, name)
            axes.plot(estimate.interval(comparison.level), [height] * 2, color=ink, lw=2)
            axes.plot(
                estimate.value, height, "o", ms=6, color=ink, mfc="white" if shift < 0 else ink
            )
    axes.axvline(1, color=MUTED, lw=0.8, ls=(0, (3, 3)), zorder=1)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.grid(axis="x")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
