"""From the suite's counts to its figures."""

import itertools
import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from shallowtomo.comparison._export import estimate_dict
from shallowtomo.comparison._notices import Notices
from shallowtomo.comparison._significance import Difference, independent_gap, judged
from shallowtomo.comparison.suites._protocol import WITNESSES, Trial, in_order
from shallowtomo.comparison.suites._records import DeviceRecord
from shallowtomo.data import device_qubits
from shallowtomo.estimators.uncertainty import Estimate

Key: TypeAlias = tuple[str, Trial]
"""A device's name, and a trial."""


class SuiteFindings(NamedTuple):
    records: list[DeviceRecord]
    level: float
    raw: dict[Key, Estimate]
    calibrated: dict[Key, Estimate]
    differences: list[Difference]
    failures: dict[Key, str]
    warnings: list[str]

    @property
    def trials(self) -> list[Trial]:
        return in_order(trial for record in self.records for trial in record.attempted)

    def certified(self, record: DeviceRecord, figures: Mapping[Key, Estimate]) -> list[Trial]:
        """The states whose fidelity is above ½, with confidence `level` for all of them at once.

        Each state attempted on the device is one look, and by Bonferroni's rule gets an equal share
        of the chance of a false claim. No look is dropped for how it came out.
        """
        looks = [trial for trial in record.attempted if trial.family in WITNESSES]
        tail = min((1 - self.level) / max(len(looks), 1), 0.49)
        return [
            trial
            for trial in looks
            if (found := figures.get((record.name, trial))) is not None
            and found.interval(1 - 2 * tail)[0] > 0.5
        ]


def scored_suite(records: list[DeviceRecord], level: float, warnings: list[str]) -> SuiteFindings:
    notices = Notices()
    notices.warnings += warnings
    raw, calibrated, failures = {}, {}, {}
    for record in records:
        for trial in record.attempted:
            key, label = (record.name, trial), f"{record.name}, {trial.name}"
            if trial not in record.calibrations:
                missing = "calibration" if trial in record.datasets else "counts"
                notices.failures[label] = record.failures.get(trial, f"It has no {missing} yet.")
            if (data := record.datasets.get(trial)) is not None:
                with notices.surviving(label):
                    raw[key] = trial.fidelity(data, None)
                    if trial in record.calibrations:
                        calibrated[key] = trial.fidelity(data, record.calibrations[trial])
            if label in notices.failures:
                failures[key] = notices.failures[label]
    gaps = {}
    for trial in in_order(trial for _, trial in calibrated):
        found = {name: each for (name, tried), each in calibrated.items() if tried == trial}
        for a, b in itertools.combinations(sorted(found, key=lambda k: -found[k].value), 2):
            gaps[trial.name, a, b] = independent_gap(found[a], found[b], level)
    differences = judged(gaps, level)
    notices.announce()
    return SuiteFindings(records, level, raw, calibrated, differences, failures, notices.warnings)


def gate_figures(findings: SuiteFindings, record: DeviceRecord) -> dict[str, Any]:
    """Our readout and gate errors beside the vendor's, on the same qubits. None is "not known"."""
    gate = Trial("gate", 2)
    figures: dict[str, Any] = {"gate": None, "readout": None}
    if (measured := findings.calibrated.get((record.name, gate))) is not None:
        origin = record.datasets[gate].origin
        pair, vendor = device_qubits(origin), origin.vendor or {}
        stated = (_stated(vendor, "couplers", "-".join(p), "error") for p in (pair, pair[::-1]))
        figures["gate"] = {
            "qubits": pair,
            # The average infidelity that vendors quote is d / (d + 1) of the process infidelity.
            "ours": estimate_dict(0.8 * (1 - measured), findings.level),
            "vendor": next((each for each in stated if each is not None), None),
            "vendor_date": vendor.get("date"),
        }
    if record.calibrations:
        widest = max(in_order(record.calibrations), key=lambda trial: trial.width)
        origin = record.datasets[widest].origin
        qubits, vendor = device_qubits(origin), origin.vendor or {}
        rates: list[Any] = [_stated(vendor, "qubits", qubit, "readout_error") for qubit in qubits]
        figures["readout"] = {
            "qubits": qubits,
            "ours": float(record.calibrations[widest].readout_errors.mean()),
            "vendor": statistics.fmean(rates) if rates and None not in rates else None,
            "vendor_date": vendor.get("date"),
        }
    return figures


def _stated(vendor: Any, *path: str) -> float | None:
    for key in path:
        vendor = vendor.get(key) if isinstance(vendor, Mapping) else None
    return float(vendor) if isinstance(vendor, int | float) else None
