"""Loading one-shot rows of 50 qubits, against pandas.read_csv on the same file.

python benchmarks/reading.py [ROWS ...]. Times are CPU seconds, the least of two runs.
"""

import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas

import shallowtomo as st

QUBITS = 50


def write(path, layout, rows):
    rng = np.random.default_rng(1)
    axes = rng.integers(3, size=(rows, QUBITS), dtype=np.uint8) + ord("X")
    bits = rng.integers(2, size=(rows, QUBITS), dtype=np.uint8) + ord("0")

    def fill(character, width=1):
        return np.full((rows, width), ord(character), dtype=np.uint8)

    if layout == "label, bitstring":
        header, text = "setting,outcome", np.hstack([axes, fill(","), bits, fill("\n")])
    elif layout == "column per qubit":
        header = ",".join(f"{name}_{q}" for name in ("basis", "bit") for q in range(QUBITS))
        text = np.dstack([np.hstack([axes, bits]), fill(",", 2 * QUBITS)]).reshape(rows, -1)
    else:
        header, space = str(QUBITS), fill(" ", QUBITS)
        signs = (bits - ord("0")) * np.uint8(ord("-"))
        text = np.dstack([axes, space, signs, fill("1", QUBITS), space]).reshape(rows, -1)
    text[:, -1] = ord("\n")
    path.write_bytes(f"{header}\n".encode() + text.tobytes().replace(b"\0", b""))


def seconds(work):
    times = []
    for _ in range(2):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main():
    print(f"layout{'rows':>24}  file MB  pandas   ours  ratio  peak MB")
    for layout in ("label, bitstring", "column per qubit", "eigenvalues"):
        for rows in [int(float(each)) for each in sys.argv[1:]] or (100_000, 1_000_000):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "shots.csv")
                write(path, layout, rows)
                options = {"dtype": str} if layout == "label, bitstring" else {}
                if layout == "eigenvalues":
                    options = {"sep": " ", "skiprows": 1, "header": None}
                load = partial(st.load, path, bit_order="q0-first", random=True)
                theirs, ours = seconds(partial(pandas.read_csv, path, **options)), seconds(load)
                tracemalloc.start()
                assert load().total_shots == rows
                peak = tracemalloc.get_traced_memory()[1] / 1e6
                tracemalloc.stop()
                print(
                    f"{layout:<18}{rows:>12,}{path.stat().st_size / 1e6:>9.0f}{theirs:>8.2f}"
                    f"{ours:>7.2f}{ours / theirs:>7.2f}{peak:>9.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
