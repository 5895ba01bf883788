"""The reports: each one HTML page with everything inside it, and no script."""

import base64
import io
import math
import warnings
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

import shallowtomo as st
from shallowtomo.hooks import InputError, quiet
from shallowtomo_report import _words
from shallowtomo_report._diagnostics import plot_deviations, plot_spectra
from shallowtomo_report._matrices import SHOWN_STATES, Array, plot_density_matrices
from shallowtomo_report._overview import plot_cross_fidelities, plot_ranking
from shallowtomo_report._state import plot_state
from shallowtomo_report._style import COLUMNS, colours, printable, styled

_PIXELS_PER_INCH = 96
_LEVEL = 0.95
_OUTLINE = (
    "A large matrix is first shown whole, each cell the largest element of its block. "
    "The rows below keep the most populated basis states."
)


class _Picture(NamedTuple):
    """A plot drawn twice, since one that is shrunk to a phone's width cannot be read."""

    wide: str
    narrow: str
    width: int


def comparison_page(comparison: st.Comparison) -> str:
    scores = comparison.scores
    names = scores.names
    plots: dict[str, list[Callable[..., Figure]]] = {}
    if names:
        plots["ranking"] = [partial(plot_ranking, comparison)]
        plots["matrices"] = [
            partial(plot_density_matrices, comparison, names=names[start : start + COLUMNS])
            for start in range(0, len(names), COLUMNS)
        ]
        plots["spectra"] = [partial(plot_spectra, comparison)]
    if len(names) > 1:
        plots["cross"] = [partial(plot_cross_fidelities, comparison)]
    if len(names) > 1 or scores.fidelity:
        plots["deviations"] = [partial(plot_deviations, comparison)]
    with quiet():  # The page itself says which fits are poor.
        states = {name: scores.state(name) for name in names}
    variants = {"": comparison.raw}
    if comparison.calibrated is not None:
        variants = {"raw": comparison.raw, "calibrated": comparison.calibrated}
    return _page(
        "comparison",
        plots,
        comparison=comparison,
        scores=scores,
        variants=variants,
        states=states,
        level=comparison.level,
        colours=colours(names),
        document=comparison.to_dict(),
        target=_words.in_words(comparison.target),
        caveat=_words.caveat(comparison.datasets),
        shown_states=SHOWN_STATES,
        outline=_OUTLINE,
    )


def state_page(result: st.Reconstruction, target: Array | None) -> str:
    data = result.data
    options: dict[str, Any] = {"calibration": result.calibration}
    if result.qubits != tuple(range(data.num_qubits)):
        options["qubits"] = result.qubits
    quantities: dict[str, Callable[[], st.Estimate]] = {}
    facts = {"qubits": " ".join(map(str, result.qubits))}
    if target is not None:
        placed = st.OnQubits(target, result.qubits)
        facts["fidelity of the fit"] = f"{result.fidelity(placed):.4f}"
        if target.ndim == 1:
            quantities["fidelity"] = partial(st.fidelity, data, placed, **options)
    quantities["purity"] = partial(st.purity, data, **options)
    caption = "Qubit 0 is leftmost. Each hand points along its element's phase. "
    return _result_page(
        result,
        partial(plot_state, result, target),
        quantities,
        facts,
        noun="state",
        target=_words.in_words(target),
        caption=caption + _OUTLINE * (2**result.num_qubits > SHOWN_STATES),
    )


def _result_page(
    result: Any,
    plot: Callable[..., Figure],
    quantities: dict[str, Callable[[], st.Estimate]],
    facts: dict[str, str],
    **words: str,
) -> str:
    figures, doubts = {}, []
    with warnings.catch_warnings(
        record=True, action="always", category=st.TomographyWarning
    ) as met:
        for name, quantity in quantities.items():
            try:
                figures[name] = quantity()
            except InputError as error:  # Too few shots for one figure leave the others standing.
                doubts.append(f"There is no {name}: {error}")
    doubts += [str(each.message) for each in met if each.category is st.TomographyWarning]
    fit = result.goodness_of_fit
    if not fit.acceptable:
        doubts.append(f"No single {words['noun']} explains the counts ({fit}).")
    if not result.converged:
        doubts.append("The fit did not converge.")
    facts["method"] = result.method
    facts["fit"] = f"{fit.verdict}: {str(fit).removeprefix(f'{fit.verdict}: ')}"
    facts["calibration"] = "none" if result.calibration is None else repr(result.calibration)[1:-1]
    return _page(
        "result",
        {"result": [plot]},
        result=result,
        figures=figures,
        headline=next((name for name in figures if "fidelity" in name), None),
        facts=facts,
        warnings=list(dict.fromkeys(doubts)),
        level=_LEVEL,
        **words,
    )


def _page(template: str, plots: dict[str, list[Callable[..., Figure]]], **values: Any) -> str:
    # The browser supplies missing glyphs. A filter that is put back would race with other threads.
    warnings.filterwarnings("ignore", "Glyph .* missing from font", module=__name__)
    with quiet():
        pictures = {key: list(map(_picture, each)) for key, each in plots.items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("shallowtomo_report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.tests["known"] = lambda estimate: math.isfinite(estimate.value)
    environment.filters.update(plain=_words.plain, nature=_words.nature, dates=_words.dates)
    return environment.get_template(f"{template}.html.jinja").render(
        pictures=pictures, version=st.__version__, today=date.today(), **values
    )


def _picture(plot: Callable[..., Figure]) -> _Picture:
    wide = plot()
    width = round(wide.get_figwidth() * _PIXELS_PER_INCH)
    return _Picture(_address(wide), _address(plot(narrow=True)), width)


def _address(figure: Figure) -> str:
    """As an image, an SVG can run nothing and shares no ids with the others."""
    svg = io.BytesIO()
    with styled():
        figure.savefig(
            svg, format="svg", metadata={"Date": None, "Creator": None}, bbox_inches="tight"
        )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
