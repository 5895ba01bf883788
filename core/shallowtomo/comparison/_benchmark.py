"""Running one preparation and one plan on several backends."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from shallowtomo._arrays import Complexes
from shallowtomo._checks import Seed, random_stream, real_number, show
from shallowtomo._errors import InputError, TomographyError
from shallowtomo._files import FilePath, as_path
from shallowtomo._limits import require_dense
from shallowtomo.comparison._compare import by_device, is_plain_array, named, scored
from shallowtomo.comparison._comparison import Comparison
from shallowtomo.comparison._notices import Notices
from shallowtomo.data import Calibration, Dataset
from shallowtomo.execution import calibrate, run
from shallowtomo.execution.compiling import Setup
from shallowtomo.execution.jobs import IncompleteRunError, require_plan, to_histograms
from shallowtomo.hooks._registry import BUILTIN
from shallowtomo.plans import Plan
from shallowtomo.targets import target_state


def benchmark(
    preparation: Any,
    backends: Mapping[str, Any] | Sequence[str],
    plan: Plan,
    *,
    qubits: Sequence[Any] | None = None,
    target: Any = None,
    calibration: bool | Mapping[str, Calibration] | None = None,
    layout: Mapping[str, Sequence[Any]] | None = None,
    journal: FilePath | None = None,
    resubmit: bool = False,
    level: float = 0.95,
    seed: Seed = None,
) -> Comparison:
    """Measure one preparation with one plan on each backend, and compare the results.

    All remote backends get their jobs before any is waited for. One that fails is listed in the
    result's `failures`, with whatever it counted in `datasets`, and the others are compared.

    Args:
        preparation, qubits, resubmit: As for `run`.
        backends: A backend, or the name of one, for each device's name. Or a list of
            backends' names.
        target: The state to compare with. By default, the one that `preparation` makes ideally.
        calibration: True to run `calibrate` on each backend too, which takes more shots. Or a
            Calibration for some of the names, which then run on the qubits that it describes.
        layout: The physical qubits for some of the names.
        journal: A folder, in which each name gets its own journals.
        level: The confidence of intervals, and of significance.
        seed: For simulators. Each name gets its own stream, whichever others are there.

    >>> import shallowtomo as st
    >>> ghz = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];'
    >>> backends = {"noisy": "qiskit:noisy", "ideal": "builtin"}
    >>> st.benchmark(ghz, backends, st.pauli_plan(2), seed=1).ranking
    ['ideal', 'noisy']
    """
    backends = named("backends", _keyed(backends))
    level = real_number("level", level, high=1)
    require_dense(require_plan(plan).num_qubits, "A comparison", "Use run on each backend.")
    measure = calibration is True
    given = None if isinstance(calibration, bool) else calibration
    calibrations = by_device("calibration", given, backends, Calibration)
    layouts = by_device("layout", layout, backends, object)
    for name, known in calibrations.items():
        if known.num_qubits != plan.num_qubits:
            raise InputError(
                f"The calibration of {show(name)} is for {known.num_qubits} qubits, but the plan "
                f"measures {plan.num_qubits}."
            )
        layouts.setdefault(name, known.origin.layout)
    notices = Notices()
    qubits = list(qubits) if isinstance(qubits, Iterator) else qubits  # Each backend reads them.
    ideal = _checked_target(preparation, target, qubits, plan, notices)
    folder = None if journal is None else as_path(journal)
    seeds = _Seeds(seed)
    datasets: dict[str, Dataset] = {}

    def collect(name: str, *, first: bool) -> None:
        try:
            datasets[name] = run(
                plan,
                preparation,
                backends[name],
                qubits,
                seeds.of(name, "state"),
                _journal(folder, name, "state"),
                layout=layouts.get(name),
                resubmit=resubmit and first,
                wait=not first,
            )
        except IncompleteRunError as error:
            datasets[name] = error.data
            if not (first and error.data.origin.journal):  # Its other jobs may yet end.
                raise TomographyError(
                    str(error).replace("this error's .data", "the comparison's datasets")
                ) from error

    for name in backends:
        with notices.surviving(name):
            collect(name, first=True)
            _refuse_twin(datasets, name)
    for name in [name for name in datasets if name not in notices.failures]:
        if datasets[name].origin.journal and (datasets[name].shots < plan.shots).any():
            with notices.surviving(name):
                collect(name, first=False)
    if not datasets:
        raise TomographyError(
            "Every backend failed. " + " ".join(map(": ".join, notices.failures.items()))
        ) from notices.errors[0]
    complete = [name for name in datasets if name not in notices.failures]
    for name in complete if measure else ():
        with notices.surviving(name, "Its calibration:"):
            calibrations[name] = calibrate(
                datasets[name],
                backends[name],
                seed=seeds.of(name, "calibration"),
                journal=_journal(folder, name, "calibration"),
                resubmit=resubmit,
            )
    return scored(datasets, complete, ideal, calibrations, level, notices, survive=True)


def _refuse_twin(datasets: dict[str, Dataset], name: str) -> None:
    """With no journal or seed to tell them apart, two names for one device share their run."""
    folder = datasets[name].origin.journal
    for other, data in datasets.items():
        if folder and other != name and data.origin.journal == folder:
            del datasets[name]
            raise InputError(
                f"It is the same device as {show(other)}, and got the same counts. To measure the "
                "device once for each name, give journal= or a number as seed=."
            )


def _keyed(backends: object) -> object:
    if not (isinstance(backends, list | tuple) and all(isinstance(b, str) for b in backends)):
        return backends
    if len(set(backends)) < len(backends):
        raise InputError(f"backends repeats a name: {show(backends)}. Name each run, in a mapping.")
    return {name: name for name in backends}


def _checked_target(
    preparation: Any, target: Any, qubits: Sequence[Any] | None, plan: Plan, notices: Notices
) -> Complexes | None:
    """The target, found before any shot is paid for."""
    if target is not None:  # Read just as it would be against the run's own dataset.
        origin = None
        if qubits is not None or not is_plain_array(target):
            origin = Setup(preparation, BUILTIN, qubits, plan.num_qubits, ideal=True).origin()
        return target_state(target, Dataset(plan, to_histograms(plan, []), {}, origin))
    setup = Setup(preparation, BUILTIN, qubits, plan.num_qubits, ideal=True)
    try:
        return setup.state
    except TomographyError as error:
        notices.warnings.append(
            f"There are no fidelities, as the preparation's ideal state is unknown: {error} "
            "Give target= to have them."
        )
        return None


def _digest(*parts: object) -> bytes:
    return hashlib.sha256(ascii(parts).encode()).digest()


class _Seeds:
    """Simulators that share a seed have correlated shots, which would bias their overlap."""

    def __init__(self, seed: Seed) -> None:
        self._entropy = None if seed is None else int(random_stream(seed).integers(1 << 62))
        self._is_stream = isinstance(seed, np.random.Generator)

    def of(self, name: str, purpose: str) -> Seed:
        if self._entropy is None:
            return None
        number = int.from_bytes(_digest(self._entropy, name, purpose)[:4]) >> 1
        # A number would name a new journal in each call, and the run would be paid for again.
        return np.random.default_rng(number) if self._is_stream else number


def _journal(folder: Path | None, name: str, purpose: str) -> Path | None:
    """The digest keeps apart names that differ only in case or in punctuation."""
    if folder is None:
        return None
    slug = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "device"
    return folder / f"{slug}-{_digest(name).hex()[:8]}" / purpose
