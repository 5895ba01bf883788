"""The paper's theorems: shots that are certain to be enough, and when that holds."""

import math
from collections.abc import Sequence

from shallowtomo._checks import real_number, show, whole_number
from shallowtomo._errors import InputError
from shallowtomo.plans._design import has_every_basis
from shallowtomo.plans._ensemble import Ensemble
from shallowtomo.plans._partitions import block_ensemble, brickwork_ensemble
from shallowtomo.plans._plan import Plan, circuits_of, ensemble_of
from shallowtomo.plans.guarantees._bounds import full_rank_bound, low_rank_bound, mub_bound


class Guarantee:
    """A theorem that ties the total shots to the error ‖ρ̂ - ρ‖₁, for every state.

    It comes from `mub_guarantee` or `brickwork_guarantee`. It is about
    `reconstruct(data, "projected", rank)` after measurements with no error of their own, and
    `failure` is the chance that it allows of a larger error. Typical states need far fewer shots:
    see `recommend_plan`.

    >>> import shallowtomo as st
    >>> st.brickwork_guarantee(8, block_size=4, rank=1)
    <Guarantee: open brickwork in blocks of 4, 8 qubits, rank 1>
    """

    def __init__(self, ensemble: Ensemble, rank: int | None, shots_per_setting: int) -> None:
        d = 1 << ensemble.num_qubits
        self._ensemble = ensemble
        self._rank = None if rank is None else whole_number("rank", rank, high=d)
        self._each = whole_number("shots_per_setting", shots_per_setting)
        self._step = self._each if ensemble.is_random else ensemble.unbiased_bases
        if ensemble.is_random and self._rank is not None and self._each > 1:
            raise InputError(
                f"The guarantee for a given rank is proved only for one shot per setting, got "
                f"{self._each:,}. Use one shot, or leave out the rank for the bound on any state."
            )
        if ensemble.is_random and self._each > d:
            raise InputError(
                f"The brickwork's guarantee allows at most 2^n = {d:,} shots per setting, got "
                f"{self._each:,}. Use more settings with fewer shots, or mub_plan."
            )

    def __repr__(self) -> str:
        rank = "any rank" if self._rank is None else f"rank {self._rank}"
        return f"<Guarantee: {self._ensemble.name}, {self._ensemble.num_qubits} qubits, {rank}>"

    def shots(self, error: float, *, failure: float = 0.05) -> int:
        """The total shots that keep the error below `error`, shared equally among the settings.

        >>> import shallowtomo as st
        >>> st.mub_guarantee(4, block_size=2).shots(0.1)
        6865925
        """
        error = real_number("error", error, low=1e-100)
        constant, slope = self._bound(failure)
        return self._step * math.ceil((constant / error + slope) / error / self._step)

    def error(self, shots: int, *, failure: float = 0.05) -> float:
        """The error that a total of `shots` stays below. Above 2, that says nothing.

        >>> import shallowtomo as st
        >>> round(st.mub_guarantee(4, block_size=2).error(10**6), 3)
        0.262
        """
        total = whole_number("shots, in total,", shots, low=self._step, high=10**300)
        used = float(total - total % self._step)
        constant, slope = self._bound(failure)
        half = slope / used / 2
        return half + math.sqrt(half**2 + constant / used)

    def _bound(self, failure: float) -> tuple[float, float]:
        failure = real_number("failure", failure, high=1)
        if not self._ensemble.is_random:
            return mub_bound(self._ensemble, failure)
        if self._rank is None:
            return full_rank_bound(self._ensemble, self._each, failure)
        return low_rank_bound(self._ensemble, self._rank, failure)


def mub_guarantee(num_qubits: int, block_size: int = 2) -> Guarantee:
    """The guarantee of `mub_plan` for a state of any rank, and of `pauli_plan` at block size 1.

    >>> import shallowtomo as st
    >>> pauli, blocks = st.mub_guarantee(8, block_size=1), st.mub_guarantee(8, block_size=4)
    >>> round(pauli.shots(0.1) / blocks.shots(0.1), 1)
    5.3
    """
    return Guarantee(block_ensemble("mub", num_qubits, block_size, "line"), None, 1)


def brickwork_guarantee(
    num_qubits: int,
    block_size: int = 2,
    *,
    rank: int | None = None,
    shots_per_setting: int = 1,
    boundary: str = "open",
    split: str = "second",
    regions: int | Sequence[int] = 1,
) -> Guarantee:
    """The guarantee of `brickwork_plan` with this layout, for states of at most this `rank`.

    With a rank, each setting must have one shot. Without one, it may have up to 2^n.

    >>> import shallowtomo as st
    >>> f"{st.brickwork_guarantee(8, 4, rank=1, boundary='periodic').shots(0.1):.1e}"
    '5.3e+07'
    """
    ensemble = brickwork_ensemble(num_qubits, block_size, boundary, split, regions)
    return Guarantee(ensemble, rank, shots_per_setting)


def guaranteed_error(plan: Plan, *, rank: int | None = None, failure: float = 0.05) -> float:
    """The `Guarantee.error` of a plan's own shots. Raises, with the reason, if none applies.

    >>> import shallowtomo as st
    >>> round(st.guaranteed_error(st.mub_plan(4, block_size=2, shots=40_000)), 3)
    0.262
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a Plan, such as mub_plan(4), got {show(plan)}.")
    ensemble, least, most = ensemble_of(plan), int(plan.shots.min()), int(plan.shots.max())
    drawn = plan.design == "uniform"
    if drawn and plan.kind == "brickwork":
        if least != most:
            raise InputError(
                f"The brickwork's guarantees need equal shots for all settings, got from {least:,} "
                f"to {most:,}. Give brickwork_plan one number of shots."
            )
    elif drawn or plan.kind not in ("pauli", "mub"):
        raise InputError(
            f"No guarantee covers {plan!r}. Use mub_plan, pauli_plan or brickwork_plan."
        )
    elif rank is not None:
        raise InputError(
            f"The guarantee of {plan!r} is for any state, and gains nothing from "
            f"rank={show(rank)}. Leave the rank out, or use brickwork_plan."
        )
    elif not has_every_basis(ensemble, circuits_of(plan)):
        raise InputError(
            f"The guarantee needs all {ensemble.unbiased_bases:,} bases, and {plan!r} lacks some. "
            "Measure the rest."
        )
    # Further shots of some bases only lower both sums on which the bound for a complete set rests.
    settings = len(plan) if drawn else ensemble.unbiased_bases
    return Guarantee(ensemble, rank, least).error(settings * least, failure=failure)
