"""Compiled synthesis of moves for blocks that are too large for a table.

`rows` holds one Pauli per row and one letter per qubit. Each kernel applies its moves to `rows` as
it finds them, and appends them to `moves`.
"""

from shallowtomo._arrays import Bytes, Ints
from shallowtomo._jit import kernel


@kernel
def _anticommute(p: int, q: int) -> bool:
    return p != 0 and q != 0 and p != q


@kernel
def _apply(rows: Bytes, moves: Bytes, count: int, a: int, b: int, p: int, q: int) -> int:
    for r in range(len(rows)):
        on_a, on_b = rows[r, a], rows[r, b]
        if _anticommute(on_b, q):
            rows[r, a] ^= p
        if _anticommute(on_a, p):
            rows[r, b] ^= q
    moves[count, 0], moves[count, 1], moves[count, 2], moves[count, 3] = a, b, p, q
    return count + 1


@kernel
def _multiply(rows: Bytes, target: int, source: int) -> None:
    for q in range(rows.shape[1]):
        rows[target, q] ^= rows[source, q]


@kernel
def _swap(rows: Bytes, a: int, b: int) -> None:
    for q in range(rows.shape[1]):
        rows[a, q], rows[b, q] = rows[b, q], rows[a, q]


@kernel
def _eliminate(rows: Bytes, top: int, stop: int, qubit: int) -> int:
    """Leave at most two of rows[top:stop] acting on `qubit`, at the top. Return where they end."""
    for bit in (1, 2):
        found = False
        for r in range(top, stop):
            if rows[r, qubit] & bit:
                if found:
                    _multiply(rows, r, top)
                else:
                    _swap(rows, r, top)
                found = True
        top += found
    return top


@kernel
def _rank_after(rows: Bytes, top: int, stop: int, a: int, first: int, second: int) -> int:
    """The rank on qubit a of rows[top:stop] after two moves on (a, a + 1), each coded 4P + Q."""
    rank = seen = 0
    for r in range(top, stop):
        on_a, on_b = int(rows[r, a]), int(rows[r, a + 1])
        for move in (first, second):
            p, q = move >> 2, move & 3
            on_a, on_b = on_a ^ p * _anticommute(on_b, q), on_b ^ q * _anticommute(on_a, p)
        if on_a != 0 and on_a != seen:
            rank += 1
            seen = on_a
    return min(rank, 2)


@kernel
def _next_random(state: int) -> int:
    return (state * 48271 + 11) % 2147483647


@kernel
def _nth_move(index: int) -> int:
    return 4 * (index % 3 + 1) + index // 3 % 3 + 1


