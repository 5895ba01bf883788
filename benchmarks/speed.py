"""Time, memory and error beside the peers, and each speed target as a ratio within this run.

    python benchmarks/speed.py [peers] [large] [scaling] [small] [start]

A case whose peak memory is shown runs in a process of its own, and its imports count towards that.
Times are the best of several calls on counts in memory, after one call to warm up.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import peers
import shallowtomo as st

Target = tuple[str, str, str, bool]
TURNS = 8
ENOUGH_SECONDS = 10
MOST_ROUNDS = 1000
# Two timings of the same work differ by up to this factor.
TIMING_NOISE = 1.05


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    error: float


class Case(NamedTuple):
    call: Callable[[], Any]
    truth: Any = None


_case: Case


def _begin(make: Callable[..., Case], *arguments: object) -> None:
    global _case
    _case = make(*arguments)
    _case.call()


def timed(case: Case) -> float:
    started = time.perf_counter()
    case.call()
    return time.perf_counter() - started


def _burst() -> float:
    times: list[float] = []
    while sum(times) < 0.4:
        times.append(timed(_case))
    return min(times)


def _end() -> tuple[float, float]:
    megabytes = peak_megabytes()
    if _case.truth is None:
        return megabytes, float("nan")
    return megabytes, float(np.linalg.norm(_case.call() - _case.truth, "nuc"))


def measure(*cases: tuple[Any, ...]) -> list[Measured]:
    """Each case is a function and its arguments. They take turns, as a machine's speed drifts."""
    with ExitStack() as stack:
        workers = [stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"))) for _ in cases]
        for worker, case in zip(workers, cases, strict=True):
            worker.submit(_begin, *case).result()
        times: list[list[float]] = [[] for _ in cases]
        for _ in range(TURNS):
            for worker, taken in zip(workers, times, strict=True):
                if sum(taken) < ENOUGH_SECONDS:
                    taken.append(worker.submit(_burst).result())
        ends = [worker.submit(_end).result() for worker in workers]
    return [Measured(min(taken), *end) for taken, end in zip(times, ends, strict=True)]


def in_turn(*cases: Case) -> list[float]:
    """Call by call in this process: a small difference would be lost between two processes."""
    rounds: list[list[float]] = []
    while len(rounds) <= TURNS or (len(rounds) < MOST_ROUNDS and np.sum(rounds) < ENOUGH_SECONDS):
        rounds.append([timed(case) for case in cases])
    return list(np.min(rounds[1:], axis=0))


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


def pauli_case(n: int, tool: str) -> Case:
    """A pure state, 5% depolarised, with 1000 shots in each Pauli setting."""
    vector = random_vector(n)
    state = 0.95 * np.outer(vector, vector.conj()) + 0.05 * np.eye(2**n) / 2**n
    data = st.simulate(st.pauli_plan(n, shots=1000), state, seed=1)
    if hasattr(peers, tool):
        return Case(getattr(peers, tool)(table_of(data)), state)
    return Case(lambda: st.reconstruct(data, tool).density_matrix, state)


def block_case(n: int, k: int, method: str, shots: int = 0, settings: int = 0) -> Case:
    """A pure state on a MUB plan, or on `settings` random blocks. Every fit has rank 1."""
    shots = shots or 4 * 2**n
    plan = st.block_plan(n, k, settings, shots, seed=1) if settings else st.mub_plan(n, k, shots)
    data = st.simulate(plan, random_vector(n), seed=1)
    if method == "rfft":
        import scipy.fft

        table = table_of(data).astype(float)
        return Case(lambda: scipy.fft.rfft(table, workers=1))
    rank = None if method in ("linear", "auto") else 1
    return Case(lambda: st.reconstruct(data, method, rank).density_matrix)


def python_case(cache: str, *arguments: str) -> Case:
    command, environment = [sys.executable, *arguments], {**os.environ, "NUMBA_CACHE_DIR": cache}
    return Case(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))


