"""The plots that say how each device goes wrong."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import NDArray

import shallowtomo as st
from shallowtomo_report._style import INK, MUTED, RULE, chosen, colour, device_panels, styled

_SHOWN_EIGENVALUES = 16
_SMALLEST_EIGENVALUE = 1e-4
_FAINTEST_TAIL = 0.005


def plot_spectra(
    comparison: st.Comparison, *, calibrated: bool | None = None, narrow: bool = False
) -> Figure:
    """The 16 largest eigenvalues of each fitted state, on a logarithmic scale, and the target's.

    >>> import shallowtomo as st
    >>> from shallowtomo_report import plot_spectra
    >>> data = st.simulate(st.pauli_plan(2), [0.6, 0, 0, 0.8j], seed=1)
    >>> len(plot_spectra(st.compare({"a": data})).axes[0].patches)
    4
    """
    scores, target = chosen(comparison, calibrated), comparison.target
    with styled():
        figure, panels = device_panels(comparison, scores.names, 2.0, narrow=narrow, sharey=True)
        for name, axes in panels.items():
            draw_spectrum(axes, scores.state(name).eigenvalues, target, colour(comparison, name))
        figure.axes[0].set_ylabel("eigenvalue")
        if target is not None:
            key = Line2D([], [], color=INK, lw=1.5, label="target")
            figure.legend(handles=[key], loc="outside lower right", handlelength=1)
    return figure


def draw_spectrum(axes: Axes, values: NDArray[Any], target: NDArray[Any] | None, ink: str) -> None:
    shown, rest = values[:_SHOWN_EIGENVALUES], values[_SHOWN_EIGENVALUES:]
    places = 1 + np.arange(len(shown))
    axes.bar(places, shown, color=ink, width=0.75)
    # A flat tail is spread over all 2^n eigenvalues.
    axes.set_ylim(min(_SMALLEST_EIGENVALUE, _FAINTEST_TAIL / len(values)), 1.6)
    axes.set_yscale("log")
    if target is not None:
        ideal = np.linalg.eigvalsh(target)[::-1][: len(shown)] if target.ndim == 2 else np.ones(1)
        marks = places[: len(ideal)]
        axes.hlines(ideal, marks - 0.45, marks + 0.45, color=INK, lw=1.5)
    note = f"largest {shown[0]:.3f}"
    if len(rest):
        note += f"\nother {len(rest):,}: {rest.sum():z.3f} in all"
    if values[-1] < -_SMALLEST_EIGENVALUE:
        note += f"\nsmallest {values[-1]:.4f}"
    axes.text(1, 0.96, note, transform=axes.transAxes, ha="right", va="top", size=8)
    axes.set_xticks([place for place in places if len(places) <= 8 or place % 5 == 1])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(axis="y")


def plot_deviations(
    comparison: st.Comparison, *, calibrated: bool | None = None, narrow: bool = False
) -> Figure:
    """The Paulis on which each device is furthest from the target, measured and expected.

    With no target, the other devices' mean is what is expected.

    >>> import shallowtomo as st
    >>> from shallowtomo_report import plot_deviations
    >>> data = st.simulate(st.pauli_plan(1), [0, 1], seed=1)
    >>> plot_deviations(st.compare({"a": data}, [1, 0])).axes[0].get_yticklabels()[0].get_text()
    'Z'
    """
    scores = chosen(comparison, calibrated)
    with styled():
        figure, panels = device_panels(comparison, scores.names, 2.4, narrow=narrow)
        for name, axes in panels.items():
            worst, ink = scores.deviations(name), colour(comparison, name)
            for row, (measured, expected) in enumerate(worst.values()):
                axes.plot([expected, measured.value], [row] * 2, color=ink, alpha=0.2, lw=6)
                axes.plot(measured.interval(comparison.level), [row] * 2, color=ink, lw=1.2)
                axes.plot(measured.value, row, "o", color=ink, ms=4.5)
                axes.plot(expected, row, "|", color=INK, ms=9, mew=1.5)
            axes.axvline(0, color=RULE, lw=1, zorder=0)
            axes.set_yticks(range(len(worst)), worst, family="monospace", color=INK)
            axes.set(xlim=(-1.12, 1.12), ylim=(max(len(worst), 1) - 0.4, -0.6))
            axes.xaxis.set_major_locator(
                MaxNLocator(5 if comparison.num_qubits < 8 else 3, steps=[5, 10])
            )
            axes.grid(axis="x")
            axes.tick_params(axis="y", length=0)
            axes.spines["left"].set_visible(False)
        reference = "mean of the others" if comparison.target is None else "target"
        keys = [
            Line2D([], [], color=MUTED, marker="o", ms=4.5, label="measured ⟨P⟩"),
            Line2D([], [], color=INK, marker="|", ms=9, mew=1.5, ls="", label=reference),
        ]
        figure.legend(handles=keys, loc="outside lower right", ncols=2, handletextpad=0.4)
    return figure
