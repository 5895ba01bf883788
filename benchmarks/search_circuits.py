"""Search for the shortest measurement circuits, and write the tables that the package ships.

    python benchmarks/search_circuits.py

The search is seeded, so the same tables come out each time. It prints their gate counts.

A basis of k qubits is a subspace of k commuting Paulis, and a first-layer Clifford is the subspace
that it takes onto its right part. A move (see `shallowtomo.clifford._moves`) permutes subspaces, so
a breadth-first search gives the fewest two-qubit gates for each. Here a Pauli is an integer with
the letter of qubit q in bits 2q and 2q + 1.
"""

import argparse
import itertools

import numba
import numpy as np

from shallowtomo.clifford._moves import count_moves, readouts
from shallowtomo.clifford._mub import field_bases
from shallowtomo.clifford._synthesis import basis_moves
from shallowtomo.clifford._tables import (
    MAX_BASIS_SIZE,
    MAX_FIRST_LAYER_SIZE,
    MAX_MUB_SIZE,
    TABLES_PATH,
)

CONNECTIVITIES = ("line", "all")


def every_move(size):
    pairs = itertools.combinations(range(size), 2)
    return np.array([(a, b, p, q) for a, b in pairs for p in (1, 2, 3) for q in (1, 2, 3)], int)


@numba.njit(cache=True)
def subspace_key(rows):
    """The reduced echelon form of `rows`, in place, packed at 10 bits a row."""
    key = 0
    for i in range(len(rows)):
        j = i + np.argmax(rows[i:])
        rows[i], rows[j] = rows[j], rows[i]
        for j in range(len(rows)):
            if j != i:
                rows[j] = min(rows[j], rows[j] ^ rows[i])
    for row in rows:
        key = key << 10 | row
    return key


@numba.njit(cache=True)
def moved_keys(keys, dimension, moves):
    images = np.empty((len(keys), len(moves)), np.int64)
    rows = np.empty(dimension, np.int64)
    for s, key in enumerate(keys):
        for m in range(len(moves)):
            a, b, p, q = moves[m]
            for i in range(dimension):
                row = key >> 10 * i & 1023
                on_a, on_b = row >> 2 * a & 3, row >> 2 * b & 3
                row ^= (p << 2 * a) * (on_b != 0 and on_b != q)
                rows[i] = row ^ (q << 2 * b) * (on_a != 0 and on_a != p)
            images[s, m] = subspace_key(rows)
    return images


def keys_of(subspaces):
    """The keys of subspaces that are given as rows of letters."""
    packed = np.asarray(subspaces, int) @ 4 ** np.arange(np.shape(subspaces)[-1])
    return np.array([subspace_key(rows) for rows in packed])


