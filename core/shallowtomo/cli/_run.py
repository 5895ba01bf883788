"""shallowtomo run."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import shallowtomo as st
from shallowtomo._checks import one_of
from shallowtomo._errors import InputError
from shallowtomo._html import printable
from shallowtomo.cli import _arguments as given
from shallowtomo.cli._answers import Answer, ExitCode, failure
from shallowtomo.cli._arguments import text_option
from shallowtomo.cli._outputs import claim, keep
from shallowtomo.comparison import bills_due, calibration_dict, dataset_dict
from shallowtomo.estimators.noise import MODELS
from shallowtomo.execution.jobs import DATA, spending, summed


def run(
    preparation: Annotated[
        str, Argument(metavar="PREPARATION", help=f"The state to measure: {given.STATE_FORMS}.")
    ],
    plan: Annotated[Path, text_option("FILE", "The plan, as `shallowtomo plan -o` saves it.")],
    output: Annotated[
        Path | None, text_option("FILE", "A new file for the dataset.", "--output", "-o")
    ] = None,
    backend: Annotated[
        str | None, text_option("NAME", "A name from `shallowtomo backends`, or SCRIPT.py:NAME.")
    ] = None,
    qubits: Annotated[
        str | None, text_option("LIST", "The preparation's qubits to measure, such as 2,0.")
    ] = None,
    layout: Annotated[str | None, text_option("LIST", "The physical qubits for them.")] = None,
    seed: given.Seed = None,
    journal: Annotated[
        Path | None, text_option("FOLDER", "Record jobs here. A remote run always has one.")
    ] = None,
    calibrate: Annotated[
        Path | None, text_option("FILE", "Also calibrate, with more shots, into this new file.")
    ] = None,
    check_bit_order: Annotated[
        bool, Option("--check-bit-order", help="First run a few known-answer circuits.")
    ] = False,
    model: Annotated[
        str | None, text_option("NAME", "With --calibrate: auto, readout, depolarising or channel.")
    ] = None,
    twirl: given.Twirl = None,
    max_cost: given.MaxCost = None,
    resubmit: given.Resubmit = False,
    no_wait: Annotated[
        bool, Option("--no-wait", help="Submit and quit. Repeat the command to collect.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show jobs, circuits, shots, time and cost. Run nothing.")
    ] = False,
    export: Annotated[
        Path | None, text_option("FOLDER", "Write OpenQASM 3 files for your own stack instead.")
    ] = None,
    as_json: given.Json = False,
) -> Answer:
    """Measure a state, or with a process plan a gate, and save the counts."""
    if export and (output or backend or layout or journal or calibrate or dry_run or twirl):
        raise InputError("--export runs nothing, so it goes only with --plan and --qubits.")
    if calibrate and not backend:
        raise InputError("--calibrate needs --backend, the device whose errors it measures.")
    if model and not calibrate:
        raise InputError("--model goes with --calibrate, whose model of the errors it is.")
    if calibrate and no_wait:
        raise InputError(
            "--no-wait does not cover a calibration. Add --calibrate to the last call."
        )
    model = one_of("--model", model or "auto", MODELS)
    claim([output, calibrate], [preparation, plan], force=None)
    measurement = given.stored(plan, st.Plan)
    state, chosen = given.state(preparation), given.labels(qubits)
    if export:
        manifest = str(st.export_qasm(measurement, state, export, chosen))
        text = f"Wrote the circuits, and their shots in {printable(manifest)}."
        return Answer(text, lambda: {"manifest": manifest})
    running: dict[str, Any] = {
        "plan": measurement,
        "preparation": state,
        "backend": given.from_script(backend),
        "qubits": chosen,
        "layout": given.labels(layout),
        "check_bit_order": check_bit_order,
        "twirl": twirl,
    }
    journalled: dict[str, Any] = dict(running, seed=seed, journal=journal, resubmit=resubmit)
    calibrating = {
        "seed": None if seed is None else seed + 1,  # Its shot noise must be its own.
        "journal": journal and f"{journal.resolve()}-calibration",
        "resubmit": resubmit,
        "model": model,
    }
    with spending(max_cost) as budget:
        if dry_run:
            bills = bills_due(journalled, calibrating) if calibrate else [st.dry_run(**running)]
            forecast = summed(bills)
            return Answer(str(forecast), lambda: {"dry_run": dataclasses.asdict(forecast)})
        if output is None:
            raise InputError("Say where the counts go, as in --output data.tomo. Or add --dry-run.")
        if calibrate:
            budget.approve(bills_due(journalled, calibrating))
        try:
            data = st.run(**journalled, wait=not no_wait)
        except st.IncompleteRunError as error:
            return _unfinished(error.data, output, str(error))
        if no_wait and (data.shots < measurement.shots).any():
            reason = "Some jobs still wait. Repeat the command to collect them."
            return _unfinished(data, output, reason)
        answer = _saved(data, keep(data, output))
        if calibrate is None:
            return answer
        return _calibrated(answer, data, running["backend"], calibrate, calibrating)


def _saved(data: st.Dataset, path: Path) -> Answer:
    counted, settings = len(data.plan) - len(data.missing_settings), len(data.plan)
    text = (
        f"Saved {data.total_shots:,} shots in {counted:,} of {settings:,} settings, from "
        f"{data.provenance['backend']}, as {path}."
    )
    return Answer(printable(text), lambda: {"output": str(path), "data": dataset_dict(data)})


def _unfinished(data: st.Dataset, output: Path, reason: str) -> Answer:
    """With a journal, the output's name stays free for the call that completes the run."""
    journal = data.provenance.get("journal")
    path = Path(journal, DATA) if journal else keep(data, output)
    reason = reason.replace("this error's .data", str(path))
    return dataclasses.replace(_saved(data, path), code=ExitCode.INCOMPLETE, error=reason)


def _calibrated(
    answer: Answer, data: st.Dataset, device: Any, path: Path, options: Mapping[str, Any]
) -> Answer:
    try:
        calibration = st.calibrate(data, device, **options)
    except Exception as error:
        reason = f"The counts are saved, but the calibration failed: {failure(error).error}"
        if "journal" in data.provenance:
            reason += " Repeat it with a new --output: the journal spares the jobs that are done."
        return dataclasses.replace(answer, code=ExitCode.INCOMPLETE, error=reason)
    path = keep(calibration, path)
    found = {"calibration": calibration_dict(calibration), "calibration_output": str(path)}
    text = f"{answer.text}\nSaved {calibration!r} as {printable(str(path))}."
    return Answer(text, lambda: answer.document() | found)
