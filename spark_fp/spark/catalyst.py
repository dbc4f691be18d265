"""Reading Spark's own expressions, through py4j, as columns and simple filters."""

from __future__ import annotations

import math
import re
from typing import Any

import pyarrow as pa

from spark_fp.errors import InputError
from spark_fp.files.filters import Filter

_TYPES = {
    "boolean": pa.bool_(),
    "tinyint": pa.int8(),
    "smallint": pa.int16(),
    "int": pa.int32(),
    "bigint": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "string": pa.string(),
    "binary": pa.binary(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
}
_CONNECTIVES = {"And": "and", "Or": "or", "Not": "not"}
_NULL_TESTS = {"IsNull": "is_null", "IsNotNull": "is_valid"}
# Each comparison, and what it becomes when the literal stands on the left.
_COMPARISONS = {
    "EqualTo": ("equal", "equal"),
    "LessThan": ("less", "greater"),
    "LessThanOrEqual": ("less_equal", "greater_equal"),
    "GreaterThan": ("greater", "less"),
    "GreaterThanOrEqual": ("greater_equal", "less_equal"),
}
_LONGEST_LIST = 40


class NotDirectError(InputError):
    """The direct path cannot be proved to give what Spark would."""


def class_name(node: Any) -> str:
    return str(node.getClass().getSimpleName())


def elements(sequence: Any) -> list[Any]:
    return [sequence.apply(index) for index in range(sequence.size())]


def arrow_type(name: str) -> pa.DataType:
    if match := re.fullmatch(r"decimal\((\d+),(\d+)\)", name):
        return pa.decimal128(int(match[1]), int(match[2]))
    if name not in _TYPES:
        raise NotDirectError(f"a column has type {name}")
    return _TYPES[name]


def column_of(expression: Any, types: dict[str, pa.DataType]) -> str:
    """The stored column that an expression is. Its type is noted in `types`."""
    while class_name(expression) == "Alias":
        expression = expression.child()
    if class_name(expression) != "AttributeReference":
        raise NotDirectError(f"{expression.sql()} is computed")
    name = str(expression.name())
    types[name] = arrow_type(expression.dataType().catalogString())
    return name


def filter_of(condition: Any, types: dict[str, pa.DataType]) -> Filter:
    name, children = class_name(condition), elements(condition.children())
    if name in _CONNECTIVES:
        return Filter(_CONNECTIVES[name], tuple(filter_of(child, types) for child in children))
    if name in _NULL_TESTS:
        return Filter(_NULL_TESTS[name], column=column_of(children[0], types))
    if name == "AttributeReference":
        return Filter("equal", column=column_of(condition, types), value=pa.scalar(True))
    if name in _COMPARISONS:
        flipped = class_name(children[0]) == "Literal"
        column = column_of(children[flipped], types)
        value = _scalar(_literal(children[not flipped]), types[column])
        return Filter(_COMPARISONS[name][flipped], column=column, value=value)
    if name in ("In", "InSet"):
        column = column_of(children[0], types)
        listed = (
            elements(condition.hset().toSeq()) if name == "InSet" else map(_literal, children[1:])
        )
        values = [_scalar(value, types[column]) for value in listed]
        if 0 < len(values) <= _LONGEST_LIST:
            return Filter("or", tuple(Filter("equal", column=column, value=v) for v in values))
    raise NotDirectError(f"the filter {condition.sql()[:200]} is not a simple comparison")


def _literal(expression: Any) -> Any:
    if class_name(expression) != "Literal":
        raise NotDirectError(f"the filter compares a column with {expression.sql()}")
    return expression.value()


def _scalar(value: Any, type: pa.DataType) -> pa.Scalar:
    if type == pa.string() and value is not None:
        text = value.toString()
        if "\ufffd" not in text:  # else its bytes were not UTF-8, and are lost
            return pa.scalar(text, type)
    elif isinstance(value, int | float) and not math.isnan(value):
        return pa.scalar(value, type)
    raise NotDirectError(f"the filter compares a column of type {type} with {value}")