class Orbit:
    """Every subspace that moves can take to one of `goals`, and where each move takes it."""

    def __init__(self, goals):
        _, dimension, self.size = np.shape(goals)
        self.moves = every_move(self.size).reshape(-1, 4)
        keys = frontier = keys_of(goals)
        images = []
        while len(frontier):
            images.append(moved_keys(frontier, dimension, self.moves))
            frontier = np.setdiff1d(images[-1], keys)
            keys = np.concatenate([keys, frontier])
        self.keys, self.order, self.goals = keys, np.argsort(keys), np.arange(len(goals))
        self.neighbours = self.find(np.concatenate(images)).astype(np.int32)

    def find(self, keys):
        return self.order[np.searchsorted(self.keys[self.order], keys)]

    def distances(self, allowed):
        distance = np.full(len(self.keys), -1)
        frontier, steps = self.goals, 0
        while len(frontier):
            distance[frontier] = steps
            reached = np.unique(self.neighbours[np.ix_(frontier, allowed)])
            frontier, steps = reached[distance[reached] < 0], steps + 1
        return distance

    def shortest_circuits(self, connectivity):
        """For each subspace: the shallowest of its shortest circuits, its depth and its goal.

        Circuits grow backwards from the goals, by one layer of disjoint moves at a time.
        """
        line = self.moves[:, 1] == self.moves[:, 0] + 1
        allowed = np.flatnonzero(line | (connectivity == "all"))
        distance = self.distances(allowed)
        pairs = {tuple(move[:2]) for move in self.moves[allowed].tolist()}
        layers = [
            layer
            for count in range(1, self.size // 2 + 1)
            for layer in itertools.combinations(sorted(pairs), count)
            if len(set(itertools.chain(*layer))) == 2 * count
        ]
        # A path is its goal, then its moves from last to first, each counted from 1.
        paths = np.zeros((len(distance), distance.max() + 1), np.int16)
        paths[self.goals, 0] = self.goals
        depth = np.where(distance == 0, 0, -1)
        while (depth < 0).any():
            before, time = depth >= 0, depth.max() + 1
            for layer in layers:
                grown, reached = paths.copy(), before.copy()
                for pair in layer:
                    sources = np.flatnonzero(reached)
                    for m in np.flatnonzero((self.moves[:, :2] == pair).all(axis=1)):
                        targets = self.neighbours[sources, m]
                        onward = (distance[targets] > distance[sources]) & ~reached[targets]
                        targets = targets[onward]
                        grown[targets] = grown[sources[onward]]
                        grown[targets, distance[targets]] = m + 1
                        reached[targets] = True
                new = reached & (depth < 0)
                paths[new], depth[new] = grown[new], time
        padded = np.concatenate([np.zeros((1, 4), int), self.moves]).astype(np.uint8)
        return padded[paths[:, :0:-1]], depth, paths[:, 0]


@numba.njit(cache=True)
def anneal(bases, neighbours, onward_costs, steps, hot, cold, rng):
    """The cheapest set met on a heat-bath walk that applies each move to all bases at once."""
    best, lowest = bases.copy(), 1 << 30
    totals = np.empty(neighbours.shape[1], np.int16)
    for step in range(steps):
        totals[:] = 0
        for basis in bases:
            for m in range(len(totals)):
                totals[m] += onward_costs[basis, m]
        m = np.argmin(totals)
        if totals[m] < lowest:
            best, lowest = neighbours[bases, m], totals[m]
        temperature = hot + (cold - hot) * step / steps
        weights = np.cumsum(np.exp((totals[m] - totals) / temperature))
        bases = neighbours[bases, np.searchsorted(weights, rng.random() * weights[-1])]
    return best, lowest


def related_set(bases, rng):
    """Another complete set on an odd number of qubits, in general no Clifford image of `bases`.

    A symmetric matrix M with diagonal d becomes the alternating matrix [[M + dd', d], [d', 0]],
    and differences are invertible in one form exactly when they are in the other. A change of basis
    in the larger space keeps that property, and mixes the two parts.
    """
    size = bases.shape[1]
    graphs = bases[:-1].astype(int) >> 1
    diagonals = np.pad(np.einsum("sii->si", graphs), ((0, 0), (0, 1)), constant_values=1)
    forms = np.pad(graphs, ((0, 0), (0, 1), (0, 1))) + diagonals[:, None] * diagonals[..., None]
    forms[:, size, size] = 0
    change = np.zeros((size + 1, size + 1))
    while round(np.linalg.det(change)) % 2 == 0:
        change = rng.integers(2, size=change.shape)
    forms = change @ forms @ change.T
    diagonals = forms[:, :size, size]
    graphs = (forms[:, :size, :size] + diagonals[:, None] * diagonals[..., None]) % 2
    return np.concatenate([np.eye(size, dtype=int) + 2 * graphs, bases[-1:]])


def cheapest_set(orbit, gates, depth, restarts, rng):
    """The complete set with the fewest gates that the walks find. Depth breaks ties."""
    gate_cost = 32
    onward_costs = (gate_cost * gates + depth).astype(np.int16)[orbit.neighbours]
    found = []
    for _ in range(restarts):
        bases = field_bases(orbit.size)
        if orbit.size % 2:
            bases = related_set(bases, rng)
        start = orbit.find(keys_of(bases)).astype(np.int32)
        heat = 1.2 * gate_cost, 0.5 * gate_cost
        found.append(anneal(start, orbit.neighbours, onward_costs, 20_000, *heat, rng))
    best, _ = min(found, key=lambda pair: (gates[pair[0]].sum(), pair[1]))
    return best[np.lexsort((best, gates[best]))]


def sorted_for_compression(moves):
    return moves[np.lexsort(moves.reshape(len(moves), -1).T)]


def basis_tables(size, restarts):
    axes = np.array(list(itertools.product((1, 3, 2), repeat=size)), np.uint8)
    orbit = Orbit(axes[..., None] * np.eye(size, dtype=int))
    for connectivity in CONNECTIVITIES:
        moves, depth, goals = orbit.shortest_circuits(connectivity)
        moves = np.concatenate([moves, readouts(axes[goals])], axis=1)
        yield f"basis_{size}_{connectivity}", sorted_for_compression(moves)
        chosen = orbit.goals
        if size > 1:
            walks = restarts if size == MAX_BASIS_SIZE else 20
            chosen = cheapest_set(orbit, count_moves(moves), depth, walks, np.random.default_rng(1))
        yield f"mub_{size}_{connectivity}", moves[chosen]


def first_layer_tables(left, right):
    single = np.eye(left + right, dtype=int)[left:]
    orbit = Orbit([np.concatenate([single, 2 * single])])
    for connectivity in CONNECTIVITIES:
        moves, _, _ = orbit.shortest_circuits(connectivity)
        yield f"first_{left}_{right}_{connectivity}", sorted_for_compression(moves)


def half_read_tables():
    """For each Pauli of a pair, the circuit that takes it to one qubit and reads it out there."""
    letters = np.arange(1, 4, dtype=np.uint8)
    for qubit in (0, 1):
        axes = np.outer(letters, np.eye(2, dtype=np.uint8)[qubit])
        moves, _, goals = Orbit(axes[:, None]).shortest_circuits("line")
        yield f"half_read_{qubit}", np.concatenate([moves, readouts(axes[goals])], axis=1)


def larger_mub_tables(size):
    """There are too many bases to list, so take the best of many greedy circuits for each."""
    for connectivity in CONNECTIVITIES:
        moves = basis_moves(field_bases(size), connectivity, attempts=1000)
        yield f"mub_{size}_{connectivity}", moves[np.argsort(count_moves(moves), kind="stable")]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--restarts", type=int, default=30, help="walks for the 5-qubit sets")
    parser.add_argument("--output", default=TABLES_PATH)
    options = parser.parse_args()
    searches = [basis_tables(size, options.restarts) for size in range(1, MAX_BASIS_SIZE + 1)] + [
        first_layer_tables(left, size - left)
        for size in range(2, MAX_FIRST_LAYER_SIZE + 1)
        for left in range(1, size)
    ]
    searches.append(half_read_tables())
    searches += map(larger_mub_tables, range(MAX_BASIS_SIZE + 1, MAX_MUB_SIZE + 1))
    tables = {}
    print(f"{'table':<16}{'circuits':>9}{'mean CZ':>9}{'most':>6}{'total':>8}")
    for name, moves in itertools.chain(*searches):
        gates = count_moves(moves)
        print(f"{name:<16}{len(gates):>9}{gates.mean():>9.3f}{gates.max():>6}{gates.sum():>8}")
        tables[name] = np.asfortranarray(moves)  # Columns have long runs, which compress well.
    np.savez_compressed(options.output, **tables)


if __name__ == "__main__":
    main()
