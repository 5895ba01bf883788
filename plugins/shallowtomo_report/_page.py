"""The report: one HTML page with everything inside it, and no script."""

import base64
import io
import json
import math
import warnings
from importlib import resources
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

import shallowtomo as st
from shallowtomo.hooks import quiet
from shallowtomo_report._diagnostics import plot_deviations, plot_spectra
from shallowtomo_report._matrices import SHOWN_STATES, plot_density_matrices
from shallowtomo_report._overview import plot_cross_fidelities, plot_ranking
from shallowtomo_report._style import COLUMNS, colour, printable, styled

_PIXELS_PER_INCH = 96
_LISTED_ITEMS = 64


class _Picture(NamedTuple):
    source: str
    width: int


def render(comparison: st.Comparison) -> str:
    scores = comparison.scores
    # The browser supplies missing glyphs. A filter that is put back would race with other threads.
    warnings.filterwarnings("ignore", "Glyph .* missing from font", module=__name__)
    with quiet():  # The page itself says which fits are poor.
        states = {name: scores.state(name) for name in scores.names}
        pictures = _pictures(comparison) if states else {}
    variants = {"": comparison.raw}
    if comparison.calibrated is not None:
        variants = {"raw": comparison.raw, "calibrated": comparison.calibrated}
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.tests["known"] = lambda estimate: math.isfinite(estimate.value)
    environment.filters["plain"] = _plain
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    return environment.from_string(template).render(
        comparison=comparison,
        scores=scores,
        variants=variants,
        states=states,
        pictures=pictures,
        colours={name: colour(comparison, name) for name in scores.names},
        document=comparison.to_dict(),
        shown_states=SHOWN_STATES,
    )


def _pictures(comparison: st.Comparison) -> dict[str, list[_Picture]]:
    names = comparison.scores.names
    figures = {
        "ranking": [plot_ranking(comparison)],
        "matrices": [
            plot_density_matrices(comparison, names=names[start : start + COLUMNS])
            for start in range(0, len(names), COLUMNS)
        ],
        "spectra": [plot_spectra(comparison)],
    }
    if len(names) > 1:
        figures["cross"] = [plot_cross_fidelities(comparison)]
    if len(names) > 1 or comparison.target is not None:
        figures["deviations"] = [plot_deviations(comparison)]
    return {key: list(map(_picture, each)) for key, each in figures.items()}


def _picture(figure: Figure) -> _Picture:
    """As an image, an SVG can run nothing and shares no ids with the others."""
    svg = io.BytesIO()
    with styled():
        figure.savefig(
            svg, format="svg", metadata={"Date": None, "Creator": None}, bbox_inches="tight"
        )
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return _Picture(source, round(figure.get_figwidth() * _PIXELS_PER_INCH))


def _plain(value: Any) -> str:
    """JSON data as a person would write it."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {_plain(item)}" for key, item in value.items())
    if isinstance(value, list):
        more = [f"and {len(value) - _LISTED_ITEMS:,} more"] if len(value) > _LISTED_ITEMS else []
        return ", ".join([*map(_plain, value[:_LISTED_ITEMS]), *more])
    return value if isinstance(value, str) else json.dumps(value)
