"""What all the plots share. Nothing here touches pyplot or the user's own settings."""

import io
import itertools
import math
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import shallowtomo as st

INK = "#1c2433"
MUTED = "#667085"
RULE = "#dfe3ea"
BLUE = "#0072b2"
NARROW = 3.7
"""The width in inches of a narrow plot: that of a phone, or of one column of a journal."""
COLUMNS = 4
"""Devices side by side in one row of panels."""

# Okabe and Ito's colours, then Tol's, which stay apart under colour blindness.
_PALETTE = (
    *(BLUE, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"),
    *("#882255", "#999933", "#332288"),
)
WIDEST_NAME = 13.0
"""In ems: what fits above one density matrix."""

_SETTINGS: dict[str, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#edf0f4",
    "legend.frameon": False,
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    # Text stays text, so the browser finds a font for any script in a device's name.
    "svg.fonttype": "none",
    "svg.hashsalt": "shallowtomo",
}


class _Figure(Figure):
    """Shows in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def new_figure(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), layout="constrained")


def chosen(comparison: object, calibrated: bool | None) -> st.Scores:
    """The scores that a plot shows."""
    if not isinstance(comparison, st.Comparison):
        raise st.TomographyError(
            f"A plot takes what compare or benchmark returns, got a {type(comparison).__name__}."
        )
    if calibrated is None:
        scores: st.Scores | None = comparison.scores
    else:
        scores = comparison.calibrated if calibrated else comparison.raw
    if scores is None:
        raise st.TomographyError("No device has a calibration. Leave out calibrated=True.")
    if not scores.names:
        raise st.TomographyError("No device gave complete data, so there is nothing to plot.")
    return scores


def colours(names: Iterable[str]) -> dict[str, str]:
    return dict(zip(names, itertools.cycle(_PALETTE), strict=False))


def colour(comparison: st.Comparison, name: str) -> str:
    return colours(comparison.scores.names)[name]


def printable(text: str) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def short_names(names: Sequence[str], width: float = WIDEST_NAME) -> dict[str, str]:
    """Names that fit a panel. If two then look alike, all get their place in the ranking."""
    labels = [_shortened(printable(name), width) for name in names]
    if len(set(labels)) < len(labels):
        labels = [
            f"{place}. {_shortened(printable(name), width - 1.5)}"
            for place, name in enumerate(names, 1)
        ]
    return dict(zip(names, labels, strict=True))


def ems(text: str) -> float:
    """A rough width. The font is the browser's choice, so it cannot be measured here."""
    return sum(
        1.0
        if char in "MWmw@%…" or unicodedata.east_asian_width(char) in "WF"
        else 0.75
        if char.isupper()
        else 0.6
        for char in text
    )


def _shortened(text: str, width: float) -> str:
    """Long names tend to differ at their ends, so the middle goes."""
    cuts = (f"{text[: kept // 2]}…{text[-kept // 2 :]}" for kept in range(2 * int(width), 1, -1))
    return next(each for each in itertools.chain([text], cuts) if ems(each) <= width)


def device_panels(
    comparison: st.Comparison, names: Sequence[str], height: float, *, narrow: bool, **sharing: bool
) -> tuple[Figure, dict[str, Axes]]:
    """A titled panel for each device, in rows."""
    columns = 1 if narrow else min(len(names), COLUMNS)
    rows = math.ceil(len(names) / columns)
    figure = new_figure(NARROW if narrow else min(10.8, 3.9 * columns), height * rows + 0.3)
    grid = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()  # type: ignore[call-overload]
    for spare in grid[len(names) :]:
        spare.remove()
    panels = dict(zip(names, grid, strict=False))
    labels = short_names(comparison.scores.names)
    for name, axes in panels.items():
        axes.set_title(labels[name], color=colour(comparison, name))
    return figure, panels


def quantities_of(scores: st.Scores) -> dict[str, str]:
    """The attributes of `scores` that hold figures, each with its name in a heading."""
    names = {
        "fidelity": "process fidelity" if scores.unitarity else "fidelity",
        "average_fidelity": "average gate fidelity",
        "purity": "purity",
        "unitarity": "unitarity",
    }
    return {key: name for key, name in names.items() if getattr(scores, key)}
