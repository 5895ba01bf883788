"""What a run sends to each vendor: jobs, bytes, time to build and send, and pulses.

    python benchmarks/sending.py [FOLDER] [--against CHECKOUT]

The services are the offline stand-ins of the tests, under each vendor's own SDK. FOLDER holds the
Braket descriptions ionq_forte.json and iqm_garnet.json. With a CHECKOUT of another release, that
is measured too, and IBM's bytes and time must be a tenth of its. The script fails if a target is
missed.
"""

import argparse
import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

import shallowtomo as st

sys.path.append(str(Path(__file__).parents[1] / "tests"))
TARGETS = {"IBM jobs": 1, "Google jobs": 1, "IonQ pulses": 216, "IQM pulses": 216}
TENTHS = ("IBM bytes", "IBM seconds")


def chain(width):
    gates = "".join(f"ry({0.3 + k}) q[{k}]; cx q[{k}], q[{k + 1}];" for k in range(width - 1))
    return f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{width}]; {gates}'


def ibm():
    """The times are the CPU's, for a whole `run` that does not wait, journal included."""
    from ibm_cloud import Cloud

    class Counting(Cloud):
        def _received(self, body):
            return {"program_id": "executor", "bytes": len(body)}

    with pytest.MonkeyPatch.context() as patch:
        cloud = Counting(patch, "torino")
        cloud.states = dict.fromkeys(range(100), "Queued")
        backend, plan = cloud.backend(), st.pauli_plan(7, shots=1000)
        layout, seeds = st.dry_run(plan, chain(7), backend).layout, itertools.count()

        def timed(layout):
            cloud.jobs.clear()
            start = time.process_time()
            st.run(plan, chain(7), backend, seed=next(seeds), layout=layout, wait=False)
            return round(time.process_time() - start, 3)

        times = {
            "IBM seconds": min(timed(layout) for _ in range(4)),
            "IBM seconds, with the search for qubits": min(timed(None) for _ in range(4)),
        }
    return {"IBM jobs": len(cloud.jobs), "IBM bytes": sum(j["bytes"] for j in cloud.jobs), **times}


def google():
    import cirq_google

    from google_engine import Service

    service = Service()
    service.fates = dict.fromkeys(range(243), "READY")
    sampler = cirq_google.ProcessorSampler(processor=service.processor(), max_concurrent_jobs=243)
    st.run(st.pauli_plan(5, shots=1000), chain(5), sampler, wait=False)
    sent = [*service.programs.values(), *service.jobs.values()]
    size = sum(len(type(message).serialize(message)) for message in sent)
    return {"Google jobs": len(service.jobs), "Google bytes": size}


def braket(vendor, path):
    """Pulses of the measurement alone."""
    from braket.circuits import Circuit

    from braket_service import ARN, Service

    class Reading(Service):
        def _measure(self, source, shots, inputs=None):
            self.executed.append(Circuit.from_ir(source, inputs))
            return {}

    service = Reading(path.read_text(encoding="utf-8"), arn=ARN.replace("rigetti", vendor.lower()))
    service.fates = dict.fromkeys(range(81), "QUEUED")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SHALLOWTOMO_MAX_COST", "1000")  # Of the stand-in's dollars: no countdown.
        st.run(st.pauli_plan(4, shots=100), Circuit().x(range(4)), service.device(), wait=False)
    gates = [step.operator for circuit in service.executed for step in circuit.instructions]
    pulses = sum(g.name in ("GPi", "GPi2", "PRx") for g in gates)
    return {
        f"{vendor} pulses": pulses - 4 * len(service.executed),
        f"{vendor} bytes": sum(len(task["action"]) for task in service.tasks),
    }


def measured(folder):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        figures = ibm() | google()
        if folder:
            figures |= braket("IonQ", folder / "ionq_forte.json")
            figures |= braket("IQM", folder / "iqm_garnet.json")
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="of Braket device descriptions")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--json", action="store_true", help="print the figures, and check none")
    arguments = parser.parse_args()
    folder = arguments.folder and arguments.folder.resolve()
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    figures, other, targets = measured(folder), {}, dict(TARGETS)
    if arguments.json:
        print(json.dumps(figures))
        return
    if arguments.against:
        paths = (
            str(arguments.against.resolve() / part) for part in ("core", "adapters", "plugins")
        )
        command = [sys.executable, __file__, "--json", *([str(folder)] if folder else [])]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
        other = json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])
        targets |= {name: other[name] / 10 for name in TENTHS}
    print("| | This release | The other | Target |\n|---|---|---|---|")
    for name, value in figures.items():
        cells = (value, other.get(name), targets.get(name))
        print(f"| {name} |", " | ".join("" if c is None else f"{c:,.10g}" for c in cells), "|")
    if missed := [name for name, most in targets.items() if figures.get(name, 0) > most]:
        sys.exit(f"Missed: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
