"""A comparison as JSON data and as CSV. docs/formats.md is the specification."""

import csv
import io
import itertools
import math
from collections.abc import Iterator
from typing import Any

from shallowtomo._html import data_frame
from shallowtomo._version import __version__
from shallowtomo.comparison._display import verdict
from shallowtomo.comparison._findings import Findings
from shallowtomo.comparison._scores import Scores, figures_in
from shallowtomo.comparison._significance import Difference
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.uncertainty import Estimate
from shallowtomo.plans import Plan, plan_fingerprint, plan_to_stored

_FORMAT_VERSION = 1
_COLUMNS = (
    *("quantity", "device", "other_device", "variant", "value", "stderr", "low", "high", "level"),
    *("rank", "p_value", "significant", "note", "format_version"),
)


def estimate_dict(estimate: Estimate, level: float) -> dict[str, float | None]:
    numbers = (estimate.value, estimate.stderr, *estimate.interval(level))
    return {
        name: float(number) if math.isfinite(number) else None
        for name, number in zip(("value", "stderr", "low", "high"), numbers, strict=True)
    }


def plan_dict(plan: Plan) -> dict[str, Any]:
    return plan_to_stored(plan)[0]["plan"] | {  # type: ignore[no-any-return]
        "settings": len(plan),
        "total_shots": plan.total_shots,
        "fingerprint": plan_fingerprint(plan),
    }


def dataset_dict(data: Dataset) -> dict[str, Any]:
    return {
        "plan": plan_dict(data.plan),
        "total_shots": data.total_shots,
        "missing_settings": len(data.missing_settings),
        "provenance": data.provenance,
    }


def as_dict(comparison: Findings) -> dict[str, Any]:
    calibrated, level = comparison.calibrated, comparison.level
    calibrations = comparison.calibrations
    return {
        "format": "shallowtomo comparison",
        "version": _FORMAT_VERSION,
        "written_by": __version__,
        "kind": comparison.kind,
        "num_qubits": comparison.num_qubits,
        "level": level,
        "target": comparison.target_name,
        "ranking": comparison.ranking,
        "ranked_by": "calibrated" if comparison.scores is calibrated else "raw",
        "verdict": verdict(comparison),
        "raw": _scores_dict(comparison.raw, level),
        "calibrated": None if calibrated is None else _scores_dict(calibrated, level),
        "devices": {
            name: dataset_dict(data) | {"calibration": calibration_dict(calibrations.get(name))}
            for name, data in comparison.datasets.items()
        },
        "failures": comparison.failures,
        "warnings": comparison.warnings,
    }


def as_frame(comparison: Findings) -> Any:
    return data_frame(list(_rows(as_dict(comparison))), columns=_COLUMNS[:-1])


def as_csv(comparison: Findings) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    for row in _rows(as_dict(comparison)):
        inert = {column: _inert(value) for column, value in row.items()}
        writer.writerow(inert | {"format_version": _FORMAT_VERSION})
    return text.getvalue()


def _scores_dict(scores: Scores, level: float) -> dict[str, Any]:
    cross = scores.cross_fidelity
    always: dict[str, dict[str, Estimate]] = {"fidelity": {}, "purity": {}}
    return {
        **{
            quantity: {name: estimate_dict(each, level) for name, each in figures.items()}
            for quantity, figures in (always | figures_in(scores)).items()
        },
        "cross_fidelity": {
            a: {b: estimate_dict(cross[a, b], level) for b in scores.names if (a, b) in cross}
            for a in scores.names
        },
        "differences": [difference_dict(each, level) for each in scores.differences],
    }


def difference_dict(test: Difference, level: float) -> dict[str, Any]:
    return {
        "quantity": test.quantity,
        "higher": test.higher,
        "lower": test.lower,
        **estimate_dict(test.estimate, level),
        "p_value": test.p_value,
        "significant": test.significant,
    }


def calibration_dict(calibration: Calibration | None) -> dict[str, Any] | None:
    if calibration is None:
        return None
    gates = calibration.gate_errors
    return {
        "readout_errors": calibration.readout_errors.tolist(),
        "gate_errors": None if gates is None else [[*pair, rate] for pair, rate in gates.items()],
        "provenance": calibration.provenance,
    }


def _rows(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for variant in ("raw", "calibrated"):
        for row in _score_rows(document[variant]) if document[variant] else ():
            yield row | {"variant": variant, "level": document["level"]}
    for name, reason in document["failures"].items():
        yield {"quantity": "failure", "device": name, "note": reason}
    for message in document["warnings"]:
        yield {"quantity": "warning", "note": message}


def _score_rows(scores: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for rank, (name, numbers) in enumerate(scores["fidelity"].items(), 1):
        yield {"quantity": "fidelity", "device": name, "rank": rank, **numbers}
    for quantity in ("average_fidelity", "purity", "unitarity"):
        for name, numbers in scores.get(quantity, {}).items():
            yield {"quantity": quantity, "device": name, **numbers}
    for a, b in itertools.combinations(scores["cross_fidelity"], 2):
        if numbers := scores["cross_fidelity"][a].get(b):
            yield {"quantity": "cross_fidelity", "device": a, "other_device": b, **numbers}
    for difference in scores["differences"]:
        row = dict(difference, quantity=f"{difference['quantity']}_difference")
        row["device"], row["other_device"] = row.pop("higher"), row.pop("lower")
        yield row


def _inert(value: object) -> object:
    """A spreadsheet runs text that begins like a formula, quoted or not."""
    if isinstance(value, str) and (
        value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(tuple("=+-@＝＋－＠"))
    ):
        return f"'{value}"
    return value
