"""Simple row filters, evaluated on Arrow with SQL's rules for NULL and Spark's for NaN."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

_CONNECTIVES = {"and": pc.and_kleene, "or": pc.or_kleene}


@dataclass(frozen=True)
class Filter:
    """`operator` is a connective over `parts`, or a pyarrow function of `column` and `value`."""

    operator: str
    parts: tuple[Filter, ...] = ()
    column: str | None = None
    value: pa.Scalar | None = None

    def columns(self) -> tuple[str, ...]:
        own = () if self.column is None else (self.column,)
        return own + tuple(name for part in self.parts for name in part.columns())

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        if self.column is None:
            results = [part.evaluate(columns) for part in self.parts]
            if self.operator == "not":
                return pc.invert(results[0])
            return reduce(_CONNECTIVES[self.operator], results)
        values = columns[self.column]
        if self.value is None:
            return pc.call_function(self.operator, [values])
        if pa.types.is_dictionary(values.type):  # once for each entry, which may be long
            return self.evaluate({self.column: values.dictionary}).take(values.indices)
        values = values.cast(self.value.type)
        result = pc.call_function(self.operator, [values, self.value])
        if pa.types.is_floating(values.type) and self.operator.startswith("greater"):
            return pc.or_kleene(result, pc.is_nan(values))
        return result

    def rules_out(self, constants: Mapping[str, pa.Scalar]) -> bool:
        """Whether no row can pass, given only a file's partition values."""
        if self.operator == "and":
            return any(part.rules_out(constants) for part in self.parts)
        if not set(self.columns()) <= set(constants):
            return False
        one_row = {name: pa.repeat(value, 1) for name, value in constants.items()}
        return not self.evaluate(one_row)[0].as_py()