@kernel
def _disentangle_line(rows: Bytes, moves: Bytes, tops: Ints, attempt: int) -> int:
    """Make a basis a product basis by moves between neighbours, and return how many they are.

    In echelon form, tops[q] rows start before qubit q, and tops[q] - q is the entanglement across
    that cut. Where more rows start on a qubit than on the next, one or two moves lower it.
    Attempt 0 treats all even and all odd cuts in turn, which ends within k rounds, so its depth is
    at most 2k. Later attempts choose at random, and take two moves only where no single one helps.
    """
    k = len(rows)
    tops[0] = 0
    excess = 0
    for q in range(k):
        tops[q + 1] = _eliminate(rows, tops[q], k, q)
        excess += tops[q + 1] - q - 1
    count = idle = 0
    random = parity = attempt
    while excess > 0:
        idle += 1
        parity += 1
        for a in range(parity % 2, k - 1, 2):
            top, stop, rank = tops[a], tops[a + 2], tops[a + 1] - tops[a]
            if tops[a + 1] == a + 1 or rank == 0 or stop - top == 4:
                continue
            may_take_two = 2 * rank > stop - top and (attempt == 0 or idle > 2)
            random = _next_random(random)
            for option in range(90 if may_take_two else 9):
                first = _nth_move(option // 9 + (random >> 8)) if option >= 9 else 0
                second = _nth_move(option + random)
                if _rank_after(rows, top, stop, a, first, second) < rank:
                    for move in (first, second):
                        if move:
                            count = _apply(rows, moves, count, a, a + 1, move >> 2, move & 3)
                    tops[a + 1] = _eliminate(rows, top, stop, a)
                    excess -= top + rank - tops[a + 1]
                    idle = 0
                    break
    return count


@kernel
def _lighten(rows: Bytes, top: int, stop: int, letters: Ints, random: int) -> None:
    """Put the lightest product of rows[top:stop] in row stop - 1, and keep their span."""
    k = rows.shape[1]
    for q in range(k):
        letters[q] = 0
    best, lightest = 0, (k + 1) << 8
    for step in range(1, 1 << (stop - top)):
        flipped = 0
        while not step >> flipped & 1:
            flipped += 1
        weight = 0
        for q in range(k):
            letters[q] ^= rows[top + flipped, q]
            weight += letters[q] != 0
        if weight << 8 <= lightest:
            random = _next_random(random)
            if (weight << 8 | random & 255) < lightest:
                best, lightest = step ^ step >> 1, weight << 8 | random & 255
    holder = -1
    for r in range(top, stop):
        if best >> (r - top) & 1:
            if holder < 0:
                holder = r
            else:
                _multiply(rows, holder, r)
    _swap(rows, holder, stop - 1)


@kernel
def _disentangle_freely(rows: Bytes, moves: Bytes, scratch: Ints, attempt: int) -> int:
    """Make a basis a product basis by moves between any qubits, and return how many they are.

    A Pauli of weight w shrinks to one qubit in w - 1 moves, and that frees the qubit.
    """
    k = len(rows)
    count, random = 0, attempt
    for stop in range(k, 0, -1):
        top = 0
        for q in range(k):
            top = _eliminate(rows, top, stop, q)
        random = _next_random(random)
        _lighten(rows, max(0, stop - 8), stop, scratch, random)
        held = -1
        for step in range(k):
            q = (step + attempt) % k
            if rows[stop - 1, q] and held >= 0:
                random = _next_random(random)
                other = (rows[stop - 1, q] + (random >> 4 & 1)) % 3 + 1
                count = _apply(rows, moves, count, held, q, int(rows[stop - 1, held]), other)
            if rows[stop - 1, q]:
                held = q
        for r in range(stop - 1):
            if rows[r, held]:
                _multiply(rows, r, stop - 1)
    return count


@kernel
def _depth(moves: Bytes, count: int, clocks: Ints) -> int:
    for q in range(len(clocks)):
        clocks[q] = 0
    depth = 0
    for row in range(count):
        a, b = moves[row, 0], moves[row, 1]
        clocks[a] = clocks[b] = max(clocks[a], clocks[b]) + 1
        depth = max(depth, clocks[a])
    return depth


@kernel
def reach_bases(
    bases: Bytes, attempts: int, line: bool, rows: Bytes, trial: Bytes, scratch: Ints, out: Bytes
) -> None:
    """Fill the zeroed out[s] with k readouts and then the moves that precede them.

    The shortest of several attempts is kept, among those whose depth is at most 2k + 2.
    """
    k = len(rows)
    for s in range(len(bases)):
        fewest, shallowest = len(trial) + 1, 0
        for attempt in range(attempts):
            for r in range(k):
                for q in range(k):
                    rows[r, q] = bases[s, r, q]
            if line or attempt < 2:
                count = _disentangle_line(rows, trial, scratch, attempt)
            else:
                count = _disentangle_freely(rows, trial, scratch, attempt)
            depth = _depth(trial, count, scratch)
            if depth > 2 * k + 2 or count > fewest or (count == fewest and depth >= shallowest):
                continue
            for row in range(max(count, min(fewest, len(trial)))):
                for column in range(4):
                    out[s, k + row, column] = trial[row, column] if row < count else 0
            fewest, shallowest = count, depth
            for q in range(k):
                out[s, q, 0] = out[s, q, 1] = q
                for r in range(k):
                    if rows[r, q]:
                        out[s, q, 2] = rows[r, q]


@kernel
def _sweep(rows: Bytes, moves: Bytes, count: int, r: int, end: int, kept: int, line: bool) -> int:
    """Shrink row r onto the qubit `end`, and leave the letter `kept` on that qubit as it is."""
    for a in range(end):
        if rows[r, a]:
            b = a + 1
            while not line and b < end and rows[r, b] == 0:
                b += 1
            letter = int(rows[r, a])
            if rows[r, b] == 0:
                count = _apply(rows, moves, count, a, b, letter % 3 + 1, letter)
            other = kept if b == end and kept else rows[r, b] % 3 + 1
            count = _apply(rows, moves, count, a, b, letter, other)
    return count


@kernel
def gather_subsystems(subsystems: Bytes, line: bool, out: Bytes, counts: Ints) -> None:
    """Fill the zeroed out[s] with moves that take the span of 2b Paulis onto the last b qubits.

    counts[s] is their number, or -1 if the span is not the algebra of b qubits. All sweeps run
    the same way, so they overlap in time and the depth is linear in the block size.
    """
    size, k = subsystems.shape[1], subsystems.shape[2]
    for s in range(len(subsystems)):
        rows, moves, count = subsystems[s], out[s], 0
        for done in range(size // 2):
            end, last, top = k - 1 - done, size - 1 - 2 * done, 0
            for q in range(end + 1):
                top = _eliminate(rows, top, last + 1, q)
            count = _sweep(rows, moves, count, last, end, 0, line)
            kept = int(rows[last, end])
            partner = last - 1
            while partner >= 0 and not _anticommute(rows[partner, end], kept):
                partner -= 1
            if partner < 0:
                count = -1
                break
            _swap(rows, partner, last - 1)
            count = _sweep(rows, moves, count, last - 1, end, kept, line)
            for r in range(last - 1):
                rows[r, end] = 0  # The last two rows generate every letter there.
        counts[s] = count
