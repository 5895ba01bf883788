"""What the columns of a table, or the fields of a record, mean by their names."""

import functools
import re
from collections.abc import Iterable, Sequence

from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo.data.notation import Tally

# In each list, an earlier name wins over a later one.
SETTING_NAMES = (
    *("setting", "basis", "bases", "pauli", "paulibasis", "paulisetting", "paulistring"),
    *("measurementbasis", "measurementsetting", "label", "measurement", "circuit", "file"),
    "rowlabel",
)
OUTCOME_NAMES = ("outcome", "bitstring", "bit", "result", "state", "key")
PROBABILITY_NAMES = ("probability", "prob", "p", "population", "fraction", "percent", "percentage")
SURE_COUNT_NAMES = ("count", "occurrence", "hit", "event", "frequency", "freq", *PROBABILITY_NAMES)
# The last three as often name the shots of a whole setting, or the number of one shot.
COUNT_NAMES = (*SURE_COUNT_NAMES, "n", "value", "shot")

PAULI_NAMES = ("observable", "operator", "term", *SETTING_NAMES)
MEAN_NAMES = ("expectation", "expectationvalue", "expval", "ev", "mean", "average", "value")
ERROR_NAMES = ("stderr", "standarderror", "stderror", "sem", "se", "error", "err", "uncertainty")
TOTAL_NAMES = ("shot", "totalshot", "totalcount", "nshot", "numshot", "sample", "n", "count")
COINCIDENCE_NAMES = ("coincidence", "coincidencecount", "coinc", "cc", "count", "event", "n")
EXPOSURE_NAMES = (
    *("exposure", "exposuretime", "integrationtime", "acquisitiontime", "countingtime"),
    *("inttime", "acqtime", "dwelltime", "dwell", "tint", "duration", "second", "sec"),
)
_UNIT_OR_MARK = re.compile(r"\(\D*\)|(?<=\w) ?\[\D*\]|[_ /][mµμun]s$|[\W_]")
_FEWEST_STEPS = 4


@functools.lru_cache(maxsize=256)
def plain_name(text: str) -> str:
    """A column's name without case, spaces, punctuation, a unit in brackets, or a plural."""
    if "%" in text:
        return "percent"
    letters = _UNIT_OR_MARK.sub("", text.lower())
    return (
        letters if letters in ("basis", "bases") else re.sub("ies$", "y", letters).removesuffix("s")
    )


def find_name(names: Sequence[str], wanted: Iterable[str]) -> int | None:
    """The position of the most wanted name."""
    plain = [plain_name(name) for name in names]
    return next((plain.index(name) for name in wanted if name in plain), None)


def require_unique(names: Sequence[str], used: Iterable[int], place: str) -> None:
    """Refuse a second name that means the same as a used one, which would go unread."""
    for column in used:
        twins = [name for name in names if name and plain_name(name) == plain_name(names[column])]
        if names[column] and len(twins) > 1:
            raise InputError(
                f"{place}: {show(twins[0])} and {show(twins[1])} name the same thing. Keep one, "
                "or give each experiment its own file."
            )


def require_counts(tally: Tally, name: str, *, alone: bool) -> None:
    """Refuse numbers that are evidently no counts, unless their name says that they are.

    `alone` says that nothing else beside the settings and outcomes could be the counts.
    """
    if plain_name(name) in SURE_COUNT_NAMES or not tally.names:
        return
    in_order, within_settings = tally.steps()
    under = f"{tally.place(0)}: the numbers under {show(name) if name else 'no heading'}"
    if any(len(s) >= _FEWEST_STEPS and (s == 1).mean() > 0.9 for s in (in_order, within_settings)):
        raise InputError(
            f"{under} go up by one, as if each row were one shot. If so, name that column "
            "'shot'. If they are counts, name them 'count'."
        )
    if tally.largest() == 1 and tally.has_repeats():
        raise InputError(
            f"{under} are all 0 or 1, beside outcomes that repeat, as a flag of single shots would "
            "be. If so, name that column in group_by=. If they are counts, name them 'count'."
        )
    if not alone and len(within_settings) and not within_settings.any() and tally.largest() > 1:
        raise InputError(
            f"{under} are the same for all outcomes of a setting, as its total would be. Name "
            "the counts of the outcomes 'count'."
        )
