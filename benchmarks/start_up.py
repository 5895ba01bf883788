"""A second start of `shallowtomo reconstruct` on a small file, against `import cirq`."""

import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import shallowtomo as st

REPEATS = 7


def write_counts(path):
    state = np.random.default_rng(1).normal(size=(8, 2)) @ [1, 1j]
    data = st.simulate(st.pauli_plan(3, shots=200), state / np.linalg.norm(state), seed=1)
    rows = [
        f"{''.join(letters)},{outcome},{count}"
        for index, letters in enumerate(itertools.product("XYZ", repeat=3))
        for outcome, count in data.counts(index).items()
    ]
    path.write_text("\n".join(["setting,outcome,count", *rows, ""]))


def seconds(arguments):
    """On the clock, and of CPU time."""

    def now():
        used = psutil.Process().cpu_times()
        return np.array([time.perf_counter(), used.children_user + used.children_system])

    start = now()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return now() - start


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_counts(path := Path(folder, "counts.csv"))
        ours = ["-m", "shallowtomo", "reconstruct", path, "--bit-order", "q0-first", "--json"]
        commands = {"shallowtomo reconstruct": ours, "import cirq": ["-c", "import cirq"]}
        rounds = [list(map(seconds, commands.values())) for _ in range(1 + REPEATS)]
    medians = np.median(rounds[1:], axis=0)
    for name, (clock, cpu) in zip(commands, medians, strict=True):
        print(f"{name:<25}{clock:.2f} s, {cpu:.2f} s of CPU time")
    print(f"{'ratio':<25}{medians[0, 0] / medians[1, 0]:.2f}")


if __name__ == "__main__":
    main()
