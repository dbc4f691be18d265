"""Text cells as typed keys and as weights. Nothing is guessed that could be read two ways."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from spark_fp.errors import InputError

# Tried in turn, until one suits all of a batch's cells.
_CASTS = {
    "int": (pa.int64(), pa.decimal256(76, 0)),
    "float": (pa.float64(),),
    "decimal": (pa.decimal128(38, 9), pa.decimal256(76, 38)),
    "bool": (pa.bool_(),),
    "date": (pa.date32(),),
    "timestamp": tuple(pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in (None, "UTC")),
}
_OTHER_GROUPING = "[ '’\u00a0\u202f]"  # noqa: RUF001


class BadCellError(InputError):
    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def first_failure(length: int, attempt: Callable[[int, int], object]) -> int:
    """The first row at which `attempt(start, length)` fails, given that it fails on all rows."""
    start = 0
    while length > 1:
        half = length // 2
        try:
            attempt(start, half)
        except (InputError, pa.ArrowException):
            length = half
        else:
            start, length = start + half, length - half
    return start


def parse(cells: pa.Array, type_name: str, column: str) -> pa.Array:
    """Text as one of the key types. Dates and times are ISO 8601."""
    cells = _trimmed(cells)
    if type_name == "timestamp":  # with and without zones in one column: no zone means UTC
        cells = pc.replace_substring_regex(cells, r"^(\d{4}-\d\d-\d\d)$", r"\1T00:00")
        cells = pc.replace_substring_regex(cells, r"^(.{10}[T ][\d:.]+)$", r"\1Z")
    if type_name in ("int", "decimal"):  # pyarrow would read 0x10 as sixteen
        _refuse_any(pc.match_substring_regex(cells, "[xX]"), cells, column, "is not a number")
    try:
        return _cast(cells, type_name)
    except pa.ArrowException:
        row = first_failure(len(cells), lambda *span: _cast(cells.slice(*span), type_name))
        raise BadCellError(
            row, f"column {column!r} holds {_shown(cells, row)}, which is not a valid {type_name}"
        ) from None


class NumberReader:
    """Reads one column of one file, learning its decimal mark from the first cell that shows it."""

    def __init__(self, column: str, mark: str | None, point_is_usual: bool) -> None:
        self._column, self._mark, self._point_is_usual = column, mark, point_is_usual

    def read(self, cells: pa.Array, type_name: str | None = None) -> pa.Array:
        """As a key type, or else as weights, in the narrowest type that holds them exactly."""
        if not pc.any(pc.match_substring_regex(cells, r"[^0-9-]")).as_py():
            return parse(cells, type_name or "int", self._column)
        cells = self._plain(pc.replace_substring(_trimmed(cells), "\u2212", "-"))
        if type_name:
            return parse(cells, type_name, self._column)
        for word, digit in (("true", "1"), ("false", "0")):
            cells = pc.replace_substring_regex(cells, f"^(?i:{word})$", digit)
        try:
            return parse(cells, "decimal", self._column)
        except BadCellError:
            pass
        try:
            return parse(cells, "float", self._column)
        except BadCellError as error:
            text = (
                f"column {self._column!r} holds {_shown(cells, error.row)}, which is not a number"
            )
            raise BadCellError(error.row, text) from None

    def _plain(self, cells: pa.Array) -> pa.Array:
        """Without thousands separators, and with a point."""
        point, comma = (_written_with(cells, mark) for mark in ".,")
        if self._mark is None:
            only_point, only_comma = pc.and_not(point, comma), pc.and_not(comma, point)
            if pc.any(only_point).as_py() or pc.any(only_comma).as_py():
                first = pc.index(pc.xor(point, comma), True).as_py()
                self._mark = "." if point[first].as_py() else ","
        mark = self._mark
        if mark is None:
            doubtful = pc.match_substring_regex(cells, "," if self._point_is_usual else "[.,]")
            why = (
                "could have a decimal mark or a thousands separator; say which with --decimal-mark"
            )
            _refuse_any(pc.and_(doubtful, point), cells, self._column, why)
            mark = "."
        right, wrong = (point, comma) if mark == "." else (comma, point)
        why = f"does not have this file's decimal mark, {mark!r} (--decimal-mark)"
        _refuse_any(pc.and_not(wrong, right), cells, self._column, why)
        grouping = f"{_OTHER_GROUPING}|[{',' if mark == '.' else '.'}]"
        plain = pc.replace_substring(pc.replace_substring_regex(cells, grouping, ""), mark, ".")
        return pc.if_else(right, plain, cells)


def _written_with(cells: pa.Array, mark: str) -> pa.Array:
    group = f"(?:{_OTHER_GROUPING}|[{',' if mark == '.' else '.'}])"
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return pc.match_substring_regex(cells, rf"^[+-]?{whole}(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?$")


def _cast(cells: pa.Array, type_name: str) -> pa.Array:
    *narrower, widest = _CASTS[type_name]
    for type in narrower:
        if pa.types.is_decimal(type) and (pc.max(pc.binary_length(cells)).as_py() or 0) > 20:
            continue
        try:
            return cells.cast(type)
        except pa.ArrowException:
            continue
    return cells.cast(widest)


def _trimmed(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.equal(cells, ""), None, cells)


def _refuse_any(bad: Any, cells: pa.Array, column: str, why: str) -> None:
    if (row := pc.index(bad, True).as_py()) >= 0:
        raise BadCellError(row, f"column {column!r} holds {_shown(cells, row)}, which {why}")


def _shown(cells: pa.Array, row: int) -> str:
    return repr(str(cells[row].as_py())[:60])
