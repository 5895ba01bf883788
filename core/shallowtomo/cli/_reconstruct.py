"""shallowtomo reconstruct."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import shallowtomo as st
from shallowtomo._archive import is_archive
from shallowtomo._checks import real_number
from shallowtomo._errors import InputError, warn
from shallowtomo._files import atomic_write
from shallowtomo._html import printable
from shallowtomo.cli import _arguments as given
from shallowtomo.cli._answers import Answer
from shallowtomo.cli._arguments import text_option
from shallowtomo.cli._outputs import claim
from shallowtomo.comparison import aligned, assess, dataset_dict, estimate_dict, with_interval
from shallowtomo.estimators.fits import MATRIX_TITLE, matrix_rows
from shallowtomo.estimators.quantities import pure_vector
from shallowtomo.targets import positions_of, target_state

_PRINTED_QUBITS = 3
_JSON_QUBITS = 10
_PRINTED_EIGENVALUES = 6


def reconstruct(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...",
            help="A saved dataset, your own counts as CSV or JSON, or results for --framework.",
        ),
    ],
    bit_order: given.CountsOrder = None,
    target: given.Target = None,
    method: Annotated[
        str, Option(metavar="NAME", help="auto, mle, lstsq, projected or linear.")
    ] = "auto",
    rank: Annotated[int | None, text_option("N", "The most non-zero eigenvalues.")] = None,
    qubits: Annotated[
        str | None, text_option("LIST", "Positions such as 2,0, or names, for their reduced state.")
    ] = None,
    calibration: Annotated[Path | None, text_option("FILE", "A saved calibration.")] = None,
    level: given.Level = 0.95,
    plan: given.CountsPlan = None,
    shots: given.CountsShots = None,
    outcome_format: given.CountsOutcomes = None,
    decimal: given.CountsDecimal = None,
    setting_order: given.CountsSettings = None,
    group_by: given.CountsGroups = None,
    pool: given.CountsPool = None,
    target_qubits: given.TargetQubits = None,
    labels: Annotated[
        str | None, text_option("LIST", "As --qubits, but surely the labels of the preparation.")
    ] = None,
    positions: Annotated[
        str | None, text_option("LIST", "As --qubits, but surely positions in the plan.")
    ] = None,
    framework: Annotated[
        str | None, text_option("NAME", "The files are this framework's results of --plan.")
    ] = None,
    output: Annotated[
        Path | None, text_option("FILE", "Save the density matrix as .npy.", "--output", "-o")
    ] = None,
    html: Annotated[Path | None, text_option("FILE", "Write a page with plots.")] = None,
    force: given.Force = False,
    as_json: given.Json = False,
) -> Answer:
    """Estimate the density matrix from counts."""
    claim([output, html], [*files, target, calibration, plan], force=force)
    if output is not None and output.suffix.lower() != ".npy":
        raise InputError(
            f"--output writes NumPy's format, so {output} must end in .npy. For text, use --json."
        )
    level = real_number("level", level, high=1)
    reading = given.reading(
        bit_order=bit_order,
        shots=shots,
        outcome_format=outcome_format,
        decimal=decimal,
        setting_order=setting_order,
        group_by=group_by,
        pool=pool,
    )
    groups = _datasets(files, plan, framework, reading)
    correction = given.stored(calibration, st.Calibration) if calibration else None
    chosen, intended = _chosen(qubits, labels, positions), given.target(target, target_qubits)
    if html is not None and len(groups) > 1:
        raise InputError(
            f"--html shows one state, but --group-by gives {len(groups)}. For a page of them all, "
            "use: shallowtomo compare --html"
        )
    summaries = {}
    for name, data in groups.items():
        kept = None if chosen is None else positions_of(chosen, data, "--qubits")
        ideal = None if intended is None else target_state(intended, data, kept)
        result = st.reconstruct(data, method, rank, kept, calibration=correction)
        figures: dict[str, st.Estimate | None] = {"fidelity": None, "purity": None}
        if result.qubits == tuple(range(data.num_qubits)):
            vector = None if ideal is None else pure_vector(ideal)
            unbiased = assess(data, correction, ideal if vector is None else vector)
            figures = {"fidelity": unbiased.fidelity, "purity": unbiased.purity}
        summaries[name] = _Summary(result, figures, level, fitted=method in ("auto", "mle"))
        if ideal is not None:
            summaries[name].fit_fidelity = result.fidelity(st.OnQubits(ideal, result.qubits))
    if output is not None:
        matrices = [each.result.density_matrix for each in summaries.values()]
        with atomic_write(output) as file:
            np.save(file, np.array(matrices) if group_by else matrices[0], allow_pickle=False)
    saved = f"\nSaved the density matrix as {printable(str(output))}." if output else ""
    if html is not None:
        result.save_html(html, None if ideal is None else st.OnQubits(ideal, result.qubits))
        saved += f"\nWrote {printable(str(html))}."
    if group_by is None:
        return Answer(summaries[""].text() + saved, summaries[""].document)
    texts = (f"{printable(f'{group_by} = {k}')}\n{each.text()}" for k, each in summaries.items())
    return Answer(
        "\n\n".join(texts) + saved,
        lambda: {"groups": {name: each.document() for name, each in summaries.items()}},
    )


def _chosen(qubits: str | None, labels: str | None, positions: str | None) -> Any:
    kinds = (qubits, list), (labels, st.Labels), (positions, st.Positions)
    chosen = [kind(given.labels(words) or ()) for words, kind in kinds if words is not None]
    if len(chosen) > 1:
        raise InputError("Give only one of --qubits, --labels and --positions.")
    return chosen[0] if chosen else None


def _datasets(
    files: list[Path], plan: Path | None, framework: str | None, reading: dict[str, Any]
) -> dict[str, st.Dataset]:
    needless = list(reading)
    if framework is None:
        if len(files) > 1:
            raise InputError(
                f"Got {len(files)} files, but only results for --framework can come in several. "
                "To set datasets side by side, use: shallowtomo compare"
            )
        if is_archive(files[0]) and (needless or plan):
            warn(f"{files[0]} says how it is read, so {(needless or ['plan'])[0]}= has no effect.")
        return given.datasets(files[0], plan, reading)
    if plan is None:
        raise InputError("A framework's results do not say what was measured. Give --plan too.")
    if needless:
        raise InputError(f"A framework's results have their own notation: drop {needless[0]}=.")
    return {"": st.collect(given.stored(plan, st.Plan), files, framework=framework)}


class _Summary:
    """`fitted` says that the goodness of fit is known, so that reading it starts no new fit."""

    def __init__(
        self,
        result: st.Reconstruction,
        figures: dict[str, st.Estimate | None],
        level: float,
        *,
        fitted: bool,
    ) -> None:
        self.result = result
        self._figures = figures
        self._level = level
        self._fit = result.goodness_of_fit if fitted else None
        self.fit_fidelity: float | None = None

    def text(self) -> str:
        result, data = self.result, self.result.data
        missing = f" ({len(data.missing_settings):,} missing)" if data.missing_settings else ""
        rows = [
            ["qubits", " ".join(map(str, result.qubits))],
            ["counts", f"{data.total_shots:,} shots in {len(data.plan):,} settings{missing}"],
            ["method", result.method + ", not converged" * (not result.converged)],
        ]
        for name, estimate in self._figures.items():
            if estimate is not None:
                interval = with_interval(estimate, self._level)
                rows.append([name, f"{interval}, {100 * self._level:g}% interval"])
        if self.fit_fidelity is not None and self._figures["fidelity"] is None:
            rows.append(["fidelity", f"{self.fit_fidelity:.4f}, of the fit, with no error bar"])
        values = [f"{value:z.4f}" for value in result.eigenvalues[: _PRINTED_EIGENVALUES + 1]]
        values[_PRINTED_EIGENVALUES:] = ["..."] * (len(values) > _PRINTED_EIGENVALUES)
        rows.append(["eigenvalues", " ".join(values)])
        if self._fit is not None:
            verdict = self._fit.verdict
            rows.append(["fit", f"{verdict}: {str(self._fit).removeprefix(f'{verdict}: ')}"])
        if result.num_qubits > _PRINTED_QUBITS:
            return aligned(rows)
        return f"{aligned(rows)}\n\n{MATRIX_TITLE}\n{aligned(matrix_rows(result.density_matrix))}"

    def document(self) -> dict[str, Any]:
        result, fit = self.result, self._fit
        matrix = result.density_matrix if result.num_qubits <= _JSON_QUBITS else None
        return {
            "qubits": result.qubits,
            "method": result.method,
            "converged": result.converged,
            "level": self._level,
            **{name: e and estimate_dict(e, self._level) for name, e in self._figures.items()},
            "fidelity_of_fit": self.fit_fidelity,
            "goodness_of_fit": fit
            and dataclasses.asdict(fit) | {"acceptable": fit.acceptable, "verdict": fit.verdict},
            "eigenvalues": result.eigenvalues.tolist(),
            "density_matrix": None
            if matrix is None
            else {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()},
            "data": dataset_dict(result.data),
        }
