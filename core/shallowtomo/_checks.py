"""Checks of arguments that many entry points share."""

import math
import numbers
import reprlib
from collections.abc import Collection
from typing import TypeAlias, TypeVar

import numpy as np

from shallowtomo._errors import InputError

Seed: TypeAlias = int | np.random.Generator | None

_Option = TypeVar("_Option", bound=str)


def show(value: object) -> str:
    """A value as an error message quotes it: on one line, and cut if it is long."""
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 80
    plain = value.item() if isinstance(value, np.generic) else value
    return " ".join(shortener.repr(plain).splitlines())


def require_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {show(value)}.")


def whole_number(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """`value` as an int in [low, high]. A whole float such as 1e6 is accepted, a bool is not."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise InputError(f"{name} must be a whole number {span}, got {show(value)}.")


def real_number(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, allow_low: bool = False
) -> float:
    """`value` as a float strictly between low and high, or equal to low if that is allowed."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (allow_low and number == low):
            return number
    span = f"{'of at least' if allow_low else 'above'} {low:g}"
    if high < math.inf:
        span += f" and below {high:g}"
    raise InputError(f"{name} must be a number {span}, got {show(value)}.")


def one_of(name: str, value: object, options: Collection[_Option]) -> _Option:
    for option in options:
        if isinstance(value, str) and value == option:
            return option
    raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, got {show(value)}.")


def random_stream(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole_number("seed", seed, low=0))