def faster(work: str, than: float, ours: float, goal: float) -> Target:
    return work, f"at least {goal:g}× faster", f"{than / ours:,.2f}×", than / ours >= goal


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
        runs = measure(*((pauli_case, n, tool) for tool in listed))
        for tool, (seconds, megabytes, error) in zip(listed, runs, strict=True):
            times[n, tool] = seconds
            name = names.get(tool, f'**shallowtomo "{tool}"**')
            print(f"| {n} | {name} | {duration(seconds)} | {megabytes:.0f} MB | {error:.3f} |")
    for n, method, peer, goal in [
        (6, "projected", "qiskit_inversion", 1000),
        (8, "projected", "numpy_inversion", 4),
        (5, "mle", "qiskit_convex", 100),
        (5, "auto", "qiskit_convex", 10),
    ]:
        work = f'"{method}", n = {n}, against {names[peer]}'
        yield faster(work, times[n, peer], times[n, method], goal)


def small() -> Iterator[Target]:
    for n in (2, 3, 4, 5):
        ours, theirs = in_turn(pauli_case(n, "projected"), pauli_case(n, "numpy_inversion"))
        yield faster(f'"projected", n = {n}, against NumPy, qubit by qubit', theirs, ours, 1)


def scaling() -> Iterator[Target]:
    def pair(*cases: tuple[Any, ...]) -> list[float]:
        return in_turn(*(block_case(*case) for case in cases))

    work = '"linear", n = 12, MUB k = 4, over one `rfft` of the histograms'
    yield within(work, *pair((12, 4, "linear"), (12, 4, "rfft")), 4)
    for n, k in ((10, 5), (12, 4)):
        work = f'"mle", rank 1, n = {n}, MUB k = {k}, over "linear"'
        yield within(work, *pair((n, k, "mle"), (n, k, "linear")), 25)
    work = '"linear", n = 8: 100,000 settings over 10,000'
    yield within(work, *pair((8, 4, "linear", 1000, 100_000), (8, 4, "linear", 1000, 10_000)), 11)
    work = '"linear", n = 10: 40,000 shots a setting over 4,000'
    yield within(work, *pair((10, 5, "linear", 40_000), (10, 5, "linear", 4000)), TIMING_NOISE)


def large() -> Iterator[Target]:
    cases = [(10, 5, "lstsq"), (12, 4, "lstsq"), (14, 7, "lstsq"), (10, 5, "auto"), (12, 4, "auto")]
    runs = measure(*((block_case, *case) for case in cases))
    print("\n| Qubits | Block size | Method | Time | Peak memory |\n|---|---|---|---|---|")
    for (n, k, method), run in zip(cases, runs, strict=True):
        name = '"auto"' if method == "auto" else f'"{method}", rank 1'
        print(f"| {n} | {k} | {name} | {duration(run.seconds)} | {run.megabytes:,.0f} MB |")
    small, middle, big = runs[:3]
    ratio = big.seconds / (129**2 * 2**14) / (small.seconds / (33**2 * 2**10))
    work = '"lstsq", rank 1: time per histogram entry at n = 14 over n = 10'
    yield work, "at most 3×", f"{ratio:.2f}×", ratio <= 3
    for n, limit, run in [(14, 10, big), (12, 2, middle)]:
        work = f'Simulating, then "lstsq" at rank 1, n = {n}: peak memory'
        gigabytes = run.megabytes / 1000
        yield work, f"under {limit} GB", f"{gigabytes:.2f} GB", gigabytes < limit


def start_up() -> Iterator[Target]:
    data = st.simulate(st.pauli_plan(3, shots=500), random_vector(3), seed=1)
    labels = ("".join("XYZ"[i // 3**q % 3] for q in (2, 1, 0)) for i in range(27))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts.json")
        path.write_text(json.dumps({label: data.counts(i) for i, label in enumerate(labels)}))
        command = (folder, "-m", "shallowtomo", "reconstruct", str(path), "--bit-order", "q0-first")
        ours = python_case(*command)
        first = timed(ours)
        runs = in_turn(ours, python_case(folder, "-c", "import cirq"))
    yield within("The first start on a small file, over a second", first, runs[0], 1.5)
    yield within("A second start of `shallowtomo reconstruct`, over `import cirq`", *runs, 1)


def main() -> None:
    # "scaling" fills this process's memory, which would count in the peak of a later child.
    parts = {"peers": against_peers, "large": large, "scaling": scaling}
    parts |= {"small": small, "start": start_up}
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    targets = [target for name in sys.argv[1:] or parts for target in parts[name]()]
    print("\n| Work | Target | Measured | Met |\n|---|---|---|---|")
    for work, goal, measured, met in targets:
        print(f"| {work} | {goal} | {measured} | {'yes' if met else '**no**'} |")


if __name__ == "__main__":
    main()
