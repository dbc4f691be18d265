"""An answer with its interval."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, field
from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

from spark_fp.errors import InputError
from spark_fp.layout import MAX_SIZE
from spark_fp.options import format_size

# An interval wider than this share of the answer is too wide to be of use.
_TOO_WIDE = 0.5


class Bounds(NamedTuple):
    value: float
    low: float
    high: float
    growth: float = 4.0  # how many times the size would give a useful interval

    def with_numbers(self, numbers: list[float]) -> Bounds:
        value, low, high = numbers
        return Bounds(value, low, high, self.growth)


@dataclass(frozen=True)
class Estimate:
    """An answer, and an interval that holds the true one with probability `confidence`."""

    value: float
    low: float
    high: float
    exact: bool
    confidence: float = 0.95
    name: str = field(default="", compare=False)
    advice: str | None = None
    """Set when the interval is too wide to be of use."""
    suggested_size: int | None = None
    """With `advice`: about how many bytes would narrow it, if any sketch would."""

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        text = f"{self.name} = {format_number(self.value, self.exact)} ({self._certainty()})"
        return f"{text}. {self.advice}" if self.advice else text

    def _repr_html_(self) -> str:
        advice = f"<br><em>{html.escape(self.advice)}</em>" if self.advice else ""
        value = format_number(self.value, self.exact)
        return f"<p>{html.escape(self.name)} = <b>{value}</b> ({self._certainty()}){advice}</p>"

    def _certainty(self) -> str:
        if self.exact:
            return "exact"
        if self.low == self.high:
            return "not known to be exact"
        low, high = format_number(self.low), format_number(self.high)
        return f"{100 * self.confidence:g}% interval {low} to {high}"


def format_number(value: float, exact: bool = False) -> str:
    if exact and value.is_integer() and abs(value) < 2**53:
        return f"{value:,.0f}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.5g}"


def advise(bounds: Bounds, size: int) -> tuple[str | None, int | None]:
    """What to tell the user of an interval that is too wide, and the size to suggest."""
    if bounds.high - bounds.low <= _TOO_WIDE * abs(bounds.value):
        return None, None
    wanted = 2 ** math.ceil(math.log2(size * min(max(bounds.growth, 2), 2**40)))
    if wanted > MAX_SIZE:
        return "The interval is too wide to be of use, and would be at any size", None
    return f"The interval is too wide to be of use; try size={format_size(wanted)}", wanted


def check_power(p: float) -> float:
    if isinstance(p, bool) or not isinstance(p, Real) or not 0 <= float(p) < math.inf:
        raise InputError(f"p must be a finite number, 0 or more, not {p!r}")
    return float(p)


def sigmas_for(confidence: float) -> float:
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise InputError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}")
    return max(-NormalDist().inv_cdf((1 - confidence) / 2), 1e-6)
