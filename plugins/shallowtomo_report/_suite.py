"""The suite's fidelities against width."""

import itertools

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

import shallowtomo as st
from shallowtomo_report._style import MUTED, NARROW, colours, new_figure, short_names, styled

FAMILIES = {"ghz": "GHZ state", "cluster": "Cluster state"}
_LABEL_GAP = 0.07  # Of the logarithmic axis: what a label of three digits takes.


def plot_suite(result: st.SuiteResult, *, narrow: bool = False) -> Figure:
    inks, short = colours(result.names), short_names(result.names, 20)
    rows = [row for row in result.to_dict()["scores"] if row["family"] in FAMILIES]
    rows = [row for row in rows if None not in (row["value"], row["low"], row["high"])]
    widths = sorted({row["width"] for row in rows}) or [2]
    with styled():
        size = (NARROW, 6.4 + 0.2 * len(inks)) if narrow else (10.4, 4.2)
        figure = new_figure(*size)
        panels = figure.subplots(*((2, 1) if narrow else (1, 2)), sharex=True, sharey=True)
        for axes, (family, title) in zip(panels, FAMILIES.items(), strict=True):
            for (name, ink), variant in itertools.product(inks.items(), ("raw", "calibrated")):
                wanted = name, family, variant
                own = [r for r in rows if (r["device"], r["family"], r["variant"]) == wanted]
                line = [row["width"] for row in own], [row["value"] for row in own]
                if variant == "raw":
                    axes.plot(*line, color=ink, lw=1, ls=":")
                    continue
                axes.plot(*line, color=ink, lw=1.5, label=name)
                for row in own:
                    axes.plot([row["width"]] * 2, [row["low"], row["high"]], color=ink, lw=1.2)
                    fill = ink if row["entangled"] else "white"
                    axes.plot(row["width"], row["value"], "o", ms=5.5, color=ink, mfc=fill)
            axes.axhline(0.5, color=MUTED, lw=0.8, ls=(0, (3, 3)), zorder=1)
            axes.set_xscale("log")
            axes.set_xticks(ticks := _apart(widths), map(str, ticks))
            axes.xaxis.set_minor_locator(NullLocator())
            axes.set(title=title, xlabel="qubits", ylabel="fidelity", ylim=(-0.08, 1.12))
            axes.tick_params(labelbottom=True, labelleft=True)
            axes.grid()
        keys = [Line2D([], [], color=ink, lw=2, label=short[name]) for name, ink in inks.items()]
        keys += [
            Line2D([], [], color=MUTED, marker="o", ms=5.5, ls="", label="certified as entangled"),
            Line2D([], [], color=MUTED, lw=1, ls=":", label="readout not corrected"),
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=1 if narrow else 4)
    return figure


def _apart(widths: list[int]) -> list[int]:
    kept = [widths[-1]]
    for width in reversed(widths[:-1]):
        if kept[-1] / width > (widths[-1] / widths[0]) ** _LABEL_GAP:
            kept.append(width)
    return kept[::-1]
