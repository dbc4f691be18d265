"""From a file's batches to rows that a sketch can take."""

from __future__ import annotations

from typing import Any

import pyarrow as pa

from spark_fp.errors import InputError
from spark_fp.files.listing import DataFile
from spark_fp.files.request import Batch, Request
from spark_fp.files.text import cells
from spark_fp.keys import kinds
from spark_fp.keys.columns import plain
from spark_fp.keys.rows import Rows
from spark_fp.names import find_name


class Converter:
    """Turns one file's batches into rows: partition columns, the filter, and typed text."""

    def __init__(self, file: DataFile, request: Request) -> None:
        self.request, self.constants = request, _partition_values(file, request)
        self._numbers: dict[str, cells.NumberReader] = {}

    def rows(self, batch: Batch) -> Rows:
        request = self.request
        columns = batch.columns | {
            name: pa.repeat(value, batch.length) for name, value in self.constants.items()
        }
        if request.filter:
            passing = request.filter.evaluate(columns)
            if passing.true_count < len(passing):
                columns = {name: column.filter(passing) for name, column in columns.items()}
        try:
            keys = [self._key(name, columns[name], batch) for name in request.keys]
            weights = None if request.weight is None else columns[request.weight]
            if weights is not None and batch.is_text and kinds.is_text(weights.type):
                weights = self._number_reader(str(request.weight), batch).read(weights)
        except cells.BadCellError as error:
            raise InputError(f"{batch.place_of(error.row)}: {error}") from None
        rows = Rows(pa.RecordBatch.from_arrays(keys, request.keys), weights, request.weight)
        rows.kind = kinds.ANY if batch.mixed else rows.kind
        return rows

    def _key(self, name: str, column: pa.Array, batch: Batch) -> pa.Array:
        type_name = self.request.key_types.get(name)
        if type_name is None or (type_name == "text" and kinds.is_text(column.type)):
            return column
        if type_name == "text":
            return plain(column).cast(pa.large_string())
        if kinds.kind_of(column.type, name) != "t":
            return column
        column = plain(column).cast(pa.large_string())
        if type_name in ("int", "float", "decimal"):
            return self._number_reader(name, batch).read(column, type_name)
        return cells.parse(column, type_name, name)

    def _number_reader(self, name: str, batch: Batch) -> cells.NumberReader:
        reader = cells.NumberReader(name, self.request.decimal_mark, batch.point_is_usual)
        return self._numbers.setdefault(name, reader)


def _partition_values(file: DataFile, request: Request) -> dict[str, Any]:
    names, values = list(file.partition), list(file.partition.values())
    found = {name: find_name(name, names) for name in request.columns}
    return {name: values[index] for name, index in found.items() if index is not None}
