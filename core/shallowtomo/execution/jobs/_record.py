"""A run's options, and its header: what a journal must agree with before the run goes on."""

import hashlib
import json
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from shallowtomo._archive import field
from shallowtomo._checks import Seed, require_flag, show, whole_number
from shallowtomo._errors import InputError
from shallowtomo.execution.compiling import Setup
from shallowtomo.execution.jobs import _journal
from shallowtomo.execution.jobs._journal import Journal
from shallowtomo.execution.jobs._programs import Program
from shallowtomo.plans import plan_fingerprint
from shallowtomo.targets import listed, qubit_name

_DEFAULT_FOLDER = "shallowtomo-runs"
_CALLED = {"qubits": "choice of qubits", "device": "device, or other options for it"}


@dataclass(frozen=True)
class Options:
    """The arguments of `run` that say how to run, checked."""

    seed: Seed
    layout: object
    check_bit_order: bool
    resubmit: bool
    wait: bool

    def __post_init__(self) -> None:
        _ = self.fixed_seed
        for name in ("check_bit_order", "resubmit", "wait"):
            require_flag(name, getattr(self, name))

    @property
    def fixed_seed(self) -> int | None:
        if self.seed is None or isinstance(self.seed, np.random.Generator):
            return None
        return whole_number("seed", self.seed, low=0)

    @property
    def layout_names(self) -> list[str] | None:
        """This asks nothing of the device, whose qubits may have broken since the run began."""
        return None if self.layout is None else list(map(qubit_name, listed(self.layout, "layout")))


def default_journal(
    setup: Setup, work: object, options: Options, frames: int | None = None
) -> Path | None:
    """Where a remote run is journalled unasked: the same call always finds the same folder."""
    if not setup.device.remote:
        return None
    call = [setup.identity(), setup.device.identity, work, options.fixed_seed, options.layout_names]
    digest = hashlib.sha256(json.dumps([*call, frames] if frames else call).encode()).hexdigest()
    name = re.sub(r"[^A-Za-z0-9_]+", "-", setup.device.name)[-40:].strip("-")
    return Path(_DEFAULT_FOLDER, f"{name or 'device'}-{digest[:12]}")


def run_identity(program: Program) -> dict[str, Any]:
    setup = program.setup
    device = hashlib.sha256(setup.device.identity.encode(errors="replace")).hexdigest()
    identity = {"plan": plan_fingerprint(program.plan), **setup.identity(), "device": device}
    return {**identity, "twirl": program.frames} if program.frames else identity


def new_header(program: Program, options: Options, shots: int | None) -> dict[str, Any]:
    """`shots` are those for which the plan was chosen, if it was."""
    seed = options.fixed_seed
    if isinstance(options.seed, np.random.Generator):
        seed = int(options.seed.integers(1 << 53))
    return {
        "format": _journal.FORMAT,
        "version": 1,
        **run_identity(program),
        "run": secrets.token_hex(7),
        "seed": seed,
        "budget": shots,
        "time": _journal.now(),
        "versions": program.setup.versions(),
    }


def write_header(journal: Journal, program: Program, header: Mapping[str, Any]) -> None:
    version = _journal.VERSION if header.get("twirl") or header.get("templates") else 1
    program.plan.save(journal.folder / _journal.PLAN)
    journal.append({**header, "version": version}, durable=program.device.remote)


def resumed_header(journal: Journal, program: Program, options: Options) -> dict[str, Any]:
    """The journal's own, if it is this run's. The program then takes its place and its circuit."""
    line, header = journal.records[0]
    try:
        field(header, "run", str)
        for name, kind in (("seed", int), ("layout", list), ("compiled", dict), ("vendor", dict)):
            header[name] = field(header, name, (kind, type(None)))
    except InputError as error:
        raise journal.damage(line, str(error)) from error
    ours = {**run_identity(program), "twirl": program.frames}
    if options.layout_names not in (None, list(map(str, header["layout"] or ()))):
        ours["layout"] = program.layout
    if options.fixed_seed is not None and not program.device.remote:
        ours["seed"] = options.fixed_seed
    _require_same(journal.folder, header, ours)
    program.restore(header)
    return header


def sampling_entropy(program: Program, header: Mapping[str, Any]) -> int | None:
    """Other runs with the same seed get other streams: shared noise would bias overlaps."""
    if header["seed"] is None:
        return None
    keys = ("plan", *program.setup.identity(), "device", "twirl")
    identity = {key: header[key] for key in keys if key in header}
    return int.from_bytes(hashlib.sha256(json.dumps([header["seed"], identity]).encode()).digest())


def frame_entropy(header: Mapping[str, Any]) -> int:
    """It depends on nothing but the header, so a job that is sent again has the same frames."""
    source = header["run"] if header["seed"] is None else header["seed"]
    text = json.dumps([source, header["plan"], header["preparation"]])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])


def _require_same(folder: Path, header: Mapping[str, Any], ours: Mapping[str, Any]) -> None:
    for key, value in ours.items():
        if header.get(key) != value:
            hashed = key in ("plan", "preparation", "device")
            detail = "" if hashed else f" ({show(header.get(key))}, not {show(value)})"
            what = _CALLED.get(key, key)
            hint = f" Its own plan is in {folder / _journal.PLAN}." if key == "plan" else ""
            raise InputError(
                f"The journal {folder} belongs to a run with another {what}{detail}. Repeat that "
                f"run's call to go on with it, or give journal= a new folder.{hint}"
            )
