"""A comparison for people: as text, and as a notebook shows it."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from shallowtomo._html import html_remarks, html_table, printable
from shallowtomo.comparison._findings import Findings
from shallowtomo.comparison._scores import Scores, figures_in
from shallowtomo.estimators.uncertainty import Estimate


class Table(NamedTuple):
    title: str
    rows: list[list[str]]


def aligned(rows: Sequence[Sequence[str]]) -> str:
    from rich.cells import cell_len

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in cells
    )


def with_interval(estimate: Estimate | None, level: float) -> str:
    """As "0.981 [0.973, 0.989]", with as many digits as the error bar warrants."""
    if estimate is None or math.isnan(estimate.value):
        return "-"
    low, high = estimate.interval(level)
    width = high - low
    digits = min(max(3, -math.floor(math.log10(width / 3))), 6) if 0 < width < math.inf else 3
    return f"{estimate.value:z.{digits}f} [{low:z.{digits}f}, {high:z.{digits}f}]"


def verdict(comparison: Findings) -> str:
    scores = comparison.scores
    if not scores.names:
        return "No device gave complete data."
    if not comparison.ranking:
        return "With no target there is no ranking."
    best, *others = scores.names
    fidelity = next(
        _heading(comparison, word, "fidelity")
        for word, s in _variants(comparison).items()
        if s is scores
    )
    if not others:
        return f"{best} has a {fidelity} of {scores.fidelity[best]}."
    tied = [
        each.lower
        for each in scores.differences
        if each.quantity == "fidelity" and each.higher == best and not each.significant
    ]
    if tied:
        return f"{best} has the highest {fidelity}, but not significantly above {in_prose(tied)}."
    rest = others[0] if len(others) == 1 else "all the others"
    return f"{best} has the highest {fidelity}, significantly above {rest}."


def tables_as_text(tables: Iterable[Table], remarks: Iterable[str]) -> str:
    parts = [f"{table.title}\n{aligned(table.rows)}" for table in tables]
    return "\n\n".join([*parts, "\n".join(map(printable, remarks))])


def tables_as_html(tables: Iterable[Table], remarks: Iterable[str]) -> str:
    return "".join(html_table(*table) for table in tables) + html_remarks(remarks)


def as_text(comparison: Findings) -> str:
    return tables_as_text(_tables(comparison), _remarks(comparison))


def as_html(comparison: Findings) -> str:
    return tables_as_html(_tables(comparison), _remarks(comparison))


def _variants(comparison: Findings) -> dict[str, Scores]:
    """Each set of scores under the word that precedes its quantities."""
    if comparison.calibrated is None:
        return {"": comparison.raw}
    return {"raw ": comparison.raw, "calibrated ": comparison.calibrated}


def _heading(comparison: Findings, word: str, quantity: str) -> str:
    process = "process " * (comparison.kind == "process" and quantity == "fidelity")
    return word + process + quantity.replace("_", " ")


def _tables(comparison: Findings) -> Iterator[Table]:
    names, level, variants = comparison.scores.names, comparison.level, _variants(comparison)
    if not names:
        return
    columns = {
        _heading(comparison, word, quantity): getattr(scores, quantity)
        for quantity in figures_in(comparison.raw)
        for word, scores in variants.items()
        if quantity != "average_fidelity" or len(variants) == 1  # Or no screen would hold it.
    }
    rows = [["device", *columns]]
    for rank, name in enumerate(names, 1):
        figures = [with_interval(column.get(name), level) for column in columns.values()]
        rows.append([f"{rank}. {name}" if comparison.ranking else name, *figures])
    yield Table(f"Devices, with {100 * level:g}% intervals", rows)
    if len(names) > 1 and comparison.raw.cross_fidelity:
        rows = [["device", "with", *(f"{word}cross-fidelity" for word in variants)]]
        matrices = [scores.cross_fidelity for scores in variants.values()]
        for pair in itertools.combinations(names, 2):
            rows.append([*pair, *(with_interval(each.get(pair), level) for each in matrices)])
        yield Table("Cross-platform fidelities", rows)


def _remarks(comparison: Findings) -> Iterator[str]:
    yield verdict(comparison)
    for word, scores in _variants(comparison).items():
        for quantity, family in itertools.groupby(scores.differences, lambda each: each.quantity):
            tests = list(family)
            ties = [f"{each.higher} vs {each.lower}" for each in tests if not each.significant]
            if len(ties) == len(tests):
                yield f"No difference in {word}{quantity} is significant."
            else:
                but = f", except {in_prose(ties)}" if ties else ""
                yield f"Every difference in {word}{quantity} is significant{but}."
    for name, reason in comparison.failures.items():
        yield f"{name} failed: {reason}"


def in_prose(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
