"""Time, memory and error beside the peers, and each speed target as a ratio within this run.

    python benchmarks/speed.py [peers] [scaling] [large] [start]

Each case runs in a process of its own, so that its peak memory, imports included, is its own.
Times are the best of several calls on counts in memory, after one call to warm up.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import peers
import shallowtomo as st

Target = tuple[str, str, str, bool]


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    error: float = float("nan")


def isolated(case: Callable[..., Measured], *arguments: object) -> Measured:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(case, *arguments).result()


def best_time(call: Callable[[], object]) -> float:
    call()
    times: list[float] = []
    while sum(times) < 1.5 or (len(times) < 3 and sum(times) < 8):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)


def peak_megabytes() -> float:
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def random_vector(n: int) -> Any:
    vector = np.random.default_rng(n).normal(size=(2**n, 2)) @ [1, 1j]
    return vector / np.linalg.norm(vector)


def table_of(data: st.Dataset) -> peers.Counts:
    table = np.zeros((len(data.plan), 2**data.num_qubits), dtype=np.int64)
    for index, row in enumerate(table):
        counts = data.counts(index)
        row[[int(outcome, 2) for outcome in counts]] = list(counts.values())
    return table


def pauli_case(n: int, tool: str) -> Measured:
    """A pure state, 5% depolarised, with 1000 shots in each Pauli setting."""
    vector = random_vector(n)
    state = 0.95 * np.outer(vector, vector.conj()) + 0.05 * np.eye(2**n) / 2**n
    data = st.simulate(st.pauli_plan(n, shots=1000), state, seed=1)

    def ours() -> Any:
        return st.reconstruct(data, tool).density_matrix

    fit = getattr(peers, tool)(table_of(data)) if hasattr(peers, tool) else ours
    seconds = best_time(fit)
    return Measured(seconds, peak_megabytes(), float(np.linalg.norm(fit() - state, "nuc")))


def block_case(n: int, k: int, shots: int, method: str, settings: int = 0) -> Measured:
    """A pure state on a MUB plan, or on `settings` random blocks. Every fit has rank 1."""
    warnings.simplefilter("ignore", st.TomographyWarning)
    plan = st.block_plan(n, k, settings, shots, seed=1) if settings else st.mub_plan(n, k, shots)
    data = st.simulate(plan, random_vector(n), seed=1)
    if method == "rfft":
        import scipy.fft

        table = table_of(data).astype(float)
        seconds = best_time(lambda: scipy.fft.rfft(table, workers=1))
    else:
        rank = None if method in ("linear", "auto") else 1
        seconds = best_time(lambda: st.reconstruct(data, method, rank).density_matrix)
    return Measured(seconds, peak_megabytes())


def faster(work: str, than: float, ours: float, goal: float) -> Target:
    return work, f"at least {goal:g}× faster", f"{than / ours:,.1f}×", than / ours >= goal


def within(work: str, ours: float, reference: float, goal: float) -> Target:
    measured = f"{ours / reference:.2f}× ({duration(ours)}, {duration(reference)})"
    return work, f"at most {goal:g}×", measured, ours / reference <= goal


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def against_peers() -> Iterator[Target]:
    names = {
        "qiskit_inversion": "qiskit-experiments `linear_inversion`",
        "qiskit_convex": "qiskit-experiments `cvxpy_gaussian_lstsq`",
        "cirq_tomography": "Cirq `fit_density_matrix` (not positive)",
        "pennylane_shadows": "PennyLane shadows (not positive)",
        "numpy_inversion": "NumPy, qubit by qubit",
    }
    tools = {
        5: ["projected", "mle", "auto", *names],
        6: ["projected", "auto", "qiskit_inversion", "numpy_inversion"],
        8: ["projected", "auto", "numpy_inversion"],
    }
    print("\n| Qubits | Tool | Time | Peak memory | Error |\n|---|---|---|---|---|")
    times = {}
    for n, listed in tools.items():
        for tool in listed:
            times[n, tool], megabytes, error = isolated(pauli_case, n, tool)
            name = names.get(tool, f'**shallowtomo "{tool}"**')
            print(
                f"| {n} | {name} | {duration(times[n, tool])} | {megabytes:.0f} MB | {error:.3f} |"
            )
    for n, method, peer, goal in [
        (6, "projected", "qiskit_inversion", 1000),
        (8, "projected", "numpy_inversion", 4),
        (5, "mle", "qiskit_convex", 100),
        (5, "auto", "qiskit_convex", 10),
    ]:
        work = f'"{method}", n = {n}, against {names[peer]}'
        yield faster(work, times[n, peer], times[n, method], goal)


def scaling() -> Iterator[Target]:
    def seconds(*arguments: object) -> float:
        return isolated(block_case, *arguments).seconds

    linear = {n: seconds(n, k, 4 * 2**n, "linear") for n, k in ((10, 5), (12, 4))}
    work = '"linear", n = 12, MUB k = 4, over one `rfft` of the histograms'
    yield within(work, linear[12], seconds(12, 4, 4 * 2**12, "rfft"), 4)
    for n, k in ((10, 5), (12, 4)):
        work = f'"mle", rank 1, n = {n}, MUB k = {k}, over "linear"'
        yield within(work, seconds(n, k, 4 * 2**n, "mle"), linear[n], 25)
    few, many = (seconds(8, 4, 1000, "linear", settings) for settings in (10_000, 100_000))
    yield within('"linear", n = 8: 100,000 settings over 10,000', many, few, 11)
    few, many = (seconds(10, 5, shots, "linear") for shots in (4000, 40_000))
    yield within('"linear", n = 10: 40,000 shots a setting over 4,000', many, few, 1.05)


def large() -> Iterator[Target]:
    small, big = (isolated(block_case, n, n // 2, 4 * 2**n, "lstsq") for n in (10, 14))
    entries = {n: (2 ** (n // 2) + 1) ** 2 * 2**n for n in (10, 14)}
    ratio = big.seconds / entries[14] / (small.seconds / entries[10])
    work = '"lstsq", rank 1, n = 14, MUB k = 7: time per histogram entry over n = 10'
    yield work, "at most 3×", f"{ratio:.2f}× ({duration(big.seconds)} in all)", ratio <= 3
    for n, k, limit, run in [
        (14, 7, 10, big),
        (12, 4, 2, isolated(block_case, 12, 4, 4 * 2**12, "lstsq")),
    ]:
        work = f'Simulating, then "lstsq" at rank 1, n = {n}, MUB k = {k}: peak memory'
        gigabytes = run.megabytes / 1000
        yield work, f"under {limit} GB", f"{gigabytes:.2f} GB", gigabytes < limit
    for n, k in ((10, 5), (12, 4)):
        run = isolated(block_case, n, k, 4 * 2**n, "auto")
        print(f'\n"auto", n = {n}, MUB k = {k}: {duration(run.seconds)}, {run.megabytes:.0f} MB')


def start_up() -> Iterator[Target]:
    data = st.simulate(st.pauli_plan(3, shots=500), random_vector(3), seed=1)
    labels = ("".join("XYZ"[i // 3**q % 3] for q in (2, 1, 0)) for i in range(27))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts.json")
        path.write_text(json.dumps({label: data.counts(i) for i, label in enumerate(labels)}))

        def python(*arguments: str) -> None:
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            command = [sys.executable, *arguments]
            subprocess.run(command, env=environment, check=True, capture_output=True)

        command = ("-m", "shallowtomo", "reconstruct", str(path), "--bit-order", "q0-first")
        started = time.perf_counter()
        python(*command)
        print(f"\nThe first start, which compiles: {duration(time.perf_counter() - started)}")
        ours, cirq = (
            best_time(lambda: python(*command)),
            best_time(lambda: python("-c", "import cirq")),
        )
    yield within("A second start of `shallowtomo reconstruct`, over `import cirq`", ours, cirq, 1)


def main() -> None:
    parts = {"peers": against_peers, "scaling": scaling, "large": large, "start": start_up}
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    targets = [target for name in sys.argv[1:] or parts for target in parts[name]()]
    print("\n| Work | Target | Measured | Met |\n|---|---|---|---|")
    for work, goal, measured, met in targets:
        print(f"| {work} | {goal} | {measured} | {'yes' if met else '**no**'} |")


if __name__ == "__main__":
    main()
