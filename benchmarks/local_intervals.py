"""How often 95% intervals hold the truth on local settings, photon counts and subsystems.

python benchmarks/local_intervals.py [--trials 400] [--rows 0 1 ...]
"""

import argparse
import functools
import itertools

import numpy as np

import shallowtomo as st

FLIPS = np.array([(0.02, 0.06), (0.04, 0.03), (0.01, 0.05)])
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
TERMS = {"XYI": 0.7, "ZZI": -1.0, "IIY": 0.4}
KETS = {"H": [1, 0], "V": [0, 1], "D": [1, 1], "A": [1, -1], "R": [1, 1j], "L": [1, -1j]}


def kron(factors):
    return functools.reduce(np.kron, factors)


def unit(rng, *shape):
    values = rng.normal(size=(*shape, 2)) @ [1, 1j]
    return values / np.linalg.norm(values, axis=-1, keepdims=True)


def haar(rng, settings):
    first = unit(rng, settings, 3, 2)
    return np.stack([first, first[..., ::-1].conj() * [-1, 1]], axis=-2)


def local(settings, shots, *, random, calibrated=False):
    def measure(rng, states):
        unitaries = haar(rng if random else np.random.default_rng(0), settings)
        plan_rows = np.einsum("sab,scd,sef->sacebdf", *unitaries.swapaxes(0, 1)).reshape(-1, 8, 8)
        readout = kron([[1 - a, b], [a, 1 - b]] for a, b in FLIPS * calibrated)
        found = []
        for state in states:
            table = np.sum(plan_rows @ state * plan_rows.conj(), axis=2).real @ readout.T
            counts = [dict(enumerate(row)) for row in rng.multinomial(shots, table).tolist()]
            options = {"bit_order": "q0-first", "random": random}
            found.append(st.Dataset.from_local_unitaries(unitaries, counts, **options))
        if not calibrated:
            return *found, {}
        rates = rng.binomial(2000, FLIPS) / 2000
        known = st.Calibration(rates, readout_stderr=np.sqrt(rates * (1 - rates) / 2000))
        return *found, {"calibration": known}

    return measure


def photons(rng, states):
    names = list(map("".join, itertools.product(KETS, repeat=3)))
    kets = np.array([kron(KETS[letter] for letter in name) for name in names])
    kets = kets / np.linalg.norm(kets, axis=1, keepdims=True)
    options = {"projectors": names, "exposure": np.linspace(0.5, 2, len(names)), "circular": "R=+Y"}
    rates = [np.sum(kets.conj() @ state * kets, axis=1).real for state in states]
    counts = rng.poisson(300 * options["exposure"] * rates)
    return *(st.Dataset.from_projector_counts(each, **options) for each in counts), {}


def cut(plan):
    """The state on three of four qubits, out of blocks of two."""

    def measure(rng, states):
        drawn = plan(rng)
        wide = (np.kron(state, np.diag([0.8, 0.2])) for state in states)
        return *(st.simulate(drawn, state, seed=rng) for state in wide), {"qubits": [0, 1, 2]}

    return measure


ROWS = {
    "Haar, 100 × 50": local(100, 50, random=True),
    "Haar, 500 × 1": local(500, 1, random=True),
    "Haar, 200 × 20, calibrated": local(200, 20, random=True, calibrated=True),
    "fixed axes, 60 × 200, calibrated": local(60, 200, random=False, calibrated=True),
    "216 projections, 10,000 photons": photons,
    "3 of 4 qubits, MUB k = 2, 25 × 200": cut(lambda rng: st.mub_plan(4, block_size=2, shots=200)),
    "3 of 4 qubits, brickwork k = 2, 100 × 20": cut(
        lambda rng: st.brickwork_plan(4, block_size=2, settings=100, shots=20, seed=rng)
    ),
}


def shares(measure, trials):
    rng = np.random.default_rng(1)
    target, *others = unit(rng, 3, 8)
    pure, *noise = (np.outer(each, each.conj()) for each in (target, *others))
    rho, sigma = 0.85 * pure + 0.15 * noise[0], 0.6 * pure + 0.4 * noise[1]
    letters = {"I": np.eye(2), "X": X, "Y": Y, "Z": Z}
    energy = sum(weight * kron(map(letters.get, label)) for label, weight in TERMS.items())
    truth = [np.vdot(other, rho).real for other in (pure, energy, rho, sigma)]
    parts = (np.einsum(axes, rho.reshape(2, 4, 2, 4)) for axes in ("arbr->ab", "rarb->ab"))
    truth += [
        truth[3] / truth[2],
        np.log2(truth[2] / np.prod([np.sum(abs(p) ** 2) for p in parts])),
    ]
    held = []
    for _ in range(trials):
        a, b, options = measure(rng, (rho, sigma))
        known = {"calibration": options.get("calibration")}
        terms = {label.ljust(a.num_qubits, "I"): weight for label, weight in TERMS.items()}
        with st.hooks.quiet():
            found = [
                st.fidelity(a, target, **options),
                st.expectation(a, terms, **known),
                st.purity(a, **options),
                st.overlap(a, b, **options),
                st.cross_fidelity(a, b, **options),
                st.mutual_information(a, [0], [1, 2], **known),
            ]
        low, high = np.transpose([each.interval() for each in found])
        held.append((low <= truth) & (truth <= high))
    return 100 * np.mean(held, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--rows", type=int, nargs="+", default=range(len(ROWS)))
    arguments = parser.parse_args()
    print("| Data | Fidelity | Three Paulis | Purity | Overlap | Cross-fidelity | Information |")
    for name in map(list(ROWS).__getitem__, arguments.rows):
        cells = (f"{share:.1f}" for share in shares(ROWS[name], arguments.trials))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
