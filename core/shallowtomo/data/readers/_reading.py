"""What the user says about a source, and what the source says about itself."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from shallowtomo._arrays import AnyArray, Bytes
from shallowtomo._errors import InputError, warn
from shallowtomo.data.notation import BitOrder, DecimalMark, OutcomeFormat
from shallowtomo.plans import Plan

Form: TypeAlias = Literal["long", "wide", "cells", "projections", "expectations"]


@dataclass(frozen=True)
class Reading:
    """The options of `load`, as the user gave them."""

    bit_order: BitOrder | None
    plan: Plan | None
    shots: Any
    outcome_format: OutcomeFormat | None
    decimal: DecimalMark | None
    setting_order: BitOrder | None
    group_by: object
    pool: object
    random: bool | None
    circular: str | None
    codes: str | None

    def refuse(self, source: str, what: str, *names: str) -> None:
        """An option that cannot apply shows that the user expects other content."""
        for name in names:
            if (value := getattr(self, name)) is not None and value is not False:
                raise InputError(f"{source} holds {what}: drop {name}=.")

    def warn_of_order(self, source: str, reason: str) -> None:
        """For a source that settles the order of its qubits itself."""
        if "q0-last" in (self.bit_order, self.setting_order):
            warn(f'The order "q0-last" has no effect: {source} {reason}. Leave it out.')


@dataclass
class Contents:
    """What a reader found, beside the entries that it put in the tally."""

    form: Form = "long"
    declared: dict[str, Any] = dataclasses.field(default_factory=dict)
    """Any of "qubits", "shots", "bit_order" and "setting_order"."""
    numbered: tuple[bool, bool] = (False, False)
    """Whether the settings, and the outcomes, came in columns that name their qubits."""
    qubits: tuple[int, ...] = ()
    shots: tuple[Bytes, AnyArray] | None = None
    """The axes and outcomes of plain rows of shots, as they are ordered in the file."""
    foreign: Any = None
    """A framework's own arrays or records."""
