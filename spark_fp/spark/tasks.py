"""What runs in a task: one partition's rows go into one gatherer."""

from __future__ import annotations

import gc
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cache, reduce
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fp import kernel
from spark_fp.errors import InputError
from spark_fp.files.pieces import read_piece
from spark_fp.files.request import Request
from spark_fp.gathering import G, SketchGatherer, merged
from spark_fp.keys import kinds
from spark_fp.keys.rows import BLOCK_ROWS, Rows
from spark_fp.keys.weights import WeightReader
from spark_fp.spark.columns import Selection
from spark_fp.tables.state import SATURATED

_MOST_BUFFERED_BYTES = 1 << 23
_MOST_BATCHES = 1000


def from_pieces(new: Callable[[], G], request: Request, tasks: Iterable[bytes]) -> Iterator[G]:
    gatherer = new()
    for task in tasks:
        for piece in pickle.loads(task):
            deque(read_piece(piece, request, gatherer), maxlen=0)
    yield _finished(gatherer)


def from_batches(
    new: Callable[[], G], selection: Selection, batches: Iterable[pa.RecordBatch]
) -> Iterator[G]:
    gatherer = new()
    for table in in_blocks(batches):
        gatherer.add(selection.rows(table))
    yield _finished(gatherer)


def from_sums(
    new: Callable[[], SketchGatherer], selection: Selection, batches: Iterable[pa.RecordBatch]
) -> Iterator[SketchGatherer]:
    """Rows that the JVM has summed by key: `w`, its positive part, and the count of rows."""
    gatherer = new()
    state = gatherer.state
    for table in in_blocks(batches):
        rows = Selection(selection.keys, "w").rows(table)
        state.kind = kinds.combine(state.kind, rows.kind)
        block = rows.block(state.options, 0, len(rows))
        table = table if block.kept is None else table.filter(block.kept)
        positive, total = WeightReader("w", 0).read(table["positive"]), kernel.active().total_weight
        overflowed = table["w"].null_count or table["positive"].null_count
        size = SATURATED if overflowed else total(positive) + total(positive - block.weights)
        state.add_sums(block.hashes, block.weights, int(np.sum(table["rows"].to_numpy())), size)
    yield _finished(gatherer)


def from_pairs(new: Callable[[], G], pairs: Iterable[Any]) -> Iterator[G]:
    gatherer, pairs = new(), iter(pairs)
    while block := list(islice(pairs, BLOCK_ROWS)):
        are_sequences = all(issubclass(cls, tuple | list) for cls in set(map(type, block)))
        if not are_sequences or set(map(len, block)) != {2}:
            raise InputError("each element of the RDD must be a (key, weight) pair")
        keys, weights = zip(*block, strict=True)
        gatherer.add(Rows(keys, weights))
    yield _finished(gatherer)


def as_rows(task: Callable[[Any], Iterator[G]], inputs: Any) -> Iterator[pa.RecordBatch]:
    """A task's result in the form that `mapInArrow` needs."""
    for gatherer in task(inputs):
        yield pa.record_batch({"partial": pa.array([pickle.dumps(gatherer)], pa.binary())})


def on_cells(
    task: Callable[[Iterable[bytes]], Iterator[G]], batches: Iterable[pa.RecordBatch]
) -> Iterator[G]:
    return task(cell.as_py() for batch in batches for cell in batch.column(0))


def merge_pickled(partials: Iterable[bytes]) -> Iterator[Any]:
    gatherers = map(pickle.loads, partials)
    if (first := next(gatherers, None)) is not None:
        yield reduce(merged, gatherers, first)


def in_blocks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Spark's batches are small, so several are handled as one."""
    held, rows, size = [], 0, 0
    for batch in filter(len, batches):
        held.append(batch)
        rows, size = rows + len(batch), size + batch.get_total_buffer_size()
        if (
            rows + len(batch) > BLOCK_ROWS
            or size > _MOST_BUFFERED_BYTES
            or len(held) > _MOST_BATCHES
        ):
            yield pa.Table.from_batches(held)
            held, rows, size = [], 0, 0
    if rows:
        yield pa.Table.from_batches(held)


def _finished(gatherer: G) -> G:
    _freeze_heap()
    if notice := kernel.fallback_notice():
        gatherer.notes.add(f"on a worker, {notice}")
    return gatherer


@cache
def _freeze_heap() -> None:
    """PySpark collects garbage after every task, and walking Numba's objects takes 0.1 s."""
    gc.collect()
    gc.freeze()
