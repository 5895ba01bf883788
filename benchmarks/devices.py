"""One 4-qubit state, written once, on each vendor's emulator of a real device.

    python benchmarks/devices.py [FOLDER]

FOLDER holds Braket device descriptions, each the JSON of an AwsDevice's properties. The script
fails if a vendor refuses a circuit, if the same circuits miss a fidelity of 0.98 with no noise, or
if a CZ or ZZ device gets more entangling gates than the plan reports.
"""

import argparse
import sys
from pathlib import Path

import shallowtomo as st

PREPARATION = """
OPENQASM 2.0;
include "qelib1.inc";
qreg q[4];
ry(0.9) q[0]; rx(2.0) q[1]; ry(1.3) q[2]; rx(0.6) q[3];
cx q[0], q[1]; t q[1]; cx q[1], q[2]; rz(0.4) q[2]; cx q[2], q[3]; s q[3];
"""


class Ibm:
    def __init__(self, name):
        from qiskit_ibm_runtime import fake_provider

        self.backend = getattr(fake_provider, name)()

    def validate(self, circuit):
        from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

        validate_isa_circuits([circuit], self.backend.target)

    def entanglers(self, circuit):
        return [step.name for step in circuit if len(step.qubits) == 2]

    def without_noise(self, circuits, shots):
        from qiskit_aer import AerSimulator

        return AerSimulator().run(circuits, shots=shots, seed_simulator=1).result()


class Google:
    def __init__(self, name):
        from cirq_google.engine import create_default_noisy_quantum_virtual_machine

        self.backend = create_default_noisy_quantum_virtual_machine(name).get_processor(name)

    def validate(self, circuit):
        self.backend.get_device().validate_circuit(circuit)

    def entanglers(self, circuit):
        return [str(op.gate) for op in circuit.all_operations() if len(op.qubits) == 2]

    def without_noise(self, circuits, shots):
        import cirq

        return cirq.Simulator(seed=1).run_batch(circuits, repetitions=shots)


class Braket:
    def __init__(self, path):
        from braket.emulation.local_emulator import LocalEmulator
        from braket.schema_common import BraketSchemaBase

        properties = BraketSchemaBase.parse_raw_schema(path.read_text(encoding="utf-8"))
        self.backend = LocalEmulator.from_device_properties(properties)

    def validate(self, circuit):
        self.backend.validate(circuit)

    def entanglers(self, circuit):
        return [step.operator.name for step in circuit.instructions if len(step.target) == 2]

    def without_noise(self, circuits, shots):
        from braket.devices import LocalSimulator

        return [LocalSimulator().run(circuit, shots=shots).result() for circuit in circuits]


def measure(vendor, plan):
    """A device's row of the table, and whether it passes."""
    circuits = st.circuits(plan, PREPARATION, vendor.backend)
    for circuit in circuits:
        vendor.validate(circuit)
    layout = st.dry_run(plan, PREPARATION, vendor.backend).layout
    bare = st.circuits(st.pauli_plan(4), PREPARATION, vendor.backend, layout=layout)[0]
    preparing = vendor.entanglers(bare)
    measuring = [len(vendor.entanglers(circuit)) - len(preparing) for circuit in circuits]
    gate = preparing[0].upper()
    short = gate not in ("CZ", "ZZ") or all(plan.two_qubit_gates >= measuring)

    ideal = st.collect(plan, vendor.without_noise(circuits, int(plan.shots[0])))
    noiseless = st.reconstruct(ideal).fidelity(PREPARATION)
    data = st.run(plan, PREPARATION, vendor.backend, seed=1)
    calibration = st.calibrate(data, vendor.backend, seed=2)
    raw = st.fidelity(data, PREPARATION)
    corrected = st.fidelity(data, PREPARATION, calibration=calibration)
    row = [
        gate,
        ", ".join(map(str, layout)).replace("q(", "("),
        f"{sum(measuring)} ({plan.two_qubit_gates.sum()})",
        f"{noiseless:.4f}",
        *(f"{estimate.value:.3f} ± {estimate.stderr:.3f}" for estimate in (raw, corrected)),
    ]
    return row, short and noiseless > 0.98


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="of Braket device descriptions")
    folder = parser.parse_args().folder
    descriptions = sorted(folder.glob("*.json")) if folder else []
    if folder and not descriptions:
        parser.error(f"{folder} holds no .json file")
    devices = [
        *((name, Ibm, name) for name in ("FakeTorino", "FakeSherbrooke")),
        *((name, Google, name) for name in ("willow_pink", "weber")),
        *((path.stem, Braket, path) for path in descriptions),
    ]
    plan = st.mub_plan(4, block_size=2, shots=4000)
    print("| Device | Gate | Qubits | Entangling gates (plan) | No noise | Noisy | Calibrated |")
    print("|---" * 7 + "|")
    failed = []
    for name, vendor, source in devices:
        row, passed = measure(vendor(source), plan)
        print(f"| {' | '.join([name, *row])} |", flush=True)
        if not passed:
            failed.append(name)
    if failed:
        sys.exit(f"Failed on {', '.join(failed)}.")


if __name__ == "__main__":
    main()
