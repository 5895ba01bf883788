"""What a user asks of the adviser, and the shots that it allows a given number of settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from shallowtomo._errors import InputError
from shallowtomo.plans._shots import MAX_TOTAL_SHOTS

# A budget that buys a whole number of shots exactly must not lose one to rounding.
_ROUNDING = 1 + 1e-12


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `recommend_plan` that set the size of a plan."""

    error: float | None
    shots: int | None
    budget: float | None
    min_shots: int
    max_shots: int | None
    max_settings: int | None
    price_per_shot: float
    price_per_circuit: float

    def __post_init__(self) -> None:
        aims = {"error": self.error, "shots": self.shots, "budget": self.budget}
        given = [f"{name}={value:g}" for name, value in aims.items() if value is not None]
        if len(given) != 1:
            raise InputError(
                "Give exactly one of error (to reach), shots (in total) and budget (of money), "
                f"got {' and '.join(given) or 'none'}."
            )
        if self.budget and not (self.price_per_shot or (self.price_per_circuit and self.max_shots)):
            raise InputError(
                f"budget={self.budget:g} is money, and needs price_per_shot, or price_per_circuit "
                "with max_shots. For a budget of shots, use shots=..."
            )
        if not self.most_settings:
            price = self.cost(1, self.min_shots)
            raise InputError(
                f"{given[0]} is too little for one circuit of min_shots={self.min_shots}"
                + (f", which costs {price:g}." if self.budget else ".")
            )

    @property
    def most_settings(self) -> int:
        """How many settings can each have their fewest shots."""
        most = (self.shots or MAX_TOTAL_SHOTS) // self.min_shots
        if self.budget is not None:
            cheapest = self.price_per_circuit + self.min_shots * self.price_per_shot
            most = int(min(most, self.budget * _ROUNDING / cheapest))
        return min(most, self.max_settings or most)

    def total_shots(self, settings: int, error_at: Callable[[float], float]) -> int | None:
        """The shots that reach the error or use up the budget. None if no number does."""
        if self.error is not None:
            return self._shots_to_reach(self.error, settings, error_at)
        if self.budget is not None:
            return settings * self._shots_for(self.budget / settings, MAX_TOTAL_SHOTS // settings)
        return self.shots

    def less_calibration(
        self, settings: int, calibration: Callable[[float], tuple[int, int]]
    ) -> "Request | None":
        """With the budget that the calibration leaves to the plan. None if that is too little."""
        if self.budget is None or not any(calibration(1)):
            return self
        low = least = self.cost(settings, settings * self.min_shots) or 0.0
        high = self.budget
        for _ in range(40):  # To a trillionth of the budget.
            middle = (low + high) / 2
            shots = settings * self._shots_for(middle / settings, MAX_TOTAL_SHOTS // settings)
            fits = middle + (self.cost(*calibration(shots)) or 0) <= self.budget
            low, high = (middle, high) if fits else (low, middle)
        return replace(self, budget=low) if low > least else None

    def _padded(self, each: int) -> int:
        """A setting's shots, raised until every circuit that it is split into has its fewest."""
        return max(each, self.circuits(1, each) * self.min_shots)

    def circuits(self, settings: int, shots: int) -> int:
        if self.max_shots is None:
            return settings
        each, fuller = divmod(shots, settings)
        return settings * -(-each // self.max_shots) + fuller * (each % self.max_shots == 0)

    def cost(self, circuits: int, shots: int) -> float | None:
        return circuits * self.price_per_circuit + shots * self.price_per_shot or None

    def _shots_to_reach(
        self, error: float, settings: int, error_at: Callable[[float], float]
    ) -> int | None:
        from scipy.optimize import brentq

        def excess(log_each: float) -> float:
            return math.log(error_at(settings * math.exp(log_each)) / error)

        low, high = math.log(self.min_shots), math.log(MAX_TOTAL_SHOTS // settings)
        if excess(high) >= 0:
            return None
        if excess(low) <= 0:
            return settings * self.min_shots
        each = math.ceil(math.exp(brentq(excess, low, high, xtol=1e-9)) * (1 + 1e-7))
        return settings * min(self._padded(each), MAX_TOTAL_SHOTS // settings)

    def _shots_for(self, money: float, most: int) -> int:
        """The most shots of one setting that `money` buys."""
        least = self.min_shots
        while least < most:
            middle = (least + most + 1) // 2
            if (self.cost(self.circuits(1, middle), middle) or 0) <= money * _ROUNDING:
                least = middle
            else:
                most = middle - 1
        if self.max_shots and self._padded(least) > least:
            return least - least % self.max_shots
        return least
