"""The suite's figures as JSON data, as rows, and for people."""

from collections.abc import Iterator
from typing import Any

from shallowtomo._version import __version__
from shallowtomo.comparison._display import Table, in_prose, with_interval
from shallowtomo.comparison._export import dataset_dict, difference_dict, estimate_dict
from shallowtomo.comparison.suites._protocol import SUITE_VERSION, WITNESSES
from shallowtomo.comparison.suites._records import DeviceRecord
from shallowtomo.comparison.suites._scoring import SuiteFindings, gate_figures

_FORMAT_VERSION = 1
SUITE_COLUMNS = (
    *("device", "date", "test", "family", "width", "variant"),
    *("value", "stderr", "low", "high", "level", "entangled"),
)


def suite_document(found: SuiteFindings) -> dict[str, Any]:
    return {
        "format": "shallowtomo suite",
        "version": _FORMAT_VERSION,
        "written_by": __version__,
        "suite": SUITE_VERSION,
        "level": found.level,
        "verdict": suite_verdict(found),
        "devices": {record.name: _device(found, record) for record in found.records},
        "scores": list(suite_rows(found)),
        "differences": [difference_dict(each, found.level) for each in found.differences],
        "warnings": found.warnings,
    }


def suite_rows(found: SuiteFindings) -> Iterator[dict[str, Any]]:
    for record in found.records:
        for variant, figures in (("calibrated", found.calibrated), ("raw", found.raw)):
            certified = found.certified(record, figures)
            for trial in record.attempted:
                if (estimate := figures.get((record.name, trial))) is not None:
                    yield {
                        "device": record.name,
                        "date": record.date,
                        "test": trial.name,
                        "family": trial.family,
                        "width": trial.width,
                        "variant": variant,
                        **estimate_dict(estimate, found.level),
                        "level": found.level,
                        "entangled": trial in certified if trial.family in WITNESSES else None,
                    }


def widest_certified(found: SuiteFindings, record: DeviceRecord) -> int:
    return max((trial.width for trial in found.certified(record, found.calibrated)), default=0)


def suite_verdict(found: SuiteFindings) -> str:
    widths = {record.name: widest_certified(found, record) for record in found.records}
    parts = [
        f"{f'{widths[name]} qubits' if widths[name] else 'none'} on {name}"
        for name in sorted(widths, key=lambda name: -widths[name])
    ]
    return f"Largest width certified as entangled: {in_prose(parts)}."


def suite_tables(found: SuiteFindings) -> Iterator[Table]:
    rows = [["test", *(record.name for record in found.records)]]
    for trial in found.trials:
        rows.append([trial.name])
        for record in found.records:
            mark = " *" * (trial in found.certified(record, found.calibrated))
            estimate = found.calibrated.get((record.name, trial))
            rows[-1].append(with_interval(estimate, found.level) + mark)
    interval = f"{100 * found.level:g}% intervals"
    yield Table(f"Fidelities, corrected for readout, with {interval}. *: entangled", rows)
    rows = [["device", "date", "CZ error", "vendor's", "readout error", "vendor's"]]
    for record in found.records:
        figures = gate_figures(found, record)
        gate, readout = figures["gate"] or {}, figures["readout"] or {}
        ours = gate and f"{gate['ours']['value']:z.2%} ± {gate['ours']['stderr']:.2%}"
        rates = gate.get("vendor"), readout.get("ours"), readout.get("vendor")
        shown = ("-" if rate is None else f"{rate:.2%}" for rate in rates)
        rows.append([record.name, record.date, ours or "-", *shown])
    yield Table("Our figures (± one standard error) and the vendor's own", rows)


def suite_remarks(found: SuiteFindings) -> Iterator[str]:
    yield suite_verdict(found)
    leads: dict[tuple[str, str], list[str]] = {}
    for each in found.differences:
        if each.significant:
            leads.setdefault((each.higher, each.lower), []).append(each.quantity)
    for (higher, lower), tests in leads.items():
        yield f"{higher} is significantly above {lower} on {in_prose(tests)}."
    if found.differences and not leads:
        yield "No difference is significant."
    for (name, trial), reason in found.failures.items():
        yield f"{name}, {trial.name} failed: {reason}"


def _device(found: SuiteFindings, record: DeviceRecord) -> dict[str, Any]:
    entangled = {}
    for variant, figures in (("calibrated", found.calibrated), ("raw", found.raw)):
        certified = found.certified(record, figures)
        entangled[variant] = {
            family: max((each.width for each in certified if each.family == family), default=0)
            for family in WITNESSES
        }
    return {
        "date": record.date,
        "error": record.error,
        "twirl": record.twirl,
        "looks": sum(trial.family in WITNESSES for trial in record.attempted),
        "entangled": entangled,
        **gate_figures(found, record),
        "tests": {trial.name: dataset_dict(data) for trial, data in record.datasets.items()},
        "failures": {
            trial.name: why for (name, trial), why in found.failures.items() if name == record.name
        },
    }
