"""Columns in folder names, as in `day=2024-01-31/`, typed as Spark types them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import pyarrow as pa

_NULL = "__HIVE_DEFAULT_PARTITION__"
_DAY = r"\d{4}-\d\d-\d\d"

# In Spark's order. A column takes the first type that suits all its values, or else stays text.
_TYPES: tuple[tuple[str, Callable[[str], Any], pa.DataType], ...] = (
    (r"[+-]?\d{1,18}", int, pa.int64()),
    (r"[+-]?\d{1,38}", Decimal, pa.decimal128(38, 0)),
    (
        r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?[dDfF]?|NaN|Infinity)",
        lambda text: float(text.rstrip("dDfF")),
        pa.float64(),
    ),
    (_DAY, datetime.date.fromisoformat, pa.date32()),
    (
        _DAY + r"( \d\d:\d\d:\d\d(\.\d)?)?",
        lambda text: datetime.datetime.fromisoformat(text + "00" * ("." in text)),
        pa.timestamp("us", "UTC"),
    ),
)


def values_in(folders: Iterable[str]) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder[1:])
    return {_unescape(name): None if text == _NULL else _unescape(text) for name, text in pairs}


def typed(texts: set[str | None]) -> dict[str | None, pa.Scalar]:
    """Each value of one partition column, as a scalar of the column's type."""
    present = [text for text in texts if text is not None]
    for pattern, parse, type in _TYPES:
        if all(re.fullmatch(pattern, text, re.ASCII) for text in present):
            try:
                return {text: pa.scalar(text and parse(text), type) for text in texts}
            except ValueError:  # such as month 13
                continue
    return {text: pa.scalar(text, pa.string()) for text in texts}


def _unescape(text: str) -> str:
    return re.sub(r"%([0-9A-Fa-f]{2})", lambda match: chr(int(match[1], 16)), text)
